"""Write an export's files: C, ONNX, and what builds them."""

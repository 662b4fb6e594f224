"""From Python to what an export runs: the integer core's structs and functions, and ONNX graphs."""

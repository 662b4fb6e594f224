"""How right the models other than the cell's are, and the reader. Run each with this folder's parent on PYTHONPATH."""

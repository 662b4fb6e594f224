"""Time, memory and instructions, beside those of peers. Run each with this folder's parent on PYTHONPATH."""

"""A flow battery's model, and the controllers of its pumps."""

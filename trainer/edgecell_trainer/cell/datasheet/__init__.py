"""A model from a datasheet's curves and a preset."""

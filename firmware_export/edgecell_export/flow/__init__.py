"""Export a flow controller."""

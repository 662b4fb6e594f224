"""Export a cell model."""

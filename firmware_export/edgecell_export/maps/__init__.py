"""Export learned maps."""

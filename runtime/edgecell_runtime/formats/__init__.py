"""The files that users keep: atomic writes, text in any encoding, settings, model files and columns."""

"""Delimited text: its header, and its rows."""

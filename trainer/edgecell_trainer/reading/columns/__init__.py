"""Bring a sheet to one column for each quantity, and tell which is which."""

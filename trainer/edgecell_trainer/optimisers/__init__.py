"""Searches and least squares that know nothing of batteries."""

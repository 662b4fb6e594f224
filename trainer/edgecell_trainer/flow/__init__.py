"""Fit a flow battery's models."""

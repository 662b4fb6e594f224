"""Fit predictors of voltage and of load."""

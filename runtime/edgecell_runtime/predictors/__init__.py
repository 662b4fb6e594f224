"""Predictors of voltage and of load."""

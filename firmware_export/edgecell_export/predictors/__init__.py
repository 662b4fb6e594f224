"""Export predictors of voltage and of load."""

"""A cell's model, the estimators of its state of charge, their saved states, and the series pack."""

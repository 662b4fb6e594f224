"""Fit learned maps: ANN, ANFIS and RBF."""

"""Learned maps: ANN, ANFIS and RBF, and the scaling that they share."""

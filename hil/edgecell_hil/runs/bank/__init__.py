"""The real service on an emulated bank, in simulated time."""

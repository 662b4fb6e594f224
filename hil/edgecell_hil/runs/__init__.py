"""Run each kind of scenario against the firmware, and keep its results."""

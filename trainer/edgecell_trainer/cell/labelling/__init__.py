"""The capacity, and a first SOC along each log."""

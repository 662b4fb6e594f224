"""Fit the circuit's tables, and the logs' SOC with them."""

"""State of charge from voltage and temperature alone. docs/sensorless.md describes it."""

"""Set the filter's constants and the presets' settings with an optimiser. benchmarks/tune.py runs it."""

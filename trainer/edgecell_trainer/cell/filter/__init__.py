"""Choose the filter's settings by running it."""

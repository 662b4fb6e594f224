"""From a port to a configuration that runs."""

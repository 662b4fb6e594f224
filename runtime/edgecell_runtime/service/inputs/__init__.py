"""Where the service's samples come from."""

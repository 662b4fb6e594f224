"""What the service keeps across restarts, and what may change that from outside."""

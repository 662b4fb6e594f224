"""From the logs as read to windows that can be fitted."""

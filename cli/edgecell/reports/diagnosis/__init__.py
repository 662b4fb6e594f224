"""The reports on a pack and on a fleet."""

"""Diagnose packs from their files: one pack, or a fleet."""

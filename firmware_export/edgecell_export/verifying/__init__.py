"""Compile, run and measure what was written."""

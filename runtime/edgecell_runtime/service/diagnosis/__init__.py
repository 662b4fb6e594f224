"""The slow findings: a history of eight weeks, and its diagnosis every few hours."""

"""What the logs contradict, and what they leave out."""

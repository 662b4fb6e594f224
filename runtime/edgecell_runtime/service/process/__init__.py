"""The service as a process: its messages, its threads and its supervisor."""

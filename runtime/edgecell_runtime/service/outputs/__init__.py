"""Where the service's results go: a log, a broker and a pump."""

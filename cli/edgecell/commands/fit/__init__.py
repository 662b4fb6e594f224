"""Each module here is a command: `edgecell fit NAME`."""

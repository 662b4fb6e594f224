"""Which cell of a series pack differs from the others, and what to do about it. docs/diagnosis.md has the method."""

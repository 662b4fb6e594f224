"""Excel workbooks, whose cells go through the parser of text."""

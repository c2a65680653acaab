"""R's syntax, its names, their evaluation, and the columns of the design."""

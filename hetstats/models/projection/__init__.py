"""``ProjectionTest``, and its steps."""

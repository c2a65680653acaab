"""``HetTest``, and its steps."""

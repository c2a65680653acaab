"""``RandomizationTest``, and its steps."""

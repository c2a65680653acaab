"""``AdaptiveTest``, and its steps."""

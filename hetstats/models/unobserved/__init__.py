"""``UnobservedHetTest``, and its steps."""

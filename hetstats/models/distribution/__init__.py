"""``DistributionTest``, and its steps."""

"""Our own test: an average of likelihood ratios over many shapes of heterogeneity."""

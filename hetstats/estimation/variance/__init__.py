"""The same on squared residuals: Jin."""

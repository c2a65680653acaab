"""Absorbing factors, in the least-squares engine and in its covariances."""

"""Processes of possibly censored outcomes: Sant'Anna."""

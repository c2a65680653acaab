"""Ding, Feller and Miratrix: p-values from the experiment's own assignment."""

"""The power series as a patsy transform, under its public path."""

from hetstats.inputs.formula.transforms import Powers, powers

__all__ = ["Powers", "powers"]

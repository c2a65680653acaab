"""The summaries that results return, under their public path."""

from hetstats.reporting.summary import Comparison, Summary

__all__ = ["Comparison", "Summary"]

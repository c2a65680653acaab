"""The frames and records that the questions of a result return."""

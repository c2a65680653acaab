"""A file for each way to identify an effect. Each gives ``Scores``."""

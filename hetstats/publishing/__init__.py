"""Journal tables, comparisons and saved files, all from a result's ``Digest``."""

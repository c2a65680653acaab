"""The papers' own series regressions on a sample. They stand outside the path of the scores."""

"""The five tests. Each reads like its paper's recipe."""

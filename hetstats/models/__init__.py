"""The tests. Each reads like its paper's recipe."""

"""One-line faults in the statistical code, each of which some test must catch."""

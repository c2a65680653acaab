"""Making the arms comparable in X: when, how, and the averages and diagnostics that follow."""

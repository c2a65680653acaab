"""The simulations and replications behind docs/validation.md."""

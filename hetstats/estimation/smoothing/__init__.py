"""The one smoother: its basis, its screening and its fit."""

"""From a formula and a frame to one checked, immutable sample."""

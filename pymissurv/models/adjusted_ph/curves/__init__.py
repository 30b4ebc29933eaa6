"""From a fit to its curves, states and hazards, for any people."""

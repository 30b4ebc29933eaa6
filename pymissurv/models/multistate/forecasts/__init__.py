"""From a fit to the chances of states over time, and to its curve."""

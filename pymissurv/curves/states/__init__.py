"""The chances of several states over time."""

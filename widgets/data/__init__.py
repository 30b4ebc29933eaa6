"""Where a table comes from, what its columns seem to be, and how it was read."""

"""Read a table of states that were seen, perhaps wrongly, at each subject's own times."""

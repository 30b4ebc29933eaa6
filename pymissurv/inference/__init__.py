"""What the methods share: optimisation, intervals and the bootstrap."""

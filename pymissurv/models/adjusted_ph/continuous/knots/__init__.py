"""Whether a baseline follows the data, and more knots where it does not."""

"""A module for each method, whose `checks(fit)` builds the cases that R can fit too."""

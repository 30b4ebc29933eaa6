"""Each subject's covariates over time."""

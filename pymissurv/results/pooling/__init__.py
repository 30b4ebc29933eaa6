"""Combine the fits to several imputations."""

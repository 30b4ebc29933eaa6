"""Limits by profile likelihood."""

"""Weights that make a validated subsample stand for everyone, and curves under those weights."""

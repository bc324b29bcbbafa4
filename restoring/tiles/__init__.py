"""Restoring large data in overlapping tiles, under a model that was chosen once."""

"""Holding a given PSF against the data."""

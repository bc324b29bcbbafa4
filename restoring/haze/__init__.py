"""The light that a far-reaching PSF spreads over a stack: found on a coarse grid, and taken off the data."""

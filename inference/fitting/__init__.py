"""Modes, proposals and weighted points of the posterior with the image integrated out."""

"""Data that are too large for one piece, and series of frames: planning the tiles, and running them."""

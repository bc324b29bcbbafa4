"""What `compare` and `deconvolve` return, and how its table is ranked and flagged."""

"""One scene from several exposures, on a finer grid, or under a PSF that varies."""

"""The image's Gaussian posterior: Wiener filters, open edges, missing pixels and the solver."""

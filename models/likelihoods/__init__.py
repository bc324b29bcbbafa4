"""The data given the scene: an operator, then noise. A file for each kind of noise."""

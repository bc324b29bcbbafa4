"""Finding point sources, and fitting them together with the extended light."""

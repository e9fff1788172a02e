"""Hand-written PyMC models: their background, a quick way to sample them, and their checks."""

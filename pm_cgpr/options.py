"""The choices that `fit` and the command line offer. The first of each is the default."""

KERNELS = ("harmonic", "periodic")
ENVELOPES = ("matern32", "matern12", "matern52", "expquad", "wendland", "learned")
NOISES = ("auto", "ou", "white")
POOLINGS = ("partial", "complete", "none")
METHODS = ("nuts", "laplace")

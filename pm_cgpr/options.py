"""The choices that `fit` and the command line offer. The first of each is the default."""

KERNELS = ("harmonic", "periodic")
ENVELOPES = ("matern32", "matern12", "matern52", "expquad", "wendland")
NOISES = ("auto", "ou", "white")
METHODS = ("nuts", "laplace")

"""The choices that `fit` and the command line offer. The first of each is the default."""

KERNELS = ("harmonic", "periodic")
ENVELOPES = ("learned", "matern12", "matern32", "matern52", "expquad", "wendland")
MODULATIONS = ("auto", "frequency", "amplitude", "both")
NOISES = ("auto", "ou", "white")
POOLINGS = ("partial", "complete", "none")
LIKELIHOODS = ("normal", "student_t", "bernoulli", "poisson")
METHODS = ("nuts", "laplace", "prior")
OTHER_SAMPLERS = ("nutpie", "pymc")  # by default it is the package's own

"""Complex Gaussian processes inside PyMC models."""

from pm_cgpr.gp.latent import ComplexLatent
from pm_cgpr.gp.marginal import ComplexMarginal

__all__ = ["ComplexLatent", "ComplexMarginal"]

"""Complex Gaussian processes inside PyMC models."""

from pm_cgpr.gp.marginal import ComplexMarginal

__all__ = ["ComplexMarginal"]

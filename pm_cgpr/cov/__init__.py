"""Complex covariances. Each is a PyMC covariance whose call gives the real part."""

from pm_cgpr.cov.periodic import Harmonic, QuadraturePeriodic
from pm_cgpr.cov.quadrature import Quadrature, QuasiQuadrature
from pm_cgpr.cov.wendland import Wendland

__all__ = ["Harmonic", "Quadrature", "QuadraturePeriodic", "QuasiQuadrature", "Wendland"]

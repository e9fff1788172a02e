"""Draws of a model's prior."""

import numpy as np
import pymc as pm

from pm_cgpr.inference.density import Density


def prior_vectors(
    density: Density, chains: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """(chain, draw, size), unconstrained."""
    variables = density.model.free_RVs
    count = max(chains * draws, 2)  # PyMC gives one draw no axis
    drawn = pm.draw(variables, count, random_seed=rng, mode="FAST_COMPILE")
    vectors = density.unconstrain(dict(zip(density.names, drawn, strict=True)), margin=1e-12)
    return vectors[: chains * draws].reshape(chains, draws, -1)

"""Hilbert transforms of even functions of the lag, as differentiable graphs."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

Function = Callable[[TensorVariable], TensorVariable]


def dawson(x: TensorVariable) -> TensorVariable:
    """Dawson's integral to rounding error, by Rybicki's sampling formula."""
    step, odd = 0.25, np.arange(-27.0, 28.0, 2.0)
    nodes = disconnected_grad(2 * pt.floor(x / (2 * step) + 0.5))[..., None] + odd
    return (pt.exp(-((x[..., None] - nodes * step) ** 2)) / nodes).sum(-1) / np.sqrt(np.pi)


def from_values(kernel: Function, lag: TensorVariable) -> TensorVariable:
    """H k(τ) = -(1/π) ∫ k(τ eˣ) / sinh x dx, by the midpoint rule, for k that does not oscillate.

    The nodes are even in log lag, so no length scale has to be known.
    """
    step = 0.2
    x = np.arange(-20 + step / 2, 28, step)
    weights = -step / (np.pi * np.sinh(x))
    # Taking k(τ) away changes nothing but makes the cut-off sum vanish at lag zero.
    return ((kernel(lag[..., None] * np.exp(x)) - kernel(lag)[..., None]) * weights).sum(-1)


def _sine_rule(step: float = 0.025) -> tuple[np.ndarray, np.ndarray]:
    """Ooura and Mori's nodes and weights for ∫ f(x) sin x dx from zero to infinity."""
    u = step * np.arange(round(-6.5 / step), round(4.6 / step))
    size, beta = np.pi / step, 0.25
    alpha = beta / np.sqrt(1 + size * np.log1p(size) / (4 * np.pi))
    exponent = 2 * u - alpha * np.expm1(-u) + beta * np.expm1(u)
    growth = 2 + alpha * np.exp(-u) + beta * np.exp(u)
    denominator = np.where(u == 0, 1.0, -np.expm1(-exponent))
    nodes = size * np.where(u == 0, 1 / growth, u / denominator)
    slopes = (1 - u * growth * np.exp(-exponent) / denominator) / denominator
    slopes = np.where(u == 0, 0.5 + (alpha - beta) / (2 * growth**2), slopes)
    return nodes, np.pi * slopes * np.sin(nodes)


def from_spectrum(density: Function, lag: TensorVariable) -> TensorVariable:
    """(1/π) ∫ density(ξ) sin(ξ τ) dξ over ξ > 0, for a smooth, falling density."""
    nodes, weights = _sine_rule()
    safe = pt.switch(lag > 0, lag, 1.0)
    integral = (density(nodes / safe[..., None]) * weights).sum(-1) / (np.pi * safe)
    return pt.switch(lag > 0, integral, 0.0)

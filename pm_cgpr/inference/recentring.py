"""Coordinates in which long vectors of normal weights stay near standard, whatever their prior is.

The data pin some combinations of a path's weights and say nothing of others. The first kind must
keep still when the prior's size changes, and the second must scale with it, or a sampler meets a
funnel. A Gaussian stand-in for the likelihood, with a curvature and a pull in units of the prior's
sd s₀ at one point, says what to do at any other s:

    L Lᵀ = curvature + diag(s₀ / s)²        weights = s₀ L⁻ᵀ (L⁻¹ pull + z)

Then z is about standard normal under the posterior. This changes no probability.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import ancestors, rewrite_graph
from pytensor.tensor import TensorVariable
from scipy import linalg

from pm_cgpr.graph import Evaluator
from pm_cgpr.inference.density import Density
from pm_cgpr.solvers.jit import jit, jit_brief
from pm_cgpr.threads import in_threads

_STRIDE = 1e-5  # of the differences of the gradient, in standard deviations
# The stand-ins of all paths are one array, (path, row, weight). The curvature fills the last rows.
_LOG_SD, _PULL, _CURVATURE = range(3)


@jit
def _inverse_factors(stand_ins: np.ndarray, log_sd: np.ndarray) -> np.ndarray:
    """L⁻¹ for each path."""
    count = log_sd.shape[1]
    out = np.zeros((len(log_sd), count, count))
    for k, stand_in in enumerate(stand_ins):
        precision, inverse = stand_in[_CURVATURE:].copy(), out[k]
        for j in range(count):
            precision[j, j] += np.exp(2 * (stand_in[_LOG_SD, j] - log_sd[k, j]))
        factor = np.linalg.cholesky(precision)
        for row in range(count):
            target, scale = inverse[row], 1 / factor[row, row]
            for above in range(row):
                source, weight = inverse[above], -scale * factor[row, above]
                for j in range(np.uintp(above + 1)):
                    target[j] += weight * source[j]
            target[row] = scale
    return out


@jit_brief
def _to_weights(
    stand_ins: np.ndarray, places: np.ndarray, inverses: np.ndarray, vector: np.ndarray
) -> tuple[np.ndarray, float]:
    """The centred vector, and the logarithm of the Jacobian."""
    centred, log_jacobian = vector.copy(), 0.0
    for k, stand_in in enumerate(stand_ins):
        weights = (inverses[k] @ stand_ins[k, _PULL] + vector[places[k]]) @ inverses[k]
        for j in range(len(weights)):
            centred[places[k, j]] = np.exp(stand_in[_LOG_SD, j]) * weights[j]
            log_jacobian += stand_in[_LOG_SD, j] + np.log(inverses[k, j, j])
    return centred, log_jacobian


@jit_brief
def _pull_back(
    stand_ins: np.ndarray,
    places: np.ndarray,
    inverses: np.ndarray,
    log_sd: np.ndarray,
    vector: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """Turns `gradient` in the weights into that in z, and returns that in `log_sd`."""
    d_log_sd, count = np.empty_like(log_sd), log_sd.shape[1]
    for k, stand_in in enumerate(stand_ins):
        inverse = inverses[k]
        d_z = inverse @ (np.exp(stand_in[_LOG_SD]) * gradient[places[k]])
        # Minus the gradient in the precision's diagonal: through the mean, L and the Jacobian.
        total = ((inverse @ stand_ins[k, _PULL]) @ inverse) * (d_z @ inverse)
        running = np.zeros(count)
        for row in range(count):
            z, gradient[places[k, row]] = vector[places[k, row]], d_z[row]
            for j in range(row + 1):
                entry = inverse[row, j]
                total[j] += entry * (z * (running[j] + entry * d_z[row] / 2) + entry / 2)
                running[j] += entry * d_z[row]
        for j in range(count):
            d_log_sd[k, j] = 2 * np.exp(2 * (stand_in[_LOG_SD, j] - log_sd[k, j])) * total[j]
    return d_log_sd


class Weights:
    """The vectors of weights in a density, all of one length, and their priors."""

    def __init__(self, density: Density, log_sds: Mapping[str, TensorVariable]) -> None:
        model = density.model
        self.density = density
        self.places = np.array([np.arange(density.size)[density.places[x]] for x in log_sds])
        (log_sd,) = model.replace_rvs_by_values([pt.concatenate(list(log_sds.values()))])
        needed = set(ancestors([log_sd]))
        inputs = {rv.name: model.rvs_to_values[rv] for rv in model.free_RVs}
        inputs = {name: x for name, x in inputs.items() if x in needed}
        self.hyperparameters = np.array([density.places[x] for x in inputs], dtype=int)
        probe = log_sd.type()  # the gradient of a gradient is a column of the Jacobian
        slopes = [pt.grad(pt.grad(pt.sum(log_sd * probe), x), probe) for x in inputs.values()]
        outputs = rewrite_graph([log_sd, *slopes], include=["canonicalize"], clone=False)
        evaluator = Evaluator([*inputs.values(), probe], outputs)
        self._prior = evaluator.of_vector([()] * len(inputs), [np.ones(self.places.size)])

    def prior(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log s as (path, weight), and its derivative in each of the `hyperparameters`."""
        rows = self._prior(vector[self.hyperparameters]).reshape(-1, self.places.size)
        return rows[0].reshape(self.places.shape), rows[1:]

    def recentred(
        self, centred: np.ndarray, curvatures: Sequence[np.ndarray] | None = None
    ) -> tuple["Recentred", np.ndarray]:
        """With z = 0 at the vector `centred`, which is also returned in the new coordinates.

        `curvatures` are the likelihood's, in units of the prior's sd. Without them it is flat.
        """
        stand_ins, count = [], self.places.shape[1]
        for k, log_sd in enumerate(self.prior(centred)[0]):
            curvature = np.zeros((count, count))
            if curvatures is not None:
                values, vectors = np.linalg.eigh(curvatures[k])
                values = np.maximum(np.abs(values + 0.5) - 0.5, 0)  # off the mode some are negative
                curvature = (vectors * values) @ vectors.T
            weights = centred[self.places[k]] / np.exp(log_sd)
            stand_ins.append(np.vstack([log_sd, curvature @ weights + weights, curvature]))
        vector = centred.copy()
        vector[self.places] = 0
        return Recentred(self, np.ascontiguousarray(stand_ins)), vector


class Recentred(Density):
    """A density with z in the place of each vector of weights."""

    has_standard_locals = True

    def __init__(self, weights: Weights, stand_ins: np.ndarray) -> None:
        super().__init__(weights.density.model)
        self._weights, self._stand_ins, self._centred = weights, stand_ins, weights.density
        self._last: tuple[bytes, np.ndarray] = b"", np.empty(0)

    def _inverses(self, log_sd: np.ndarray) -> np.ndarray:
        """The last are kept, since differences in z all share them."""
        key, inverses = self._last
        if key != log_sd.tobytes():
            inverses = _inverse_factors(self._stand_ins, log_sd)
            self._last = log_sd.tobytes(), inverses
        return inverses

    def around(self, vector: np.ndarray) -> tuple["Recentred", np.ndarray]:
        """Suited to the curvature at `vector`, which is also returned in the new coordinates."""
        gradient, curvatures = self(vector)[1], []

        def change(index: int) -> np.ndarray:
            moved = vector.copy()
            moved[index] += _STRIDE
            return (gradient - self(moved)[1]) / _STRIDE

        places, log_sd = self._weights.places, self._weights.prior(vector)[0]
        factors = np.linalg.inv(self._inverses(log_sd))
        factors *= np.exp(log_sd - self._stand_ins[:, _LOG_SD])[:, :, None]
        for own, factor in zip(places, factors, strict=True):
            rows = np.array(list(in_threads(change, own, self.is_slow(vector))))
            in_z = np.nan_to_num(rows[:, own], posinf=0, neginf=0)
            curvatures.append(factor @ ((in_z + in_z.T) / 2) @ factor.T - np.eye(len(own)))
        return self._weights.recentred(self.centred(vector), curvatures)

    @property
    def local(self) -> np.ndarray:
        return self._weights.places.reshape(-1, 1)

    @property
    def program(self) -> None:
        return None

    def compile(self) -> None:
        self._centred.compile()

    def centred(self, vector: np.ndarray) -> np.ndarray:
        """In the model's own unconstrained coordinates."""
        inverses = self._inverses(self._weights.prior(vector)[0])
        return _to_weights(self._stand_ins, self._weights.places, inverses, vector.copy())[0]

    def __call__(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        weights, stand_ins = self._weights, self._stand_ins
        log_sd, slopes = weights.prior(vector)
        try:
            inverses = self._inverses(log_sd)
        except np.linalg.LinAlgError:  # at a sampler's far proposals
            return -np.inf, np.zeros(self.size)
        centred, log_jacobian = _to_weights(stand_ins, weights.places, inverses, vector)
        value, gradient = self._centred(centred)
        d_log_sd = _pull_back(stand_ins, weights.places, inverses, log_sd, vector, gradient)
        gradient[weights.hyperparameters] += np.einsum("hw,w->h", slopes, d_log_sd.ravel())
        return value + log_jacobian, gradient

    def unconstrain(self, values: Mapping[str, np.ndarray], margin: float = 1e-6) -> np.ndarray:
        vectors = self._centred.unconstrain(values, margin)
        for vector in vectors:
            inverses = self._inverses(self._weights.prior(vector)[0])
            for k, (places, inverse) in enumerate(zip(self._weights.places, inverses, strict=True)):
                weights = vector[places] / np.exp(self._stand_ins[k, _LOG_SD])
                along = linalg.solve_triangular(inverse, weights, lower=True, trans="T")
                vector[places] = along - inverse @ self._stand_ins[k, _PULL]
        return vectors

    def evaluate(
        self, variables: Sequence[TensorVariable], vectors: np.ndarray
    ) -> list[np.ndarray]:
        return self._centred.evaluate(variables, np.apply_along_axis(self.centred, -1, vectors))

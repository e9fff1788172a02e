"""Whether the draws of a hand-written model are of its whole posterior.

Modes are judged by their mass. In a hierarchy the density can be highest at a funnel's narrow end,
which holds next to none, and which a sound sampler never visits.
"""

import numpy as np
from scipy import special, stats

from pm_cgpr.custom.sampled import Sampled
from pm_cgpr.custom.search import SCANNED_APART
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.laplace import Mode
from pm_cgpr.inference.modes import RIVAL_MARGIN

_CHECKED_DRAWS = 50  # of each chain
_WEIGHED_POINTS = 200


def _log_mass_of_draws(vectors: np.ndarray, log_densities: np.ndarray) -> float:
    """The mean log-density plus the entropy. Independent normals have the most, so it errs high."""
    entropy = stats.norm.entropy(scale=vectors.std(axis=0) + 1e-150).sum()
    return float(log_densities.mean() + entropy)


def _log_mass_around(density: Density, mode: Mode) -> float:
    """By importance sampling, which errs low."""
    normals = np.random.default_rng(0).standard_normal((_WEIGHED_POINTS, density.size))
    weights = mode.log_weights(density, normals)
    return mode.log_evidence + float(special.logsumexp(weights, b=1 / len(weights)))


def _parted_chain_warnings(sampled: Sampled) -> list[str]:
    chains, length = sampled.draws.sizes["chain"], sampled.draws.sizes["draw"]
    for name in sampled.own.frequency_variables if length >= 10 else ():
        entries = sampled.draws[name].values.reshape(chains, length, -1).transpose(2, 0, 1)
        for draws in entries if len(entries) <= SCANNED_APART else ():
            centers = np.median(draws, axis=1)
            if np.ptp(centers) > 3 * np.median(draws.std(axis=1)):
                listed = ", ".join(f"{x:.5g}" for x in centers)
                return [
                    f"The chains are in different modes, with {name} at {listed}. The draws do "
                    "not weigh them rightly. Narrow the prior to the one you mean."
                ]
    return []


def _missed_mode_warnings(sampled: Sampled, vectors: np.ndarray, values: np.ndarray) -> list[str]:
    """`vectors` are (draw, size), and `values` their log-densities."""
    density, search, spread = sampled.own.density, sampled.search, vectors.std(axis=0)
    low, high = vectors.min(axis=0) - spread, vectors.max(axis=0) + spread

    def left_out_in(mode: Mode) -> list[int]:
        return [k for k in search.telling if not low[k] <= mode.center[k] <= high[k]]

    held = _log_mass_of_draws(vectors, values)
    visited = [mode.log_evidence for mode in search.modes if not left_out_in(mode)]
    for mode, *_ in search.answers():
        if not (places := left_out_in(mode)):
            continue
        # Where the draws have a mode of their own, the same method weighs both.
        lead = (
            mode.log_evidence - max(visited) if visited else _log_mass_around(density, mode) - held
        )
        if lead > -RIVAL_MARGIN:
            name = next(x for x in density.names if places[0] in density.entries(x))
            (value,) = density.evaluate([density.model[name]], mode.center)
            return [
                f"The draws leave out a likely mode, with {name} at "
                f"{value.flat[places[0] - density.entries(name)[0]]:.5g}, so their intervals are "
                "too narrow or wrong. Start the sampler there with initvals, or narrow the prior."
            ]
    if (lead := _log_mass_around(density, search.modes[0]) - held) > RIVAL_MARGIN:
        return [
            f"The draws miss the posterior's main mode, whose log mass is higher by {lead:.0f} or "
            "more. Sample with pm_cgpr.sample, which starts there."
        ]
    return []


def mode_warnings(sampled: Sampled) -> list[str]:
    if not sampled.can_search:
        return _parted_chain_warnings(sampled)
    picked = np.unique(np.linspace(0, sampled.draws.sizes["draw"] - 1, _CHECKED_DRAWS).astype(int))
    vectors = np.concatenate(sampled.vectors(picked))
    values = sampled.own.density.values(vectors)
    recorded = (
        [sampled.stats[x] for x in ("lp", "logp") if x in sampled.stats] if sampled.stats else []
    )
    if not np.isfinite(values).all() or (
        recorded and np.std(values - recorded[0].values[:, picked].ravel()) > 0.1
    ):
        return [
            "The draws do not follow this model's density: they seem to be of another model. Pass "
            "each process with its own idata, and sample again after any change to the model."
        ]
    return _parted_chain_warnings(sampled) or _missed_mode_warnings(sampled, vectors, values)

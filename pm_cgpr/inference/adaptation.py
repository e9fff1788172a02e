"""A whole run of NUTS. The chains warm up together, and learn their metric from all their draws.

Warm-up ends with a trial run, which decides on more warm-up and on thinning. The kept draws then
come from one fixed kernel, and nothing that they show changes how many there are.
"""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import sparse

from pm_cgpr.compat import az
from pm_cgpr.inference.chains import Chains
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.laplace import Mode, possible_starts
from pm_cgpr.inference.metric import LARGEST_MIXED, MixtureMetric, learned_metric, unit_metric
from pm_cgpr.inference.modes import Search
from pm_cgpr.inference.proposal import Mixture
from pm_cgpr.request import SamplerOptions

# Shares of the warm-up. A new metric comes before all but the first.
_WINDOWS = (0.3, 0.25, 0.3, 0.15)
_WORTH_A_PILOT = 9.0  # how far a mode's log mass may lie below the best. Laplace often underrates
_LEAST_TO_LEARN, _MOST_TO_LEARN = 20, 3000  # draws
_LEAST_TO_JOIN = 700  # draws. Fewer overrate how much the blocks depend on each other
_DEPENDENT = 0.6  # the blocks' mutual information, as of normals, from which they become one
_COMPONENTS = (1, 3, 8)  # that are tried
# The gain of a mixture over one component, in log-density, from which jumps pay; and twice as many.
_BENT, _PARTED, _MOST_JUMPS = 0.5, 1.5, 4
_TRIAL, _FURTHER = 0.4, 1.0  # the length of the trial run and of each further one, over `tune`
_MOST_FURTHER, _LEAST_TO_JUDGE = 2, 40  # warm-ups; draws of a trial run
# The effective share of the kept draws that is aimed at: for central variables, and for others.
_CENTRAL_SHARE, _OTHER_SHARE = 0.17, 0.06
_EFFECTIVE_SPREADS = 240


def _best_mixture(points: np.ndarray, rng: np.random.Generator) -> tuple[Mixture, float]:
    """By Akaike's criterion, with correlated draws in mind. Also its gain over one component."""
    count, size = points.shape
    if size > LARGEST_MIXED or count < 4 * size:
        return Mixture.standard(size), 0.0
    found = [Mixture.fit(points, np.zeros(count), rng, most) for most in _COMPONENTS]
    penalty = 1.5 * size * (size + 3) / 2 / count
    scores = [x.log_density(points).mean() - penalty * len(x.weights) for x in found]
    return found[np.argmax(scores)], max(scores) - scores[0]


def _joined_if_dependent(
    blocks: Sequence[np.ndarray], positions: np.ndarray
) -> Sequence[np.ndarray]:
    """Small blocks are learned sooner, but cannot jump to where several have to change at once."""
    if len(blocks) < 2 or len(positions) < _LEAST_TO_JOIN or sum(map(len, blocks)) > LARGEST_MIXED:
        return blocks
    whole = np.sort(np.concatenate(blocks))
    joint, *apart = (
        np.linalg.slogdet(np.atleast_2d(np.cov(positions[:, x].T)))[1] for x in (whole, *blocks)
    )
    return [whole] if (sum(apart) - joint) / 2 > _DEPENDENT else blocks


class _Adaptation:
    """The draws so far, and the metric and the number of jumps that they suggest."""

    def __init__(self, blocks: Sequence[np.ndarray], size: int, rng: np.random.Generator) -> None:
        self._blocks, self._rng = blocks, rng
        self._positions, self._gradients = np.empty((2, 0, size))
        self.metric: MixtureMetric = unit_metric(blocks, size)
        self.jumps = 0

    def add(self, positions: np.ndarray, gradients: np.ndarray) -> None:
        self._positions = np.concatenate([self._positions, *positions])
        self._gradients = np.concatenate([self._gradients, *gradients])

    def learn(self) -> None:
        # A chain that stuck would get a component of no width.
        distinct = np.unique(self._positions[:, 0], return_index=True)[1]
        if len(distinct) < _LEAST_TO_LEARN:
            return
        distinct = distinct[:: 1 + len(distinct) // _MOST_TO_LEARN]
        positions, gradients = self._positions[distinct], self._gradients[distinct]
        blocks = _joined_if_dependent(self._blocks, positions)
        found = [_best_mixture(positions[:, block], self._rng) for block in blocks]
        self.metric = learned_metric(blocks, [x for x, _ in found], positions, gradients)
        gain = max((x for _, x in found), default=0.0)
        self.jumps = min(((gain > _BENT) + (gain > _PARTED)) * len(found), _MOST_JUMPS)


def _pilots(
    search: Search,
    modes: Sequence[Mode],
    adaptation: _Adaptation,
    options: SamplerOptions,
    length: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Short chains around each mode, in its own coordinates. Returns where the first ones ended."""
    best, ends = modes[0], []
    homes = [x for x in modes if x.log_mass > best.log_mass - _WORTH_A_PILOT]
    for k, home in enumerate(homes):
        count = len(range(k, max(options.chains, len(homes)), len(homes)))
        starts = possible_starts(search.density, home, count, rng)
        chains = Chains(search.density, home, starts, search.tuning, rng)
        run = chains.adapt(adaptation.metric, 0, max(length, 1), "Exploring", options.progressbar)
        positions, gradients = run.positions, run.gradients
        if home is not best:
            change = best.whiten(home.center + sparse.csr_array(home.factor).toarray().T)
            shift = best.whiten(home.center[None])
            positions = shift + positions @ (change - shift)
            gradients = gradients @ np.linalg.inv(change - shift).T
        adaptation.add(positions[:, length // 6 :], gradients[:, length // 6 :])
        ends.append(positions[:, -1])
    return np.concatenate(ends)[: options.chains]


def _needed_thinning(vectors: np.ndarray, places: Sequence[int], share: float) -> int:
    """For these variables to have that effective share of the kept draws."""
    chains, draws, _ = vectors.shape
    if not len(places) or draws < _LEAST_TO_JUDGE:
        return 1
    dataset = xr.Dataset({"x": (("chain", "draw", "k"), vectors[..., places])})
    effective = np.nan_to_num(az.ess(dataset)["x"].values, nan=1).min()
    return math.ceil(share * chains * draws / effective)


def _other_share(density: Density, options: SamplerOptions) -> float:
    """A hierarchy's spreads now and then linger near zero, which a trial run is too short to show.

    R-hat goes by their number of effective draws, so a short run needs a larger share.
    """
    if not density.local.size:
        return _OTHER_SHARE
    wanted = _EFFECTIVE_SPREADS / (options.chains * options.draws)
    return float(np.clip(wanted, _OTHER_SHARE, 2 * _OTHER_SHARE))


def sample_around(
    search: Search, modes: Sequence[Mode], options: SamplerOptions, rng: np.random.Generator
) -> tuple[np.ndarray, xr.Dataset]:
    """(chain, draw, size), and the statistics. `modes` are those of one answer, best first."""
    density, mode, shown = search.density, modes[0], options.progressbar
    shared = np.setdiff1d(np.arange(density.size), density.local)
    blocks = [shared][: shared.size] if search.blocks is None else search.blocks
    central = list(shared if search.central is None else search.central)
    others = list(np.setdiff1d(shared, central))

    first, *later = np.diff(np.rint(np.cumsum([0, *_WINDOWS]) * options.tune).astype(int))
    adaptation = _Adaptation(blocks, density.size, rng)
    starts = _pilots(search, modes, adaptation, options, first, rng)
    chains = Chains(density, mode, starts, search.tuning, rng)
    for length in later:
        adaptation.learn()
        run = chains.adapt(adaptation.metric, adaptation.jumps, length, "Warming up", shown)
        adaptation.add(run.positions, run.gradients)

    length, title = round(_TRIAL * options.tune), "Warming up"
    most_further = min(_MOST_FURTHER, search.tuning.most_thinning - 1)
    for further in range(most_further + 1):
        run = chains.sample(adaptation.metric, adaptation.jumps, length, title, shown)
        vectors = mode.at(run.positions)
        thinning = max(
            _needed_thinning(vectors, central, _CENTRAL_SHARE),
            _needed_thinning(vectors, others, _other_share(density, options)),
        )
        if thinning == 1 or further == most_further:
            break
        adaptation.add(run.positions, run.gradients)
        adaptation.learn()
        length, title = round(_FURTHER * options.tune), "The chains mix slowly: warming up further"

    thinning = min(thinning, search.tuning.most_thinning)
    run = chains.sample(
        adaptation.metric, adaptation.jumps, thinning * options.draws, "Sampling", shown
    )
    warm_up = options.tune + round(_TRIAL * options.tune) + further * length
    stats = run.sample_stats(thinning).assign_attrs(thinning=thinning, tuning_steps=warm_up)
    return mode.at(run.positions[:, thinning - 1 :: thinning]), stats

"""One transition of NUTS, in compiled code, under a `MixtureMetric`.

Given a component in each block, its target is the posterior times their responsibility for the
point. That is near normal where the posterior is bent or has several modes. Drawing the components
anew before each trajectory, by their responsibilities, leaves the posterior as it is.

A first step that loses too much energy is taken again in smaller ones, after Bou-Rabee, Carpenter,
Kleppe and Liu's WALNUTS, and is then the whole trajectory. It counts only if the way back would
choose the same size. The draw diverges if even the smallest fail. A later step that loses too much
ends the trajectory, as a turn does. If that loss is past PyMC's limit, the step is tried in up to
eight parts, and the draw diverges if those fail too.
"""

import math
from typing import NamedTuple

import numpy as np

from pm_cgpr.inference.metric import (
    CENTER,
    COUNT,
    FACTOR,
    INVERSE,
    LARGEST_MIXED,
    MATRICES,
    METRIC,
    PLACES,
    SIZE,
    WEIGHTS,
    MixtureMetric,
)
from pm_cgpr.inference.proposal import DEGREES
from pm_cgpr.inference.standardised import GRADIENT, LOG_DENSITY, POSITION
from pm_cgpr.solvers import native
from pm_cgpr.solvers.jit import jit, jit_exact, jit_lean

# The further rows of a point. The potential, one number, includes the responsibilities.
MOMENTUM, FORCE, POTENTIAL, ROWS = range(3, 7)
# The columns of the statistics.
DIVERGING, ENERGY, LP, DEPTH, GRADIENTS, STEP_SIZE, AT_MOST_DEPTH, STATISTICS = range(8)
_TAKEN, _IRREVERSIBLE, _DIVERGED = range(3)
_BACK, _FRONT, _CANDIDATE, _SPARE, _POINTS = range(5)
# The rows of the workspace: each block's chosen component, a count of gradients, a vector, and for
# each component the logarithm of its responsibility and then the gradient of its log-density.
_CHOSEN, _COUNT, _VECTOR, _LOGS, _SLOPES = range(5)
_ENERGY_SLACK = 4.0  # within one step
_DIVERGENT_ENERGY, _HALVINGS_OF_A_LATER_STEP = 1000.0, 3
_MOST_SMALL_STEPS = 8  # in the place of one, which then goes less far


class Rules(NamedTuple):
    target: float  # of the acceptance
    most_doublings: int
    most_halvings: int  # of a first step
    turn: float  # a trajectory ends once the cosine between it and its heading falls under this
    jumps: int  # before each trajectory


class _Hamiltonian(NamedTuple):
    routine: int  # as from `Standardised`
    table: np.ndarray
    metric: MixtureMetric
    work: np.ndarray


@jit_exact
def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@jit_exact
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for row in range(len(target)):
        for i in range(target.shape[1]):
            target[row, i] = source[row, i]


@jit_lean
def _evaluate(hamiltonian: _Hamiltonian, point: np.ndarray) -> None:
    """Fill in the log-density and its gradient."""
    hamiltonian.table[0, 0] = point.ctypes.data
    native.call(hamiltonian.routine, np.int64(hamiltonian.table.ctypes.data))
    hamiltonian.work[_COUNT, 0] += 1


@jit_exact
def _weigh(block: np.ndarray, components: np.ndarray, point: np.ndarray, work: np.ndarray) -> float:
    """Fill in _LOGS and _SLOPES. Returns the mixture's log-density."""
    size, inverse, log_mixture = block[SIZE], MATRICES + INVERSE * components.shape[2], -math.inf
    for k in range(block[COUNT]):
        spread = DEGREES
        for i in range(size):
            value = 0.0
            for j in range(i + 1):
                away = point[POSITION, block[PLACES + j]] - components[k, CENTER, j]
                value += components[k, inverse + i, j] * away
            work[_VECTOR, i], work[_SLOPES + k, i] = value, 0.0
            spread += value * value
        work[_LOGS, k] = components[k, WEIGHTS, 1] - (DEGREES + size) / 2 * math.log(spread)
        log_mixture = _log_add(log_mixture, work[_LOGS, k])
        for i in range(size):
            pull = -(DEGREES + size) / spread * work[_VECTOR, i]
            for j in range(i + 1):
                work[_SLOPES + k, j] += components[k, inverse + i, j] * pull
    for k in range(block[COUNT]):
        work[_LOGS, k] -= log_mixture
    return log_mixture


@jit_exact
def _update_force(metric: MixtureMetric, point: np.ndarray, work: np.ndarray) -> None:
    """Fill in the potential and the force, which depend on the chosen components."""
    point[POTENTIAL, 0] = -point[LOG_DENSITY, 0]
    for i in range(point.shape[1]):
        point[FORCE, i] = metric.scales[i] * point[GRADIENT, i]
    for b in range(len(metric.blocks)):
        block, components, component = metric.blocks[b], metric.components[b], int(work[_CHOSEN, b])
        _weigh(block, components, point, work)
        point[POTENTIAL, 0] -= work[_LOGS, component]
        velocity = MATRICES + METRIC * components.shape[2]
        for k in range(block[COUNT]):
            work[_LOGS, k] = math.exp(work[_LOGS, k])
        for i in range(block[SIZE]):
            slope = point[GRADIENT, block[PLACES + i]] + work[_SLOPES + component, i]
            for k in range(block[COUNT]):
                slope -= work[_LOGS, k] * work[_SLOPES + k, i]
            for j in range(block[SIZE]):
                point[FORCE, block[PLACES + j]] += components[component, velocity + i, j] * slope


@jit_exact
def _kick(point: np.ndarray, time: float) -> None:
    for i in range(point.shape[1]):
        point[MOMENTUM, i] += time * point[FORCE, i]


@jit_exact
def _drift(metric: MixtureMetric, point: np.ndarray, work: np.ndarray, time: float) -> None:
    for i in range(point.shape[1]):
        point[POSITION, i] += time * metric.scales[i] * point[MOMENTUM, i]
    velocity = MATRICES + METRIC * metric.components.shape[3]
    for b in range(len(metric.blocks)):
        block, component = metric.blocks[b], int(work[_CHOSEN, b])
        for i in range(block[SIZE]):
            speed = 0.0
            for j in range(block[SIZE]):
                speed += (
                    metric.components[b, component, velocity + i, j]
                    * point[MOMENTUM, block[PLACES + j]]
                )
            point[POSITION, block[PLACES + i]] += time * speed


@jit_exact
def _energy(point: np.ndarray) -> float:
    energy = point[POTENTIAL, 0]
    for i in range(point.shape[1]):
        energy += point[MOMENTUM, i] * point[MOMENTUM, i] / 2
    return energy


@jit_exact
def _step(
    hamiltonian: _Hamiltonian, point: np.ndarray, spare: np.ndarray, time: float, most_halvings: int
) -> tuple[int, int]:
    """Move the point. Returns how it went, and how often the step had to be halved."""
    needed = most_halvings + 1
    _copy(spare, point)
    # The way there, and then the way back in larger steps, which all have to fail.
    for direction in (1, -1):
        for halvings in range(needed):
            _copy(point, spare)
            stride, is_steady = direction * time / (1 << halvings), True
            lowest = highest = _energy(point)
            for _ in range(min(1 << halvings, _MOST_SMALL_STEPS)):
                _kick(point, stride / 2)
                _drift(hamiltonian.metric, point, hamiltonian.work, stride)
                _evaluate(hamiltonian, point)
                _update_force(hamiltonian.metric, point, hamiltonian.work)
                _kick(point, stride / 2)
                energy = _energy(point)
                lowest, highest = min(lowest, energy), max(highest, energy)
                if not math.isfinite(energy) or highest - lowest > _ENERGY_SLACK:
                    is_steady = False
                    break
            if is_steady and direction < 0:
                return _IRREVERSIBLE, needed
            if is_steady:
                needed = halvings
                _copy(spare, point)
                break
        if needed > most_halvings:
            return _DIVERGED, needed
    _copy(point, spare)
    return _TAKEN, needed


@jit_exact
def _has_turned(momenta: np.ndarray, low: int, high: int, turn: float) -> bool:
    """Of the stretch of a trajectory between two of its points."""
    length = first = last = first_length = last_length = 0.0
    for i in range(momenta.shape[1]):
        start, end = momenta[low, i], momenta[high, i]
        along = (start + end) / 2
        for k in range(low + 1, high):
            along += momenta[k, i]
        length += along * along
        first, first_length = first + along * start, first_length + start * start
        last, last_length = last + along * end, last_length + end * end
    least = turn * math.sqrt(length)
    return first <= least * math.sqrt(first_length) or last <= least * math.sqrt(last_length)


@jit_exact
def _nuts(
    hamiltonian: _Hamiltonian,
    point: np.ndarray,
    rules: Rules,
    points: np.ndarray,
    momenta: np.ndarray,
    stats: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Replace the point by a draw from its trajectory. Returns the mean acceptance."""
    size, first_energy = point.shape[1], _energy(point)
    candidate, spare = points[_CANDIDATE], points[_SPARE]
    _copy(points[_BACK], point)
    _copy(points[_FRONT], point)
    low = high = len(momenta) // 2
    for i in range(size):
        momenta[low, i] = point[MOMENTUM, i]
    log_weight, acceptance, steps = 0.0, 0.0, 0
    stats[DIVERGING] = stats[AT_MOST_DEPTH] = 0.0
    for depth in range(rules.most_doublings):
        stats[DEPTH], is_forward = depth + 1, rng.random() < 0.5
        end, direction = points[_FRONT if is_forward else _BACK], 1 if is_forward else -1
        new_log_weight = -math.inf
        for taken in range(1, (1 << depth) + 1):
            most = 0 if depth else rules.most_halvings
            status, halvings = _step(hamiltonian, end, spare, direction * stats[STEP_SIZE], most)
            steps += 1
            if status != _TAKEN:
                if depth and not _energy(end) - first_energy < _DIVERGENT_ENERGY:
                    _copy(end, spare)
                    time, most = direction * stats[STEP_SIZE], _HALVINGS_OF_A_LATER_STEP
                    stats[DIVERGING] = _step(hamiltonian, end, spare, time, most)[0] == _DIVERGED
                elif not depth:
                    stats[DIVERGING] = status == _DIVERGED
                return acceptance / steps
            gain = first_energy - _energy(end)
            acceptance += 0.0 if halvings else math.exp(min(gain, 0.0))
            new_log_weight = _log_add(new_log_weight, gain)
            if rng.random() < math.exp(gain - new_log_weight):
                _copy(candidate, end)
            low, high = (low, high + 1) if is_forward else (low - 1, high)
            for i in range(size):
                momenta[high if is_forward else low, i] = end[MOMENTUM, i]
            length = 2
            while taken % length == 0:  # each subtree that this step completes
                start = high + 1 - length if is_forward else low
                if _has_turned(momenta, start, start + length - 1, rules.turn):
                    return acceptance / steps
                length *= 2
        if rng.random() < math.exp(new_log_weight - log_weight):
            _copy(point, candidate)
        log_weight = _log_add(log_weight, new_log_weight)
        if halvings or _has_turned(momenta, low, high, rules.turn):
            return acceptance / steps
    stats[AT_MOST_DEPTH] = 1.0
    return acceptance / steps


@jit_exact
def _pick(work: np.ndarray, count: int, uniform: float) -> int:
    """A component, by _LOGS."""
    for k in range(count - 1):
        uniform -= math.exp(work[_LOGS, k])
        if uniform < 0:
            return k
    return count - 1


@jit_exact
def _jump(
    hamiltonian: _Hamiltonian,
    b: int,
    point: np.ndarray,
    moved: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Propose new values for a block from its mixture."""
    block, components, work = (
        hamiltonian.metric.blocks[b],
        hamiltonian.metric.components[b],
        hamiltonian.work,
    )
    log_mixture = _weigh(block, components, point, work)
    for k in range(block[COUNT]):
        work[_LOGS, k] = components[k, WEIGHTS, 0]
    target, factor = (
        _pick(work, block[COUNT], rng.random()),
        MATRICES + FACTOR * components.shape[2],
    )
    chi_square = 0.0
    for _ in range(int(DEGREES) // 2):
        chi_square -= 2 * math.log(1 - rng.random())
    _copy(moved, point)
    for i in range(block[SIZE]):
        work[_VECTOR, i] = rng.standard_normal() * math.sqrt(DEGREES / chi_square)
        place = components[target, CENTER, i]
        for j in range(i + 1):
            place += components[target, factor + i, j] * work[_VECTOR, j]
        moved[POSITION, block[PLACES + i]] = place
    _evaluate(hamiltonian, moved)
    log_odds = moved[LOG_DENSITY, 0] - point[LOG_DENSITY, 0]
    log_odds += log_mixture - _weigh(block, components, moved, work)
    if rng.random() < math.exp(log_odds):
        _copy(point, moved)


@jit
def advance(
    routine: int,
    table: np.ndarray,
    metric: MixtureMetric,
    rules: Rules,
    point: np.ndarray,
    step_size: float,
    gains: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, float]:
    """A draw for each of the `gains`, by which the step size then adapts.

    Returns the draws' positions and gradients, their statistics and the last step size.
    """
    size, blocks, most = point.shape[1], len(metric.blocks), metric.components.shape[1]
    work = np.empty((_SLOPES + most, size + most))
    hamiltonian = _Hamiltonian(routine, table, metric, work)
    points, momenta = np.empty((_POINTS, ROWS, size)), np.empty((2 << rules.most_doublings, size))
    draws, stats = np.empty((len(gains), 2, size)), np.empty((len(gains), STATISTICS))
    if not math.isfinite(point[LOG_DENSITY, 0]):
        _evaluate(hamiltonian, point)
    for k in range(len(gains)):
        first = int(rng.random() * blocks)
        for b in range(first, first + rules.jumps):
            if metric.blocks[b % blocks, SIZE] <= LARGEST_MIXED:
                _jump(hamiltonian, b % blocks, point, points[_SPARE], rng)
        for b in range(blocks):
            _weigh(metric.blocks[b], metric.components[b], point, work)
            work[_CHOSEN, b] = _pick(work, metric.blocks[b, COUNT], rng.random())
        for i in range(size):
            point[MOMENTUM, i] = rng.standard_normal()
        _update_force(metric, point, work)
        stats[k, STEP_SIZE], work[_COUNT, 0] = step_size, 0
        acceptance = _nuts(hamiltonian, point, rules, points, momenta, stats[k], rng)
        step_size *= math.exp(gains[k] * (acceptance - rules.target))
        _copy(draws[k], point)
        stats[k, ENERGY], stats[k, LP] = _energy(point), point[LOG_DENSITY, 0]
        stats[k, GRADIENTS] = work[_COUNT, 0]
    return draws, stats, step_size

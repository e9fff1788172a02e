"""A rhythm's centre frequency, coherence and scale: shared, partly pooled or free in each trial."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.lags import scalar
from pm_cgpr.priors.effects import effects
from pm_cgpr.priors.hyperpriors import RHYTHM, Priors, swappable
from pm_cgpr.priors.settings import Band, Settings


@dataclass(frozen=True)
class Deviations:
    """Trial values center + spread × N(0, 1), in coordinates that suit any amount of data.

    `precision` and `pull` describe a Gaussian stand-in for each trial's likelihood, exp(pull x -
    precision x² / 2). The variable `name` is standard normal under the posterior that it implies,
    whatever center and spread are. They change no probability, only how fast sampling goes.
    """

    name: str
    center: TensorVariable
    spread: TensorVariable
    precision: Any
    pull: Any


def publish(name: str, values: list[TensorVariable], dim: str | None) -> list[TensorVariable]:
    """Name a variable in the model, from its value for each rhythm if they are named."""
    model = pm.modelcontext(None)
    if "rhythm" not in model.coords:
        return [named(name, values[0], dim)]
    dims = ("rhythm",) if dim is None else (dim, "rhythm")
    stacked = pm.Deterministic(name, pt.stack(values, axis=-1), dims=dims)
    return [stacked[..., k] for k in range(len(values))]


def named(name: str, value: TensorVariable, dim: str | None) -> TensorVariable:
    is_named = value.name == pm.modelcontext(None).name_for(name)
    return value if is_named else pm.Deterministic(name, value, dims=dim and (dim,))


def _means_by(codes: np.ndarray) -> TensorVariable:
    """The matrix that averages the trials of each group."""
    member = np.equal.outer(np.unique(codes), codes)
    return pt.constant(member / member.sum(axis=1, keepdims=True))


class Pooling:
    """Makes the variables in the model on the context stack."""

    def __init__(self, settings: Settings, priors: Priors, min_cycles: float) -> None:
        """`min_cycles` is the floor of a rhythm's coherence."""
        self._min_cycles = min_cycles
        self._settings, self._priors, self._trials = settings, priors, settings.recording.trials
        self.dim = None if settings.recording.conditions is None else "condition"
        self.deviations: list[Deviations] = []
        self.typical: dict[str, list[TensorVariable]] = {}  # by hyperparameter, then rhythm
        self._subject_codes = self._trials.subject_codes if self._trials else None
        self.background_dim = self.dim if self._subject_codes is None else "subject"

    def to_trials(self, shared: TensorVariable) -> TensorVariable:
        """A value for each trial from one for each condition. A scalar stays one."""
        return shared[self._trials.codes] if self._trials and shared.ndim else shared

    def for_kernel(self, shared: TensorVariable) -> TensorVariable:
        return scalar(self.to_trials(shared))

    def for_background(self, shared: TensorVariable) -> TensorVariable:
        """As `for_kernel`, from a value for each entry of `background_dim`."""
        if self._subject_codes is None:
            return self.for_kernel(shared)
        return scalar(shared[self._subject_codes])

    def for_each_rhythm(self, name: str) -> list[TensorVariable]:
        """A hyperparameter that the trials of a condition share."""
        values = [self._priors.make((name, band), self.dim) for band in self._settings.bands]
        return list(map(self.for_kernel, publish(name, values, self.dim)))

    def rhythms(self) -> tuple[dict[str, list[TensorVariable]], list[TensorVariable]]:
        """Each hyperparameter's values for the kernel, by rhythm; and their typical frequencies."""
        pooling, bands = self._settings.pooling, self._settings.bands
        dim = "trial" if pooling == "none" else self.dim
        prefix = "population_" if pooling == "partial" else ""
        drawn = [self._draw(band, dim, prefix) for band in bands]
        own = {x: publish(prefix + x, [self._natural(y)[x] for y in drawn], dim) for x in RHYTHM}
        typical = own
        if pooling == "partial":
            own = self._vary(drawn)
        elif self.dim and self._trials:
            if pooling == "none":
                means = _means_by(self._trials.codes)
                typical = {name: [means @ x for x in values] for name, values in own.items()}
            else:
                own = {name: list(map(self.to_trials, values)) for name, values in own.items()}
            for name, values in typical.items():
                publish(f"population_{name}", values, self.dim)
        self._contrasts(typical)
        self.typical = typical
        return own, typical["center_frequency"]

    def _draw(self, band: Band, dim: str | None, prefix: str) -> dict[str, TensorVariable]:
        """The quantities that have priors. Coherence may be in cycles above its floor."""
        least, make = self._min_cycles, self._priors.make
        text = f"{least:g} + {{}} cycles" if least else "{} cycles"
        frequency, key = make(("center_frequency", band), dim, prefix), ("coherence_time", band)
        coherence, is_excess = self._priors.make_above(key, "excess_cycles", text, dim, prefix)
        return {
            "center_frequency": frequency,
            "excess_cycles" if is_excess else "coherence_time": coherence,
            "scale": make(("scale", band), dim, prefix),
        }

    def _natural(self, drawn: dict[str, TensorVariable]) -> dict[str, TensorVariable]:
        if "coherence_time" in drawn:
            return drawn
        cycles = self._min_cycles + drawn["excess_cycles"]
        return drawn | {"coherence_time": cycles / drawn["center_frequency"]}

    def _vary(self, drawn: list[dict[str, TensorVariable]]) -> dict[str, list[TensorVariable]]:
        bands, trials = self._settings.bands, [dict(population) for population in drawn]
        for index, name in enumerate(RHYTHM):
            spreads = [self._priors.make((f"{name}_spread", band), self.dim) for band in bands]
            spreads = publish(f"{name}_spread", spreads, self.dim)
            assert self._trials is not None
            shifts = effects(name, bands, self._trials, self._priors, publish)
            for band, values, spread, shift in zip(bands, trials, spreads, shifts, strict=True):
                called = list(values)[index]
                values[called] = self._scatter(name, band, values[called], spread, shift)
        own = {x: publish(x, [self._natural(y)[x] for y in trials], "trial") for x in RHYTHM}
        if (codes := self._subject_codes) is not None:
            for name, each in own.items():
                publish(f"subject_{name}", [_means_by(codes) @ x for x in each], "subject")
        return own

    def _scatter(
        self, name: str, band: Band, value: Any, spread: Any, effect: Any
    ) -> TensorVariable:
        """Log-normal around `value`; for frequency, logit-normal within the band."""
        count, label = len(self._settings.recording.y), self._priors.label(name, band)
        if self._priors.is_fixed((name, band)):
            return self.to_trials(value) * np.ones(count)
        low, high = swappable(f"{label}_low", band.low), swappable(f"{label}_high", band.high)
        bounded = name == "center_frequency"
        center = pt.log((value - low) / (high - value) if bounded else value)
        center, spread = self.to_trials(center), self.to_trials(spread)
        center = center if effect is None else center + effect
        precision, pull = (
            pm.Data(f"{label}_{part}", np.zeros(count), dims=("trial",), shape=(count,))
            for part in ("precision", "pull")
        )
        shrink = pt.sqrt(1 + spread**2 * precision)
        shift = spread * (pull - precision * center) / shrink
        deviation = pm.Normal(f"{label}_deviation", -shift, shrink, shape=count, dims=("trial",))
        self.deviations.append(Deviations(deviation.name, center, spread, precision, pull))
        linked = center + spread * (deviation + shift) / shrink
        return low + (high - low) * pt.sigmoid(linked) if bounded else pt.exp(linked)

    def _contrasts(self, typical: dict[str, list[TensorVariable]]) -> None:
        names = self._settings.recording.conditions
        if names is None or len(names) < 2:
            return
        first, second = np.array(list(combinations(range(len(names)), 2))).T
        labels = [f"{names[b]} - {names[a]}" for a, b in zip(first, second, strict=True)]
        pm.modelcontext(None).add_coord("contrast", labels)
        for name, values in typical.items():
            publish(f"{name}_contrast", [x[second] - x[first] for x in values], "contrast")

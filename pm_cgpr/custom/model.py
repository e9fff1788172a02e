"""What can be read from a hand-written model: its data, its frequencies, its background."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pytensor.graph import ancestors
from pytensor.tensor import TensorVariable

from pm_cgpr.cov import Modulated, Quadrature
from pm_cgpr.cov.expansion import expand
from pm_cgpr.cov.lags import scalar
from pm_cgpr.cov.modulated import path_at, steady
from pm_cgpr.cov.numeric import value_of
from pm_cgpr.cov.per_trial import for_trials
from pm_cgpr.custom.density import CustomDensity
from pm_cgpr.data.recording import Recording
from pm_cgpr.gp.observed_series import ObservedSeries
from pm_cgpr.priors.background import (
    BackgroundBuilder,
    BackgroundOffset,
)


def _frequencies(cov: Any) -> Iterator[TensorVariable]:
    """The lowest frequency above zero in each of a covariance's terms that oscillate."""
    for lines in expand(cov):
        shifts = []  # a shape may oscillate too, and frequencies add in a product
        for shape in lines.shapes:
            if isinstance(shape, Quadrature):
                shifts.append(list(_frequencies(shape.base)))
            elif isinstance(shape, pm.gp.cov.WrappedPeriodic):
                shifts.append([1 / scalar(shape.period)])
        if lines.frequencies is not None:
            every = pt.atleast_1d(pt.abs(lines.frequencies))
            shifts.append([pt.switch(every > 0, every, np.inf).min()])
        if shifts := [x for x in shifts if x]:
            yield from (reduce(pt.add, x) for x in product(*shifts))


def _in_the_first_trial(covs: list[Any]) -> list[TensorVariable]:
    return for_trials([x for cov in covs for x in _frequencies(steady(cov))], 0)


def is_improper(rv: TensorVariable) -> bool:
    return isinstance(rv.owner.op, pm.Flat.rv_type | pm.HalfFlat.rv_type)


@dataclass(frozen=True)
class CustomModel:
    series: ObservedSeries

    def without_predictions(self, sampled: Iterable[str]) -> "CustomModel":
        """Variables that were added after sampling, as by `gp.conditional`, are left out."""
        model = self.series.model
        later = {x for x in model.free_RVs if x.name not in sampled}
        if needed := later & set(ancestors(model.observed_RVs + model.potentials)):
            raise ValueError(
                f"idata has no draws of {min(x.name for x in needed)}. Pass each process with the "
                "idata of its own model, sampled without var_names."
            )
        if not later:
            return self
        view = object.__new__(type(model))  # a copy would have variables that the process lacks
        vars(view).update(vars(model), free_RVs=[x for x in model.free_RVs if x not in later])
        return CustomModel(replace(self.series, model=view))

    @cached_property
    def density(self) -> CustomDensity:
        return CustomDensity(self.series.model)

    @cached_property
    def background(self) -> BackgroundBuilder | None:
        """If the model has the default one."""
        found = [x for x in self.series.offsets if isinstance(x, BackgroundOffset)]
        return found[0].builder if found else None

    @cached_property
    def background_variables(self) -> dict[str, str]:
        """The default background's free variables: their names in the model, and within it."""
        if self.background is None:
            return {}
        names = {x.name: x.name.rpartition("::")[2] for x in self.series.model.free_RVs}
        return {name: own for name, own in names.items() if own in self.background.priors.sources}

    @cached_property
    def recording(self) -> Recording:
        labelled = self.background.settings.recording if self.background else None
        return Recording.build(
            data=self.series.data().values,
            t=value_of(self.series.observation.t),
            unit=labelled.unit if labelled else None,
            time_unit=labelled.time_unit if labelled else None,
        )

    @cached_property
    def frequencies(self) -> list[TensorVariable]:
        """Those at which the signal oscillates, in the first trial."""
        return _in_the_first_trial(self.series.observation.signal)

    @cached_property
    def rhythm_frequencies(self) -> list[TensorVariable]:
        """Without those of a real term beside the rhythm, such as a seasonal one."""
        observation = self.series.observation
        return _in_the_first_trial(observation.signal[: observation.rhythm_count])

    def variables_behind(self, graphs: list[TensorVariable]) -> list[str]:
        found = set(ancestors(graphs))
        return [x.name for x in self.series.model.free_RVs if x in found]

    @cached_property
    def frequency_variables(self) -> list[str]:
        """Those that set a frequency or its path. The posterior has many modes in them."""
        observation = self.series.observation
        modulated = [x for x in observation.signal if isinstance(x, Modulated)]
        warps = [path_at(x, observation.t)[0] for x in modulated]
        return self.variables_behind(self.frequencies + warps)

    def obstacle_to_evidence(self) -> str:
        """Why the density's integral is not the probability of the process's data, or nothing."""
        model = self.series.model
        if model.potentials:
            return f"has a Potential, {model.potentials[0].name}, which no one has normalised"
        if others := [x.name for x in model.observed_RVs if x.name != self.series.name]:
            return f"observes {others[0]} too, so its evidence is that of other data"
        for rv in model.free_RVs:
            if is_improper(rv):
                return f"has a flat prior on {rv.name}"
            transform, usual = model.rvs_to_transforms[rv], _default_transform(rv.owner.op, rv)
            if transform is not None and type(transform) is not type(usual):
                return f"has a transform that may cut the prior on {rv.name} without normalising it"
        return ""

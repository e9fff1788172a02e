"""The arguments of `fit`, sorted by who reads them. Their defaults are in its signature alone."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from pm_cgpr.errors import MAX_DRAWS, check_choice, check_count
from pm_cgpr.options import (
    ENVELOPES,
    KERNELS,
    LIKELIHOODS,
    METHODS,
    MODULATIONS,
    NOISES,
    OTHER_SAMPLERS,
    POOLINGS,
)
from pm_cgpr.seeds import check_seed
from pm_cgpr.solvers import SOLVERS

_MAX_CHAINS = 1000


@dataclass(frozen=True, kw_only=True)
class _Options:
    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})


@dataclass(frozen=True, kw_only=True)
class DataOptions(_Options):
    fs: float | None
    t: Any
    yerr: Any = None
    condition: Any = None
    subject: Any = None
    covariates: Any = None
    unit: str | None
    time_unit: str | None
    picks: Any


@dataclass(frozen=True, kw_only=True)
class ModelOptions(_Options):
    band: Any
    kernel: str | None
    envelope: str
    modulation: str | None
    noise: str
    pooling: str
    locked: bool
    likelihood: str
    priors: Mapping[str, Any] | None
    solver: str
    decimate: bool

    def __post_init__(self) -> None:
        if self.kernel is not None:
            check_choice("kernel", self.kernel, KERNELS)
        check_choice("envelope", self.envelope, ENVELOPES)
        if self.modulation is not None:
            check_choice("modulation", self.modulation, MODULATIONS)
        check_choice("noise", self.noise, NOISES)
        check_choice("pooling", self.pooling, POOLINGS)
        if not isinstance(self.locked, bool | np.bool_):
            raise ValueError(f"locked must be True or False, not {self.locked!r}.")
        check_choice("likelihood", self.likelihood, LIKELIHOODS)
        check_choice("solver", self.solver, ["auto", *SOLVERS])


@dataclass(frozen=True, kw_only=True)
class SamplerOptions(_Options):
    method: str
    draws: int
    tune: int
    chains: int
    random_seed: Any
    progressbar: bool
    sampler: str | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        if self.sampler is not None:
            check_choice("sampler", self.sampler, OTHER_SAMPLERS)
            if self.method != "nuts":
                raise ValueError(f"sampler runs NUTS, so leave out method={self.method!r} or it.")
        check_seed(self.random_seed)
        check_count("draws", self.draws)
        check_count("tune", self.tune)
        check_count("chains", self.chains, most=_MAX_CHAINS)
        check_count("chains × draws", int(self.chains) * int(self.draws), most=MAX_DRAWS)
        check_count("chains × tune", int(self.chains) * int(self.tune), most=MAX_DRAWS)


@dataclass(frozen=True, kw_only=True)
class Request:
    data: DataOptions
    model: ModelOptions
    sampler: SamplerOptions

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(
            data=DataOptions.among(arguments),
            model=ModelOptions.among(arguments),
            sampler=SamplerOptions.among(arguments),
        )

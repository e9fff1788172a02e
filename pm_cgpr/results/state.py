"""What a fit consists of. `Fit` is its public face; tables, figures and files are made from it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.data.recording import Recording
from pm_cgpr.families.base import Model
from pm_cgpr.families.parameters import columns, reported
from pm_cgpr.gp.pointwise import log_likelihood_groups
from pm_cgpr.polar.intervals import check_interval
from pm_cgpr.results.base import detached
from pm_cgpr.results.diagnostics import convergence
from pm_cgpr.results.pointwise import observed_data
from pm_cgpr.results.query import Query
from pm_cgpr.results.rhythm import Rhythm


@dataclass(frozen=True, kw_only=True, eq=False)
class FitState:
    model: Model
    posterior: xr.Dataset
    stats: xr.Dataset | None
    seed: int
    progressbar: bool
    # Not in an old file, whose seed then gives the bands that it gave.
    draws_in_batches: bool = True
    memo: dict[str, np.ndarray] = field(default_factory=dict)  # of what printing has to draw
    _last_bands: dict[tuple, xr.Dataset] = field(default_factory=dict)

    @property
    def recording(self) -> Recording:
        return self.model.settings.recording

    @property
    def is_prior(self) -> bool:
        return bool(self.posterior.attrs["method"] == "prior")

    def groups(self) -> dict[str, xr.Dataset]:
        """For ArviZ."""
        groups = {
            "prior" if self.is_prior else "posterior": self.posterior,
            "observed_data": observed_data(self.recording),
            "sample_stats": self.stats,
            "constant_data": self.model.constant_data(),
        }
        return {name: x for name, x in groups.items() if x is not None}

    def require_fitted(self) -> None:
        if self.is_prior:
            raise ValueError("These are draws of the prior. Leave method='prior' out to fit them.")

    def require_comparable(self) -> None:
        self.require_fitted()
        self.model.require_comparable()
        if additions := self.posterior.attrs.get("extended_by"):
            raise ValueError(
                f"This fit's draws are of a model that was extended by {additions}, which the fit "
                "knows nothing of. Compare the original fit, or write the whole model by hand."
            )

    @cached_property
    def rhythm(self) -> Rhythm:
        return Rhythm(
            self.model,
            self.posterior,
            in_batches=self.draws_in_batches,
            seed=self.seed,
            progressbar=self.progressbar,
        )

    @cached_property
    def checks(self) -> pd.DataFrame | None:
        if self.stats is None:
            return None
        names = reported(self.posterior, (name for name, _ in self.model.priors))
        return convergence(columns(self.posterior, names))

    @cached_property
    def residuals(self) -> np.ndarray:
        """(trial, time)."""
        self.require_fitted()
        if (likelihood := self.model.settings.likelihood) != "normal":
            raise ValueError(
                f"With likelihood={likelihood!r} the errors of prediction are not normal, so there "
                "are no standardised residuals. Set the data against latent(background=True)."
            )
        return self.rhythm.posterior.residuals(self.model.typical_point(self.posterior))

    def bands(
        self, query: Query, prob: float, kind: str = "eti", simultaneous: bool = False
    ) -> xr.Dataset:
        """As `Fit.bands`, with numbers for times."""
        check_interval(prob, kind, simultaneous)
        interval = {"prob": prob, "kind": kind, "simultaneous": simultaneous}
        if any(x is not None for x in (query.t, query.trial, query.random_seed, query.baseline)):
            return self.rhythm.bands(query, **interval)
        key = repr(query), *interval.values()
        if key not in self._last_bands:  # `plot` asks for them again
            self._last_bands.clear()
            self._last_bands[key] = self.rhythm.bands(query, **interval)
        return detached(self._last_bands[key])

    def log_likelihood(self, by: str, draws: int | None, predictive: bool) -> dict[str, xr.Dataset]:
        """Groups for `idata`."""
        self.require_fitted()
        self.model.require_comparable()
        return log_likelihood_groups(
            self.model.pymc,
            observed_data(self.recording)["y"],
            self.rhythm.posterior,
            self.posterior,
            by=by,
            draws=draws,
            rng=np.random.default_rng([3, 3, 3, self.seed]) if predictive else None,
            progressbar=self.progressbar,
        )

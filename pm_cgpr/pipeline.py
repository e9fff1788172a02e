"""The steps of a fit, in order."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pytensor
import xarray as xr

from pm_cgpr import __version__
from pm_cgpr.compiling import announcing_compilation
from pm_cgpr.data.recording import Recording
from pm_cgpr.families.base import Findings, Model
from pm_cgpr.families.choice import Choice, after_the_fit, choose_model
from pm_cgpr.graph import KEEPING_SETTINGS
from pm_cgpr.inference import sampling
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.modes import Search
from pm_cgpr.inference.prior import prior_vectors
from pm_cgpr.priors.settings import Settings
from pm_cgpr.progress import announce
from pm_cgpr.request import ModelOptions, Request, SamplerOptions
from pm_cgpr.results.diagnostics import draw_warnings
from pm_cgpr.results.fit import Fit
from pm_cgpr.results.misfit import misfit_warnings
from pm_cgpr.results.state import FitState
from pm_cgpr.results.trial_warnings import spread_warnings
from pm_cgpr.seeds import seed_for
from pm_cgpr.spectra.for_fit import reviewed_band, two_peak_warnings
from pm_cgpr.threads import one_blas_thread

_USUAL_DRAWS, _LONG = 5200, 75  # with the warm-up; seconds
_BUILDING = threading.Lock()  # PyTensor changes global settings as it rewrites a graph


@contextmanager
def _building() -> Iterator[None]:
    # Noting where in Python each variable was made takes a fifth of the time.
    with (
        _BUILDING,
        KEEPING_SETTINGS,
        one_blas_thread(),
        pytensor.config.change_flags(traceback__limit=0),
    ):
        yield


def _labelled(density: Density, vectors: np.ndarray) -> xr.Dataset:
    dims = density.model.named_vars_to_dims
    variables = {
        name: (("chain", "draw", *dims.get(name, ())), values)
        for name, values in density.constrain(vectors).items()
    }
    coords = {name: list(labels) for name, labels in density.model.coords.items()}
    chains, draws, _ = vectors.shape
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws), **coords})


def _sample(search: Search, options: SamplerOptions, seed: int) -> sampling.Sample:
    rng = np.random.default_rng([seed, 0])
    if options.method == "nuts":
        return sampling.nuts(search, options, rng)
    return sampling.laplace(search.density, search.answers()[0], options.chains, options.draws, rng)


def _is_one_steady_rhythm(model: Model) -> bool:
    return model.family == "stationary" and model.has_rhythm


def _with_a_likely_rhythm(choice: Choice, request: Request, is_prior: bool) -> Choice:
    """In the place of a bump that was only the most prominent."""
    edges, warnings = reviewed_band(choice.model.settings)
    if edges is None:
        return replace(choice, warnings=(*choice.warnings, *warnings))
    settings = replace(choice.model.settings, edges={None: edges})
    return choose_model(settings, request.model, request.sampler.progressbar, is_prior=is_prior)


def _announce_a_long_fit(model: Model, options: SamplerOptions) -> None:
    recording, draws = model.settings.recording, options.chains * (options.tune + options.draws)
    seconds = model.seconds_for_a_sample * recording.count * draws / _USUAL_DRAWS
    if recording.trials and options.method == "nuts" and seconds > _LONG:
        announce(
            f"Fitting these trials jointly will take minutes, perhaps {seconds / 60:.0f}. For how "
            "their amplitude changes or differs, pm_cgpr.fit_study takes seconds",
            options.progressbar,
        )


def run(settings: Settings, request: Request) -> Fit:
    start = time.perf_counter()
    options, is_prior = request.sampler, request.sampler.method == "prior"
    needs_sampler = options.method == "nuts" and options.sampler is None
    with KEEPING_SETTINGS, announcing_compilation(options.progressbar, needs_sampler):
        with _building():
            choice = choose_model(settings, request.model, options.progressbar, is_prior=is_prior)
            if settings.band_was_found and _is_one_steady_rhythm(choice.model):
                choice = _with_a_likely_rhythm(choice, request, is_prior)
        _announce_a_long_fit(choice.model, options)
        return _prior(choice, options) if is_prior else _fit(choice, options, start, request.model)


def refit(state: FitState, recording: Recording) -> Fit:
    """The same model of more samples, with enough draws for a comparison."""
    start = time.perf_counter()
    method = "laplace" if state.posterior.attrs["method"] == "laplace" else "nuts"
    options = SamplerOptions(
        method=method,
        draws=500,
        tune=200,
        chains=2,
        random_seed=state.seed,
        progressbar=state.progressbar,
    )
    with _building():
        model = state.model.remade(recording)
    return _fit(Choice(model), options, start)


def _attributes(model: Model, method: str) -> dict[str, str]:
    return {
        "inference_library": "pm_cgpr",
        "inference_library_version": __version__,
        "method": method,
        "solver": model.observation.solver,
        "shown_by": "period" if model.settings.recording.is_slow else "frequency",
    }


def _prior(choice: Choice, options: SamplerOptions) -> Fit:
    model, recording = choice.model, choice.model.settings.recording
    if improper := model.priors.improper:
        raise ValueError(f"The prior on {improper[0]} is flat, so it has no draws. Bound it.")
    density, seed = Density(model.pymc), seed_for(recording.y, options.random_seed)
    vectors = np.empty((options.chains, options.draws, 0))
    with _building():
        if density.names:
            rng = np.random.default_rng([seed, 0])
            vectors = prior_vectors(density, options.chains, options.draws, rng)
        draws = _labelled(density, vectors).assign_attrs(_attributes(model, "prior"))
    state = FitState(
        model=model, posterior=draws, stats=None, seed=seed, progressbar=options.progressbar
    )
    return Fit(state, (*recording.warnings, *choice.warnings))


@dataclass(frozen=True)
class _Sampled:
    state: FitState
    findings: Findings
    log_evidence: float  # by Laplace's approximation

    def judged(self, choice: Choice, asked: ModelOptions | None = None) -> Choice:
        with _building():
            return after_the_fit(choice, self.findings, self.log_evidence, asked)


def _sampled(model: Model, options: SamplerOptions, start: float) -> _Sampled:
    seed = seed_for(model.settings.recording.y, options.random_seed)
    with _building():
        density = model.density()
        density.compile()
    compiled = time.perf_counter()

    method, modes, log_evidence = options.method, None, -np.inf
    if not density.names:
        sample, method = sampling.Sample(np.empty((options.chains, options.draws, 0))), "fixed"
    else:
        with one_blas_thread():
            search = model.search(density, options.progressbar)
            density, sample = search.density, _sample(search, options, seed)
        log_evidence = search.modes[0].log_evidence
        if len(answers := search.answers()) > 1:
            modes = _labelled(density, np.array([[group[0].center for group in answers]]))

    posterior = _labelled(density, sample.vectors).assign_attrs(
        _attributes(model, method),
        compile_time=compiled - start,
        sampling_time=time.perf_counter() - compiled,
    )
    if options.sampler:
        posterior.attrs["sampler"] = options.sampler
    if sample.pareto_k is not None:
        posterior.attrs |= {"effective_draws": sample.effective, "pareto_k": sample.pareto_k}
    state = FitState(
        model=model,
        posterior=posterior,
        stats=sample.stats,
        seed=seed,
        progressbar=options.progressbar,
    )
    findings = Findings(draws=posterior, modes=modes, signal=state.rhythm.posterior)
    return _Sampled(state, findings, log_evidence)


def _fit(
    choice: Choice, options: SamplerOptions, start: float, asked: ModelOptions | None = None
) -> Fit:
    """`start` is when the work on the model began. With `asked`, another may take its place."""
    sampled = _sampled(choice.model, options, start)
    verdict = sampled.judged(choice, asked)
    if verdict.model is not choice.model:
        announce(
            "The rhythm swings regularly: fitting it again, with sidebands", options.progressbar
        )
        again = _sampled(verdict.model, options, start)
        steady, verdict = sampled.judged(choice), again.judged(verdict)
        # One comb cannot serve two swings, and an envelope that follows them can.
        if verdict.leaves_a_swing and steady.warnings == choice.warnings:
            verdict = steady
        else:
            sampled = again
    state = sampled.state
    if verdict.unseen_swing:
        state.posterior.attrs["unseen_swing"] = verdict.unseen_swing
    warnings = [
        *state.recording.warnings,
        *verdict.warnings,
        *state.model.warnings(sampled.findings),
        *misfit_warnings(state),
        *spread_warnings(state),
    ]
    for band in state.model.settings.bands if _is_one_steady_rhythm(state.model) else ():
        warnings += two_peak_warnings(state.model.settings, band)
    return Fit(state, (*warnings, *draw_warnings(state.posterior, state.stats, state.checks)))

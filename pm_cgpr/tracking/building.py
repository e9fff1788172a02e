"""From a fit to a tracker."""

import numpy as np

from pm_cgpr.cov.numeric import Point
from pm_cgpr.data.recording import Recording
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.polar.intervals import check_interval
from pm_cgpr.priors.settings import Settings
from pm_cgpr.solvers.kernels.kernel import Kernel
from pm_cgpr.tracking import kalman
from pm_cgpr.tracking.state_space import StateSpace
from pm_cgpr.tracking.tracker import Tracker

_LEAST_CYCLES = 100
_MEMORY = 10  # cycles, over which the innovations' level is taken
_DRIFT = 0.25  # the offset's random walk in a cycle, as a share of the variance near the band


def _obstacle(settings: Settings, signal: Posterior) -> str | None:
    recording = settings.recording
    if recording.trials:
        return "it is of trials. Fit one continuous stretch"
    if signal.is_modulated:
        return "its paths end with the recording. Fit with modulation=None"
    if settings.likelihood != "normal":
        return "its likelihood is not the normal one. Leave likelihood out"
    if settings.envelope in ("expquad", "wendland"):
        return "its envelope has no finite state. Leave envelope out"
    if recording.spacing is None or (recording.yerr is not None and recording.yerr.ndim):
        return "it has no sampling rate, or no one noise level. Fit even samples, without yerr"
    return None


def _own_spacing(recording: Recording) -> float:
    """That of the user's samples, before any decimation."""
    assert recording.spacing is not None
    return recording.spacing / max(
        round(recording.spacing / np.median(np.diff(recording.all_times))), 1
    )


def tracker_of(
    settings: Settings, signal: Posterior, point: Point, residuals: np.ndarray | None, prob: float
) -> Tracker:
    """With the fit's `residuals` it adapts, and takes their level for the usual one."""
    recording, (kernels, white) = settings.recording, signal.kernels(point, 0)
    each = signal.signal_count // len(settings.bands)  # the fundamental, and any overtones
    rest = Kernel.total([x for k, x in enumerate(kernels) if k % each or k == signal.signal_count])
    system, spacing = StateSpace.of(kernels[:-1:each], rest), _own_spacing(recording)
    transition, process_noise = system.over(spacing)
    cycles, usual_level = spacing * system.paces.min() / (2 * np.pi), 1.0
    if residuals is not None:
        process_noise[-1, -1] = _DRIFT * settings.span.sd**2 * cycles
        squares = residuals[np.isfinite(residuals)] ** 2
        usual_level = float(np.minimum(squares, kalman.ARTEFACT**2 * squares.mean()).mean())
    step = kalman.Step(
        transition=transition,
        process_noise=process_noise,
        observation=system.observation,
        noise_variance=float(np.mean(white)) * (recording.spacing or 0) / spacing,
        offset=float(point["offset"]),
        rhythms=system.readout[:, :2].copy(),
        turns=np.exp(1j * system.paces * spacing),
        forgetting=0.0 if residuals is None else float(cycles / _MEMORY),
    )
    return Tracker(
        system=system,
        step=step,
        fs=1 / spacing,
        usual_level=usual_level,
        prob=prob,
        rhythms=settings.rhythm_names,
        time_unit=recording.time_unit,
    )


def short_fit_warnings(settings: Settings, frequencies: np.ndarray) -> list[str]:
    cycles = settings.recording.duration * frequencies.min()
    if cycles >= _LEAST_CYCLES:
        return []
    return [
        f"The fit has seen only {cycles:.0f} cycles, which may have been steadier than those to "
        f"come. The tracker's bands may then be too narrow. Fit {3 * _LEAST_CYCLES} cycles or more."
    ]


def require_trackable(settings: Settings, signal: Posterior, prob: float) -> None:
    check_interval(prob, "eti")
    if obstacle := _obstacle(settings, signal):
        raise ValueError(f"This fit cannot be tracked, as {obstacle}.")

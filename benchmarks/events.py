"""Simulated event-related studies: trials of 2 s at 100 Hz, with a 10 Hz rhythm in 1/f noise.

Unless stated, no model of the package generated them: the amplitude is steady but for the event.
"""

import numpy as np
import pandas as pd

from benchmarks import generate
from pm_cgpr.simulate import power_law_noise

T = np.arange(200) / 100 - 1  # the event is at zero
BASELINE = (-0.8, -0.2)
TRIALS, NOISE_SD = 20, 1.1
_DIFFUSION = 2.0  # of the phase, in rad² a second
LOCKED_AT, _LOCKED_FOR = 0.2, 0.15  # a Gaussian's centre and sd


def wandering(rng: np.random.Generator, count: int) -> np.ndarray:
    """(trial, time): a random walk from a uniform phase, less the carrier's."""
    steps = rng.normal(0, np.sqrt(_DIFFUSION / 100), (count, len(T)))
    return rng.uniform(-np.pi, np.pi, (count, 1)) + steps.cumsum(axis=1)


def recorded(
    rng: np.random.Generator, amplitude: np.ndarray, phase: np.ndarray, exponent: float = 1.0
) -> np.ndarray:
    noise = [power_law_noise(rng, len(T), exponent) for _ in phase]
    return amplitude * np.cos(2 * np.pi * 10 * T + phase) + NOISE_SD * np.array(noise)


def fall(to: float = 0.5) -> np.ndarray:
    """From one, over the first 0.1 s after the event."""
    return np.interp(T, [0, 0.1], [1, to])


def two_conditions(rng: np.random.Generator, ratio: float = 1.0) -> np.ndarray:
    """Every second trial is larger by `ratio`."""
    amplitude = 1.5 * np.exp(0.4 * rng.standard_normal((TRIALS, 1)))
    amplitude[1::2] *= ratio
    return recorded(rng, amplitude, wandering(rng, TRIALS))


def falling(rng: np.random.Generator, to: float = 0.5) -> np.ndarray:
    return recorded(rng, 2 * fall(to), wandering(rng, TRIALS))


def speeding_up(rng: np.random.Generator, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequency rises by 0.7 Hz, give or take `spread` in a trial. Also its mean course."""
    step = 1 - fall(to=0)
    rise = rng.normal(0.7, spread, (TRIALS, 1)) * step
    phase = wandering(rng, TRIALS) + 2 * np.pi * rise.cumsum(axis=1) / 100
    return recorded(rng, np.array(2.0), phase), 10 + 0.7 * step


def locking(
    rng: np.random.Generator, locks: bool, exponent: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The trials, and the coherence of their true phases."""
    phase = wandering(rng, TRIALS)
    if locks:
        at = np.abs(T - LOCKED_AT).argmin()
        phase -= 2 * np.pi * np.rint(phase[:, [at]] / (2 * np.pi))
        kept = 0.3105  # of uniform phases, whose coherence is then sinc(kept) = 0.85
        pull = (1 - kept) * np.exp(-(((T - LOCKED_AT) / _LOCKED_FOR) ** 2) / 2)
        phase -= pull * phase[:, [at]]
    return recorded(rng, np.array(0.5), phase, exponent), np.abs(np.exp(1j * phase).mean(axis=0))


def subjects(
    rng: np.random.Generator, count: int = 8, each: int = TRIALS, steady: bool = True
) -> tuple[dict, dict]:
    """Arguments of `fit`, and the true contrast and slope of the scale.

    Subjects differ in their amplitude, and in how much the task changes it. Unless `steady`, the
    rhythm waxes and wanes within each trial, as a Gaussian one does.
    """
    subject, is_task = np.repeat(np.arange(count), each), np.arange(count * each) % 2
    dose, effect, slope = rng.standard_normal(count * each), -0.3, 0.2
    logs = rng.normal(0, 0.3, count)[subject] + rng.normal(0, 0.2, len(subject))
    logs += rng.normal(0, 0.1, (count, 2))[subject, is_task] + effect * is_task + slope * dose
    amplitude, phase = 2 * np.exp(logs)[:, None], wandering(rng, len(subject))
    if not steady:
        envelope = np.array([generate.rhythm(rng, T, 0, 0.5, np.sqrt(0.5))[0] for _ in subject])
        amplitude, phase = amplitude * np.abs(envelope), np.angle(envelope)
    arguments = {
        "data": recorded(rng, amplitude, phase),
        "condition": np.array(["rest", "task"])[is_task],
        "subject": subject,
        "covariates": pd.DataFrame({"dose": dose}),
    }
    # A sinusoid's scale is its amplitude over √2. The population is that of the mean dose.
    typical = np.sqrt(2) * np.exp(slope * dose.mean())
    return arguments, {"scale_contrast": typical * np.expm1(effect), "scale_slope": slope}

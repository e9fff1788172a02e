"""Studies for `fit_study`, simulated or cut from real recordings. Each gives its arguments."""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks import data, events, generate
from benchmarks.events import BASELINE, T

OPTIONS = {"t": T, "band": (8, 13), "baseline": BASELINE}
WINDOW = (0.3, 0.9)
AFTER = 1 - events.fall(to=0)  # from zero to one at the event


def steady(rng: np.random.Generator, amplitude: np.ndarray, count: int) -> np.ndarray:
    return events.recorded(rng, amplitude, events.wandering(rng, count))


def waxing(rng: np.random.Generator, amplitude: np.ndarray, count: int) -> np.ndarray:
    """A Gaussian rhythm, whose amplitude comes and goes within each trial."""
    envelope = np.array([generate.rhythm(rng, T, 0, 0.3, np.sqrt(0.5))[0] for _ in range(count)])
    return events.recorded(rng, amplitude * np.abs(envelope), np.angle(envelope))


def one_subject(rng: np.random.Generator, interaction: float = 0.0) -> dict:
    """Two conditions of 10 and 14 trials, on two channels. One cell may fall."""
    is_task = np.arange(24) >= 10
    sizes = 2 * np.exp(0.3 * rng.standard_normal((24, 1)))
    falls = [0, interaction * is_task[:, None] * AFTER]
    y = np.stack([waxing(rng, sizes * np.exp(x), 24) for x in falls], axis=1)
    return {"data": y, "condition": is_task, **OPTIONS}


def subjects(
    rng: np.random.Generator,
    count: int = 8,
    change: float = 0.0,
    spread: float = 0.15,
    strengths: tuple[float, float] = (2, 2),
    trials: int = 16,
) -> dict:
    """Two groups, and two conditions within each subject. `change` is the mean log ratio."""
    is_task, group, y = np.arange(trials) % 2, np.arange(count) % 2, []
    for own in group:
        logs = rng.normal(change, spread) + rng.normal(0, spread / 2, 2)[is_task, None]
        y.append(waxing(rng, strengths[own] * np.exp(rng.normal(0, 0.2) + logs * AFTER), trials))
    table = pd.DataFrame({"task": np.tile(is_task, count), "group": np.repeat(group, trials)})
    return {"data": y, "condition": table, **OPTIONS}


def unequal_channels(rng: np.random.Generator) -> dict:
    """The same fall to 0.7, of a strong rhythm and of one about as strong as its background."""
    y = np.stack([waxing(rng, x * events.fall(0.7), 80) for x in (2.0, 0.7)], axis=1)
    return {"data": y, **OPTIONS}


def small_fall(rng: np.random.Generator) -> dict:
    return {"data": events.falling(rng, to=0.95), **OPTIONS}


def brief_fall(rng: np.random.Generator) -> dict:
    """By 40% for 0.2 s."""
    return {"data": waxing(rng, 2 - 0.8 * (np.abs(T - 0.4) < 0.1), 20), **OPTIONS}


def louder_background(rng: np.random.Generator) -> dict:
    noise = steady(rng, np.array(0.0), 40)
    return {"data": waxing(rng, np.array(1.5), 40) + np.sqrt(8) * AFTER * noise, **OPTIONS}


def evoked_potential(rng: np.random.Generator) -> dict:
    """On steady alpha. Its size varies from trial to trial."""
    waves = (4, 0.1, 0.025), (-6, 0.17, 0.03), (5, 0.35, 0.08)
    erp = sum(size * np.exp(-(((T - at) / sd) ** 2) / 2) for size, at, sd in waves)
    y = steady(rng, np.array(1.5), 40) + rng.uniform(0.5, 1.5, (40, 1)) * erp
    return {"data": y, **OPTIONS}


@cache
def _resting() -> np.ndarray:
    """(recording, channel, time): a minute of each, at 160 Hz."""
    import mne

    files = [data.data_file(f"S00{x}R0{y}.edf") for x in (2, 3) for y in (1, 2)]
    return np.array([mne.io.read_raw_edf(x, verbose="error").get_data()[:, :9600] for x in files])


def _at_made_up_events(rng: np.random.Generator, count: int, channels: int) -> np.ndarray:
    whole = rng.choice(rng.choice(_resting()), channels, replace=False)
    trials = whole[:, (start := rng.integers(320)) : start + 29 * 320].reshape(channels, 29, 320)
    return rng.choice(trials.swapaxes(0, 1), count, replace=False)


_REAL = {"t": np.arange(320) / 160 - 1, "band": (8, 13), "baseline": BASELINE}


def made_up_events(rng: np.random.Generator) -> dict:
    return {"data": _at_made_up_events(rng, 24, 2), "condition": np.arange(24) % 2, **_REAL}


def made_up_subjects(rng: np.random.Generator) -> dict:
    """Each is another channel of resting EEG."""
    y = [_at_made_up_events(rng, 10, 1)[:, 0] for _ in range(8)]
    return {"data": y, "condition": np.arange(80) % 2, **_REAL}


@cache
def _movements() -> tuple[np.ndarray, np.ndarray]:
    epochs = data.cued_movements(["C3..", "C4.."])
    return epochs.get_data(), epochs.times


def real_trials(rng: np.random.Generator, count: int = 12, channels: int = 1) -> dict:
    """Some of the 45 cued movements, in which beta falls."""
    y, t = _movements()
    y = rng.choice(y, count, replace=False)[:, :channels]
    return {"data": y, "t": t, "band": (15, 28), "baseline": (-1.3, -0.2)}


def real_trials_at_rest(rng: np.random.Generator) -> dict:
    """As `real_trials`, but cut from resting EEG, so that nothing falls."""
    options, whole = real_trials(rng), rng.choice(rng.choice(_resting()))
    length, step = len(options["t"]), 760  # twelve fit in a minute if their very ends overlap
    starts = rng.integers(len(whole) - 11 * step - length) + step * np.arange(12)
    return options | {"data": whole[starts[:, None] + np.arange(length)]}


def shuffled_labels(rng: np.random.Generator) -> dict:
    return real_trials(rng, 24, channels=2) | {"condition": np.arange(24) % 2}

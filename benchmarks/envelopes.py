"""Which envelope should be the default? Coverage and interval score where the truth is known.

The signals are the paper's noisy stochastic oscillations (2 s at 100 Hz, fitted with white noise),
which none of the envelopes generates. Times at which the amplitude is under 0.3 are left out.
"""

import warnings

import numpy as np
import pandas as pd

import pm_cgpr as cg

T = np.arange(200) / 100
SIGNALS, PROB = 100, 0.9


def smooth_process(rng: np.random.Generator) -> np.ndarray:
    covariance = np.exp(-0.5 * ((T[:, None] - T) / rng.uniform(0.1, 0.4)) ** 2)
    return rng.multivariate_normal(np.zeros(len(T)), covariance, method="eigh")


def oscillation(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    amplitude = (np.hypot(np.sqrt(3) + smooth_process(rng), 1) - 1) * np.hanning(len(T))
    phase = 2 * np.pi * (rng.uniform(1, 3) * T + rng.uniform()) + smooth_process(rng)
    y = amplitude * np.cos(phase) + 0.1 * rng.standard_normal(len(T))
    return y, {"amplitude": amplitude, "frequency": np.gradient(phase, T) / (2 * np.pi)}


def scores(envelope: str, seed: int) -> pd.DataFrame:
    y, truths = oscillation(np.random.default_rng(seed))
    options = {"noise": "white", "method": "laplace", "random_seed": seed, "progressbar": False}
    bands = cg.fit(y, fs=100, band=(0.5, 5), envelope=envelope, draws=100, **options).bands(
        PROB, draws=200
    )
    columns = {}
    for name, truth in truths.items():
        lower, _, upper = bands[name].values
        miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
        columns[name, "covered"] = miss == 0
        columns[name, "interval score"] = upper - lower + 2 / (1 - PROB) * miss
    return pd.DataFrame(columns)[truths["amplitude"] > 0.3]


if __name__ == "__main__":
    warnings.simplefilter("ignore", cg.FitWarning)
    table = {
        envelope: pd.concat([scores(envelope, seed) for seed in range(SIGNALS)]).mean()
        for envelope in ("matern32", "wendland", "matern52", "expquad")
    }
    print(pd.DataFrame(table).T.round(3))

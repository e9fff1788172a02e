"""Files as devices save them, through the command with only a column and a band."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import wavfile

from benchmarks.data import data_file

EXPORTS = [
    ("OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", "EXG Channel 6", 8, 13),
    ("OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", "EXG Channel 7", 8, 13),
    ("rigol_NewFile1.csv", "CH2", 20, 50),
    ("phyphox_Raw Data.csv", "Acceleration x", 0.8, 2),
    ("co2.csv", "co2", 0.5, 1.5),
]


def run(path: Path, column: str, low: float, high: float, out: Path) -> None:
    flags = ["--column", column, "--band", low, high, "--seed", 1, "--out", out, "--overwrite"]
    command = [sys.executable, "-m", "pm_cgpr", "fit", str(path), *map(str, flags)]
    start = time.perf_counter()
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    row = pd.read_csv(out / "summary.csv", index_col=0).loc["center_frequency"]
    print(f"{path.name}, {column}: {time.perf_counter() - start:.0f} s")
    print(f"  {row['median']:.5g} ({row['lower']:.5g} to {row['upper']:.5g}) {row['unit']}")
    print(*(f"  {x}\n" for x in printed.splitlines() if x.startswith("Warning")), sep="", end="")


def audio(out: Path) -> None:
    """One second at 44.1 kHz: 300 Hz with a vibrato of 5 Hz, a harmonic and some noise."""
    t = np.arange(44_100) / 44_100
    phase = 2 * np.pi * 300 * t + np.sin(2 * np.pi * 5 * t)
    y = np.cos(phase) + 0.3 * np.cos(2 * phase) + np.random.default_rng(0).normal(0, 0.05, len(t))
    wavfile.write(out / "voice.wav", 44_100, (20_000 * y).astype(np.int16))
    run(out / "voice.wav", "1", 250, 350, out)
    error = pd.read_csv(out / "bands.csv")["frequency"] - 300 - 5 * np.cos(2 * np.pi * 5 * t)
    print(f"  the frequency is within {error.abs().mean():.2f} Hz on average")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, *rest in EXPORTS:
            run(data_file(name), *rest, Path(folder))
        audio(Path(folder))

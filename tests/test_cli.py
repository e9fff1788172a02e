import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from pm_cgpr.cli import main
from tests.helpers import NOISY, TIMES, modulated


def test_demo_finds_the_solar_cycle(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    found = re.search(r"Period: (\S+) years \(90% interval (\S+) to (\S+)\)", printed)
    period, lower, upper = map(float, found.groups())
    assert 10.3 < lower < period < upper < 11.4
    assert len(printed.splitlines()) == 4  # the data, two periods and the files
    assert len(pd.read_csv("bands.csv")) == 309
    assert (pd.read_csv("cycles.csv")["probability"] > 0.5).sum() == 28
    assert plt.imread("bands.png").std() > 0.05

    assert main(["demo"]) == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["series.csv", "series.npy"])
def test_fit_writes_the_bands_of_a_file(tmp_path, name):
    pd.DataFrame({"time": TIMES, "volts": NOISY}).to_csv(tmp_path / "series.csv", index=False)
    np.save(tmp_path / "series.npy", NOISY)
    flags = "--band 8 13 --method laplace --seed 1" + (" --fs 100" if "npy" in name else "")
    assert main(["fit", str(tmp_path / name), *flags.split(), "--out", str(tmp_path / "out")]) == 0
    bands = pd.read_csv(tmp_path / "out" / "bands.csv")
    names = [a + b for a in ("amplitude", "frequency", "phase") for b in ("", "_lower", "_upper")]
    assert list(bands) == ["time", *names]
    assert np.abs(bands["amplitude"] - modulated(bands["time"])[1]).mean() < 0.15
    summary = pd.read_csv(tmp_path / "out" / "summary.csv", index_col=0)
    assert summary.loc["period", "median"] == pytest.approx(0.1, rel=0.03)


@pytest.mark.parametrize(("name", "message"), [("series.npy", "Nyquist"), ("lost.csv", "No such")])
def test_a_mistake_is_one_line(tmp_path, capsys, name, message):
    np.save(tmp_path / "series.npy", NOISY)
    flags = ["--fs", "10", "--band", "8", "13", "--out", str(tmp_path)]
    assert main(["fit", str(tmp_path / name), *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pm_cgpr", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--band LOW HIGH" in result.stdout
    assert "numpy" not in result.stderr


def test_inspect_tells_how_a_file_is_read_without_pymc(tmp_path):
    (tmp_path / "a.csv").write_bytes("Zeit (s);U (µV)\n0;1,5\n0,5;2\n1,5;3\n".encode("cp1252"))
    command = [sys.executable, "-X", "importtime", "-m", "pm_cgpr", "inspect", tmp_path / "a.csv"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    for fact in ("semicolons", "decimal commas", "cp1252", "'Zeit (s)'", "2 Hz", "1 gap"):
        assert fact in result.stdout
    assert not re.search(r"\| +(pymc|pytensor|arviz|numba|mne)\b", result.stderr)


def test_inspect_lists_the_columns_even_if_the_times_are_unclear(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("a,b,c\n1,2,3\n")
    assert main(["inspect", str(tmp_path / "a.csv")]) == 2
    printed = capsys.readouterr()
    assert "3 'c'" in printed.out
    assert "--fs" in printed.err


@pytest.mark.parametrize("span", ["0", "-1", "nan", "long"])
def test_the_span_of_an_average_is_a_positive_number(capsys, span):
    with pytest.raises(SystemExit):
        main(["fit", "a.csv", "--average", span])
    assert "--average: must be a positive number" in capsys.readouterr().err

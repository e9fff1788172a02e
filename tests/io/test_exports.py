"""Text as devices export it: what their headers say, and what must not pass for times."""

import gzip
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pm_cgpr.errors import FitWarning
from pm_cgpr.io import text
from pm_cgpr.io.inputs import unpack
from pm_cgpr.io.reading import read, read_columns

pytestmark = pytest.mark.filterwarnings("error::pm_cgpr.errors.FitWarning")
COUNT = 40
Y = np.round(np.sin(np.arange(COUNT) / 2), 3)
K = np.arange(COUNT)
WIND = np.round(np.random.default_rng(0).uniform(2, 12, COUNT), 1)


def rows(*columns, separator=","):
    full = [[column] * COUNT if isinstance(column, str) else column for column in columns]
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*full, strict=True))


def beside(notes):
    return [*notes, *[",,"] * (COUNT - len(notes))]


LABVIEW = (
    "LabVIEW Measurement\t\nChannels\t2\t\t\nSamples\t40\t40\t\nY_Unit_Label\tN\tg\t\n"
    "X0\t0\t0\t\nDelta_X\t0.02\t0.02\t\n***End_of_Header***\t\t\t\nX_Value\ty\tz\tComment\n"
)
SCOPE = ["Record Length,40,Points", "Vertical Units,V,", "Horizontal Units,s,"]
EXPORTS = {
    "count row": ("20 msec/sample\nmilliSec,y,\n,40,\n" + rows(20 * K, Y, ""), "y", None),
    "count row alone": ("20 msec/sample\ny,z\n40,40\n" + rows(Y, -Y), "y", None),
    "count row, cut short": ("20 msec/sample\ny,z\n9000,9000\n" + rows(Y, -Y), "y", None),
    "rates between commas": ("Sample rate=50,50\ny,z\n" + rows(Y, Y), "y", None),
    "start in milliseconds": ("1700000000000\n50\n" + rows(Y), None, None),
    "comment after a sample": ("t (s),y\n" + rows(K / 50, [f"{Y[0]},#* go", *Y[1:]]), "y", None),
    "code in the first row": (
        "#time z y\n#s m mV\n" + rows(K / 50, np.where(K % 9, "1", "MM"), Y, separator=" "),
        "y",
        "mV",
    ),
    "microseconds": ("microSec,y,z\n" + rows(20000 * K, Y, Y), "y", None),
    "hundredths": ("Time (1/100 s),y\n" + rows(2 * K, Y), "y", None),
    "hundredths below": ("Time,y\n(1/100 s),mV\n" + rows(2 * K, Y), "y", "mV"),
    "counter": ("samplingrate,50.0\ntimestamp,y\n" + rows(K, Y), "y", None),
    "rate per channel": ("Sample rate:,50,50\ny,z\n" + rows(Y, Y), "y", None),
    "settings": ("fs=50\nt,y\nGain,10\nOffset:,3\n" + rows(K / 50, Y), "y", None),
    "unknown setting": ("Time (s),y,z\nFilter,30,30\n" + rows(K / 50, Y, Y), "y", None),
    "only numbers": ("fs=50\n1,2\nVolt,Volt\n" + rows(-Y, Y), "2", "Volt"),
    "numbers after a key": ("fs=50\nSamples,1,2\n" + rows(K, -Y, Y), "2", None),
    "start and rate": ("1700000000.0,1700000000.0\n50.0,50.0\n" + rows(Y, -Y), 1, None),
    "date and rate": ("2024-03-01 10:00:00\n50.0\n" + rows(Y), None, None),
    "numbered channels": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows(K / 50, -Y, Y), "2", "Volt"),
    "side notes": (rows(beside(SCOPE), K / 50, Y, ""), None, "V"),
    "no x values": (LABVIEW + rows("", Y, -Y, separator="\t"), "y", "N"),
    "x values": (LABVIEW + rows(K / 50, Y, -Y, separator="\t"), "y", "N"),
    "keyed rows": (
        "Interval=,20 ms\nChannelTitle=,y,z\nUnitName=,mmHg,V\nTop=,5,9\n" + rows(K / 50, Y, Y),
        "y",
        "mmHg",
    ),
    "keyed rows, no times": ("Interval=,0.02 s\nChannelTitle=,y,z\n" + rows(Y, -Y), "y", None),
    "single quotes": ("'Elapsed time','y'\n'seconds','mV'\n" + rows(K / 50, Y), "y", "mV"),
    "commented units": ("#time y\n#s mV\n" + rows(K / 50, Y, separator=" "), "y", "mV"),
    "stopwatch": ("time,y\n" + rows([f"0:{k / 50:06.3f}" for k in K], Y), "y", None),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_header_numbers_are_not_samples(saved, export):
    content, column, unit = EXPORTS[export]
    series = read(saved(content), column)
    np.testing.assert_array_equal(series, Y)
    np.testing.assert_allclose(series["time"], K / 50, atol=1e-12)
    assert (series["time"].attrs["units"], series.attrs.get("units")) == ("s", unit)


def test_a_number_that_is_a_name_and_a_place_is_noted(saved):
    path = saved(EXPORTS["numbered channels"][0])
    assert "the name of column 3" in read(path, "2").notes
    assert read(path, 2).name == "1"
    assert "For the name, pass '2'" in read(path, 2).notes


def test_a_rate_that_is_in_doubt(saved):
    with pytest.raises(ValueError, match=r"--fs.*10 or 10\.2 Hz"):
        read(saved("Sample rate=10,20\ny,z\n" + rows(Y, Y)), "y")
    assert read(saved("Sample rate=12,5 Hz\ny,z\n" + rows(Y, Y)), "y")["time"][1] == 0.08
    assert read(saved("1700000000\n12.5\n" + rows(Y)))["time"][1] == 0.08
    with pytest.warns(FitWarning, match="If 32 is a sample.*--fs"):
        read(saved("1700000000\n32\n" + rows(30 + K % 5)))


def test_coarse_dates_must_bear_out_a_finer_clock(saved):
    def table(step):
        dates = pd.date_range("2024-03-01", periods=COUNT, freq=step).floor("s")
        return saved("time (s),date,y\n" + rows(K / 4, dates, Y))

    np.testing.assert_array_equal(read(table("250ms"))["time"], K / 4)
    with pytest.raises(ValueError, match=r"time \(s\), date.*--time"):
        read(table("500ms"))


@pytest.mark.parametrize(
    "name", ["t (ticks)", "Time (kiloSec)", "Time (s/100)", "t (tenths of s)", "t (ds)"]
)
def test_an_unknown_unit_is_not_seconds(saved, name):
    assert "units" not in read(saved(f"{name},y\n" + rows(K, Y)))["time"].attrs
    assert unpack(pd.DataFrame({name: K / 2, "y": Y})).time_unit is None


@pytest.mark.parametrize("name", ["m/s", "Tmin", "T (°C)", "T", "t_min"])
def test_a_measurement_is_not_the_time(saved, name):
    with pytest.raises(ValueError, match="--fs"):
        read(saved(f"{name},y\n" + rows(WIND, Y)), "y")
    assert list(read_columns(saved(f"{name},y\n" + rows(WIND, Y)), fs=1)) == [name, "y"]
    assert unpack(pd.DataFrame({name: WIND, "y": Y}), picks="y", fs=1).t is None


def test_dates_spread_over_short_names(saved):
    dates = pd.date_range("2024-03-01 00:50", periods=COUNT, freq="h")
    header = "#YY MM DD hh mm WSPD y\n#yr mo dy hr mn m/s m\n"
    series = read(saved(header + rows(dates.strftime("%Y %m %d %H %M"), WIND, Y, separator=" ")), 7)
    np.testing.assert_array_equal(series["time"], dates)
    assert (series.name, series.attrs["units"]) == ("y", "m")
    rain = read(saved("year,mm,y\n" + rows(1950 + K, 1 + K % 7, Y)), "y")
    np.testing.assert_array_equal(rain["time"], 1950 + K)


@pytest.mark.parametrize("title", ["Sample rate: 100 Hz", "Sample interval: 10 ms"])
def test_times_that_contradict_the_header_need_a_flag(saved, title):
    path = saved(f"{title}\ntime,y\n" + rows(K / 50, Y))
    with pytest.raises(ValueError, match=r"100 Hz.*0\.02 apart.*--time.*--fs"):
        read(path)
    np.testing.assert_allclose(read(path, time="time")["time"], K / 50)
    np.testing.assert_allclose(read(path, fs=100)["time"], K / 100)


def test_dated_summaries_outweigh_the_rate_of_the_sensor(saved):
    dates = pd.date_range("2024-03-01", periods=COUNT, freq="s")
    series = read(saved("Name:,y,z\nSample rate:,10,10\nBins:,0,0\n" + rows(dates, Y, Y)), "y")
    np.testing.assert_array_equal(series["time"], dates)
    with pytest.warns(FitWarning, match="stated 10 Hz.*--fs"):
        read(saved("Sample rate: 10 Hz\ndate,y\n" + rows(dates, Y)))


def test_dates_in_doubt_are_weighed_against_the_rate(saved):
    dates = pd.date_range("2024-03-01", periods=COUNT, freq="s").strftime("%d/%m/%Y %H:%M:%S")
    table = "date,y\n" + rows(dates, Y)
    np.testing.assert_array_equal(read(saved("fs=1\n" + table))["time"], K)
    with pytest.raises(ValueError, match="--dates"):
        read(saved("fs=10\n" + table))


def test_a_pause_is_kept_beside_a_stated_rate(saved):
    times = K / 50 + 100.007 * (K > 20)
    series = read(saved("fs: 50\ntime (s),y\n" + rows(times, Y)))
    np.testing.assert_allclose(series["time"], times)


def test_times_that_go_back_all_through_need_a_flag(saved):
    path = saved("time,y\n" + rows(WIND, Y))
    with pytest.raises(ValueError, match=r"go back.*--time"):
        read(path)
    np.testing.assert_array_equal(read(path, time="time")["time"], WIND)
    shuffled = np.random.default_rng(0).permutation(K)
    np.testing.assert_array_equal(read(saved("t,y\n" + rows(shuffled, Y)))["time"], shuffled)


def test_minutes_and_seconds(saved):
    def step(name, first, **options):
        clock = [f"{first}:{k:02}" for k in K]
        return np.diff(read(saved(f"{name},y\n" + rows(clock, Y)), **options)["time"])[0]

    with pytest.warns(FitWarning, match="--clock mm:ss"):
        assert step("time", "03") == 60
    assert step("time", "03", clock="mm:ss") == step("time (mm:ss)", "03") == step("t", "25") == 1
    assert step("time", "03", clock="hh:mm") == step("time (hh:mm)", "25") == 60


def test_gzip_is_unpacked_within_the_limit(saved, monkeypatch):
    packed = gzip.compress(rows(Y, "0" * 50, separator="\t").encode())
    np.testing.assert_array_equal(read(saved(packed, "a.tsv.gz"), 1, fs=50), Y)
    with pytest.raises(ValueError, match="not a whole gzip"):
        read(saved(packed[:-20], "a.tsv.gz"), 1, fs=50)
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 2 * len(packed))
    with pytest.raises(ValueError, match="above the limit"):
        read(saved(packed, "a.tsv.gz"), 1, fs=50)


@pytest.mark.parametrize(("name", "kind"), [("a.parquet", "Parquet"), ("a.xdf", "XDF")])
def test_a_format_that_is_not_read_is_named(saved, name, kind):
    with pytest.raises(ValueError, match=f"{kind} file, a format that is not read"):
        read(saved(bytes(range(256)), name))


@pytest.mark.parametrize("suffix", ["dat", "set", "asc"])
def test_text_is_text_under_an_ending_that_mne_knows(saved, suffix):
    np.testing.assert_array_equal(read(saved(rows(K / 50, Y), f"a.{suffix}")), Y)


def test_floats_keep_their_last_digit(saved):
    values = np.random.default_rng(0).standard_normal(COUNT) / 1000
    np.testing.assert_array_equal(read(saved("y\n" + rows(values)), fs=1), values)


def time_column(kind, rate):
    """Its name and cells, and whether they give the rate."""
    dates = pd.Timestamp("2024-03-01 12:00") + pd.to_timedelta(K * 10**6 // rate, unit="us")
    return {
        "seconds": ("Time (s)", K / rate, True),
        "milliseconds": ("milliSec", 1000 * K / rate, True),
        "hundredths": ("Time (1/100 s)", 100 * K / rate, True),
        "dates": ("date", dates.strftime("%Y-%m-%d %H:%M:%S.%f GMT+0100"), True),
        "stopwatch": ("time", dates.strftime("%M:%S" if rate == 1 else "%M:%S.%f"), True),
        "counter": ("index", K, False),
        "measurement": ("m/s", WIND, False),
    }[kind]


@settings(max_examples=120)
@given(
    rate=st.sampled_from([1, 4, 50, 250]),
    kind=st.sampled_from(
        ["seconds", "milliseconds", "hundredths", "dates", "stopwatch", "counter", "measurement"]
    ),
    statement=st.sampled_from(["", "# fs = {0} Hz", "Sample rate:|{0}|{0}", "Interval=|{1} s"]),
    quirks=st.sets(
        st.sampled_from(["title", "gains", "counts", "keyed", "quotes", "gzip", "wrong rate"])
    ),
    separator=st.sampled_from(",;\t"),
)
def test_a_series_comes_back_or_a_flag_is_named(
    tmp_path_factory, rate, kind, statement, quirks, separator
):
    name, cells, is_clock = time_column(kind, rate)
    misstated = "wrong rate" in quirks and is_clock and bool(statement)
    stated = rate * (3 if misstated else 1)
    header = f"'{name}'|'y'|'z'" if "quotes" in quirks else f"{name}|y|z"
    lines = ["Recorder 7, ward B"] if "title" in quirks else []
    lines += [statement.format(stated, 1 / stated)] if statement else []
    lines += ["Range=|10|10", "UnitName=|mV|V"] if "keyed" in quirks else []
    lines += [header, "Gain:|2|2"] if "gains" in quirks else [header]
    lines += [f"|{COUNT}|{COUNT}"] if "counts" in quirks else []
    content = "\n".join([*lines, rows(cells, Y, -Y, separator="|")]).replace("|", separator)
    path = tmp_path_factory.getbasetemp() / "mixture.txt"
    path.write_bytes(gzip.compress(content.encode()) if "gzip" in quirks else content.encode())

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", FitWarning)
            found = unpack(read(path, "y"), time_unit="s")
    except (ValueError, FitWarning) as error:
        complaint = str(error)
    else:
        np.testing.assert_array_equal(found.values, Y)
        np.testing.assert_allclose(found.t - found.t[0], K / rate, atol=1e-9)
        return
    assert any(flag in complaint for flag in ("--fs", "--time", "--clock"))
    # Only a file that leaves doubt may be refused.
    assert misstated or not (is_clock or statement) or (kind, rate) == ("stopwatch", 1)


@pytest.mark.parametrize(
    ("comments", "unit"),
    [
        ("# Units:= mV\n# Labels:= left\tright\n", "mV"),
        ("% Columns: left, right\n% Units: V, mmHg\n", "mmHg"),
        ("# Column 1: left\n# Column 2: right (g)\n", "g"),
        ("# Name: Ann Lee\n# Channels: 2\n# Channel names = left right\n", None),
    ],
)
def test_names_and_units_in_comments_are_kept(saved, comments, unit):
    series = read(saved(f"# fs = 50\n{comments}" + rows(-Y, Y, separator="\t")), "right")
    np.testing.assert_array_equal(series, Y)
    assert series.attrs.get("units") == unit


def test_a_bids_sidecar_gives_the_rate_names_and_units(saved):
    path = saved(gzip.compress(rows(-Y, Y, separator="\t").encode()), "sub-1_physio.tsv.gz")
    fields = {"SamplingFrequency": 50, "StartTime": -2.5, "Columns": ["cardiac", "breath"]}
    saved(json.dumps(fields | {"breath": {"Units": "mV"}}), "sub-1_physio.json")
    series = read(path, "breath")
    np.testing.assert_allclose([series, series["time"]], [Y, K / 50 - 2.5])
    assert (series.attrs["units"], read(path, 1).name) == ("mV", "cardiac")
    saved(json.dumps(fields | {"Columns": ["cardiac"]}), "sub-1_physio.json")
    with pytest.warns(FitWarning, match="names 1 columns, but the file has 2"):
        read(path, 2)

    saved('{"SamplingFrequency": 50}', "sub-1_motion.json")
    saved("name\tunits\nhip_x\tm\nhip_y\tmm\n", "sub-1_channels.tsv")
    series = read(saved(rows(-Y, Y, separator="\t"), "sub-1_motion.tsv"), "hip_y")
    assert (series.attrs["units"], float(series["time"][1])) == ("mm", 0.02)


@pytest.mark.parametrize("heads", ["ZT{}", "{}h", "t{}", "{}", "day_{}", "2024-01-{:02}", None])
def test_a_series_in_each_row_is_refused_as_such(saved, heads):
    hours = 1 + 2 * np.arange(12) if heads else np.arange(100)
    values = np.cos(hours / 4 + np.random.default_rng(0).uniform(0, 6, (30, 1)))
    table = pd.DataFrame(
        values, [f"gene{k}" for k in range(30)], list(map(str(heads).format, hours))
    )
    path = saved(table.rename_axis("probe").to_csv(header=bool(heads), index=bool(heads)))
    with pytest.raises(ValueError, match=r"series in each row.*--matrix columns"):
        read(path, 3, fs=1)
    if heads == "ZT{}":
        np.testing.assert_allclose(read(path, 3, fs=1, matrix="columns"), values[:, 1])


@pytest.mark.parametrize("names", ["T{}", "ch{}", "{}"])
def test_many_channels_are_not_taken_for_times(saved, names):
    values = Y[:, None] * np.linspace(1, 2, 64)
    table = pd.DataFrame(values, columns=[names.format(k + 1) for k in range(64)])
    assert read(saved(table.to_csv(index=False, header=names != "{}")), 1, fs=1).size == COUNT


@pytest.mark.parametrize("header", ["fs = 2\n", "fs = 2\ntime,y\n", "Interval= 0.5 s\n,y\n"])
def test_a_spreadsheets_day_numbers_beside_a_rate_are_the_times(saved, header):
    index = K + 9 * (K > 20)
    series = read(saved(header + rows(np.round(45352.5 + index / 2 / 86400, 9), Y)))
    np.testing.assert_array_equal(series[index], Y)
    np.testing.assert_allclose(np.diff(series["time"]), 0.5, rtol=1e-5)


def test_a_fractional_rate_row_is_no_sample(saved):
    path = saved("1700000000\n0.25\n" + rows(Y))
    np.testing.assert_array_equal(read(path, fs=0.25), Y)
    np.testing.assert_array_equal(read(path, fs=4), [0.25, *Y])
    series = read(saved("1700000000,1700000000\n0.25,0.25\n" + rows(Y, -Y)), 1)
    np.testing.assert_array_equal([series, series["time"]], [Y, 4 * K])

"""Every row of data in a text file is one sample, at its own place and under its own name."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import pm_cgpr as cg
from pm_cgpr.io.reading import read_columns

pytestmark = pytest.mark.filterwarnings("error::pm_cgpr.errors.FitWarning")
COUNT = 60
Y = np.round(np.sin(np.arange(COUNT) + 1), 4)


def table(header, cells, separator=","):
    """`cells` gives those of a row from its number and its sample."""
    rows = [header, *(cells(k, x) for k, x in enumerate(Y))]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows if row)


@pytest.mark.parametrize("separator", [",", "\t", ";", " "])
@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize(
    "notes",
    [
        dict.fromkeys(range(20, 30), '"'),
        dict.fromkeys(range(20, 23), '"'),
        {20: '"open', 40: 'closed"'},
        {20: '"open', 21: 'closed"'},
        {20: '"never_closed'},
    ],
)
def test_a_stray_quote_costs_no_sample(saved, notes, is_first, separator):
    order = slice(None, None, -1 if is_first else 1)
    content = table(["y", "note"][order], lambda k, x: [x, notes.get(k, "a")][order], separator)
    with pytest.warns(cg.FitWarning, match="Line 22 opens a quote"):
        np.testing.assert_array_equal(cg.read(saved(content), "y", fs=10), Y)


def test_ditto_marks_cost_no_row_that_is_a_gap_or_longer_than_the_rest(saved):
    def cells(k, x):
        return ["n/a", "n/a", '"'] if k in (8, 9) else [7, x, '"'][: 2 + (k in (20, 21))]

    with pytest.warns(cg.FitWarning, match="Line 10 opens a quote"):
        series = cg.read(saved(table(["x", "y", "note"], cells)), "y", fs=10)
    np.testing.assert_array_equal(series, np.where(np.isin(range(COUNT), (8, 9)), np.nan, Y))


def test_two_ditto_marks_in_a_row_shift_no_column(saved):
    content = table("abyz", lambda k, x: [*('""' if k == 9 else "pq"), x, -x])
    with pytest.warns(cg.FitWarning, match="Line 11 opens a quote"):
        np.testing.assert_array_equal(cg.read(saved(content), "y", fs=10), Y)


NOTE = st.text('ab #%"\n,;', max_size=8).filter(lambda x: not re.match("[#%]+ ", x))


@settings(max_examples=150)
@given(
    notes=st.dictionaries(st.integers(1, COUNT - 2), NOTE, max_size=12),
    place=st.integers(0, 2),
    separator=st.sampled_from(",;\t"),
)
def test_any_notes_that_the_csv_module_writes_cost_no_sample(
    tmp_path_factory, notes, place, separator
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    for note, *row in [("note", "y", "z"), *((notes.get(k, "a"), x, 7) for k, x in enumerate(Y))]:
        writer.writerow([*row[:place], note, *row[place:]])
    (path := tmp_path_factory.getbasetemp() / "notes.csv").write_text(text.getvalue())
    np.testing.assert_array_equal(cg.read(path, "y", fs=10), Y)


@pytest.mark.parametrize("cell", ["#WERT!", "#¡VALOR!", "#SPILL!", "########", "#1", "%a", "#N/B"])
@pytest.mark.parametrize("rows", [range(20, 30), range(5), range(55, 60)])
@pytest.mark.parametrize("usual", ["1", "left"])
def test_a_row_that_begins_like_a_comment_keeps_its_sample(saved, cell, rows, usual):
    content = table("ay", lambda k, x: [cell if k in rows else usual, x])
    np.testing.assert_array_equal(cg.read(saved(content), "y", fs=10), Y)


def test_every_row_may_have_a_label_with_a_mark(saved):
    content = table(["id", "y"], lambda k, x: [f"#{k}", x])
    np.testing.assert_array_equal(cg.read(saved(content), "y", fs=10), Y)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("y", lambda k, x: ["#WERT!" if k == 7 else x]),
        ("y", lambda k, x: ["######" if k == 7 else x]),
        ("y", lambda k, x: ["#" * (k == 7) + str(x)]),
        ("ay", lambda k, x: ["#1", ""] if k == 7 else [1, x]),
        ("ay", lambda k, x: ["######"] * 2 if k == 7 else [1, x]),
        ("ay", lambda k, x: ["# " * (k == 7) + "3", x]),
        ("ty", lambda k, x: ["#" * (k == 7) + str(k / 10), x]),
    ],
)
def test_a_sample_that_is_spoilt_or_commented_out_is_a_gap(saved, header, cells):
    series = cg.read(saved(table(header, cells)), "y", fs=10)
    np.testing.assert_array_equal(series, np.where(np.arange(COUNT) == 7, np.nan, Y))


def test_a_comment_that_could_be_a_labelled_row_is_warned_of(saved):
    path = saved(table(["id", "y"], lambda k, x: ["# left" if k == 7 else "left", x]))
    with pytest.warns(cg.FitWarning, match="Line 9 is taken for a sample"):
        assert cg.read(path, "y", fs=10).size == COUNT


def test_remarks_above_and_below_the_rows_are_no_samples(saved):
    def with_remark(remark):
        header, rows = table("ay", lambda k, x: [1, x]).split("\n", 1)
        return saved(f"{header}\n{remark}\n{rows}#checksum,991\n#count,60\n")

    np.testing.assert_array_equal(cg.read(with_remark("#gain,10"), "y", fs=10), Y)
    with pytest.warns(cg.FitWarning, match="Line 2 has the shape of data"):
        np.testing.assert_array_equal(cg.read(with_remark("#odd,10"), "y", fs=10), Y)


def test_comments_among_the_rows_are_no_samples(saved):
    lines = table("ay", lambda k, x: [1, x]).splitlines()
    lines[9:9] = ["# eyes closed, 5", '# he said "stop', "##########", "#"]
    np.testing.assert_array_equal(cg.read(saved("\n".join(lines)), "y", fs=10), Y)


@pytest.mark.parametrize("missing", ["n/a", "#N/A", "#WERT!", "-", "?", "NaN"])
@pytest.mark.parametrize("header", ["xy", ""])
@pytest.mark.parametrize("separator", [",", "\t"])
def test_leading_gaps_keep_their_places(saved, missing, header, separator):
    content = table(header, lambda k, x: [missing] * 2 if k < 9 else [7, x], separator)
    expected = np.where(np.arange(COUNT) < 9, np.nan, Y)
    np.testing.assert_array_equal(cg.read(saved(content), 2, fs=10), expected)


def test_labelled_rows_may_begin_without_values(saved):
    content = table(["id", "y"], lambda k, x: [f"P{k}", "" if k < 9 else x])
    assert cg.read(saved(content), "y", fs=10).notnull().argmax("time") == 9


@pytest.mark.parametrize("separator", [",", "\t"])
def test_empty_rows_are_never_dropped_in_silence(saved, separator):
    frame = pd.DataFrame({"x": 7.0, "y": Y})
    for gaps, told in ((slice(0, 8), cg.FitWarning), (slice(20, 28), ValueError)):
        holed = frame.copy()
        holed.iloc[gaps] = np.nan
        path = saved(holed.to_csv(sep=separator, index=False))
        with pytest.raises(told, match="--empty-rows gap"):
            cg.read(path, "y", fs=10)
        np.testing.assert_array_equal(cg.read(path, "y", fs=10, empty_rows="gap"), holed["y"])


def test_leading_rows_of_a_code_are_no_header(saved):
    path = saved(table("xy", lambda k, x: ["ERR" if k < 9 else 7, "ERR" if k < 9 else x]))
    with pytest.raises(ValueError, match="Line 2 has 'ERR' in column 'y'"):
        cg.read(path, 2, fs=10)


def test_a_label_that_repeats_is_no_total(saved):
    path = saved(table(["stage", "y"], lambda k, x: ["end" if k > 40 else "start", x]))
    np.testing.assert_array_equal(cg.read(path, "y", fs=10), Y)


@pytest.mark.parametrize(
    ("header", "separator", "name"),
    [
        ("#,Level,CO2", ",", "CO2"),
        ("My logger\n#,Level,CO2", ",", "CO2"),
        ("My logger,,\n#,Level (hh:mm),CO2", ",", "CO2"),
        ("% O2;Level (a:b);CO2", ";", "CO2"),
        ("Run 7\n%O2\tLevel\tCO2", "\t", "CO2"),
        ("# Level CO2", " ", "CO2"),
        ("Run 7\n# n Level CO2", " ", "CO2"),
        ("n   Level   CO2   |", " ", "CO2"),
        ("| n Level CO2 |", " ", "CO2"),
        ('n,"Level\n(mV)","CO2\nin room 2\n(ppm)"', ",", "CO2 in room 2 (ppm)"),
        ('"Row\nnumber";Level;"CO2\r\n(ppm)"', ";", "CO2 (ppm)"),
        ('"A title\nn,Level,CO2', ",", "CO2"),
    ],
)
def test_a_header_names_the_columns(saved, header, separator, name):
    series = cg.read(saved(table([header], lambda k, x: [k, 7, x], separator)), 3, fs=10)
    assert series.name == name
    np.testing.assert_array_equal(series, Y)


def in_lines(values, width, title=""):
    lines = (
        " ".join(f"{x:.5E}" for x in values[k : k + width]) for k in range(0, len(values), width)
    )
    return title + "\n".join(lines)


@pytest.mark.parametrize("width", [2, 5, 8, 10])
@pytest.mark.parametrize("frequency", [0.3, 1.5, 7, 21])
def test_a_record_with_several_samples_to_a_line_is_refused(saved, width, frequency):
    rng, t = np.random.default_rng(width), np.arange(2003) / 50
    y = np.cos(2 * np.pi * frequency * t) + 0.02 * frequency * rng.normal(size=t.size)
    with pytest.raises(ValueError, match=f"2003 samples, written {width} to a line"):
        cg.read(saved(in_lines(y, width, "Shaking\n")), 1, fs=50)


def test_a_stated_count_tells_it_for_noise_too(saved):
    y = np.random.default_rng(0).normal(size=500)
    path = saved(in_lines(y, 5, "NPTS=  500, DT= .02 SEC\n"))
    with pytest.raises(ValueError, match=r"5 to a line.*--matrix columns"):
        cg.read(path, 1, fs=50)
    np.testing.assert_allclose(cg.read(path, 1, fs=50, matrix="columns"), y[::5], rtol=1e-4)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    count=st.sampled_from([20, 100, 2000]),
    width=st.integers(2, 8),
    shared=st.sampled_from([0, 1, 30]),
    memory=st.sampled_from([0, 0.5, 0.99]),
)
def test_channels_are_not_taken_for_such_a_record(
    tmp_path_factory, seed, count, width, shared, memory
):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(count, width)) + shared * rng.normal(size=(count, 1))
    path = tmp_path_factory.getbasetemp() / "channels.txt"
    np.savetxt(path, signal.lfilter([1], [1, -memory], noise, axis=0))
    assert len(read_columns(path, fs=50)) == width


def test_three_phases_are_three_channels(saved):
    phases = np.cos(np.arange(500)[:, None] / 5 + 2 * np.pi / 3 * np.arange(3))
    assert cg.read(saved(in_lines(phases.ravel(), 3)), 1, fs=50).size == 500


DATES = pd.date_range("2011-05-01 03:00", periods=COUNT, freq="3h").delete(range(20, 31))


@pytest.mark.parametrize(
    "twin",
    [
        {"Time": DATES.strftime("%H:%M")},
        {"UTC time": (DATES - pd.Timedelta("2h")).strftime("%Y-%m-%d %H:%M")},
        {"Elapsed time (min)": (DATES - DATES[0]).total_seconds() / 60},
        {"timestamp": (DATES - pd.Timestamp(0)).total_seconds()},
    ],
)
def test_a_clock_that_is_given_twice_is_one_clock(saved, twin):
    frame = pd.DataFrame({"Date/Time": DATES, "y": Y[: len(DATES)], **twin})
    series = cg.read(saved(frame.to_csv(index=False)), "y").dropna("time")
    np.testing.assert_array_equal(series["time"], DATES)


def test_clocks_that_drift_apart_need_a_flag(saved):
    frame = pd.DataFrame({"time (s)": np.arange(COUNT), "elapsed (s)": 0, "y": Y})
    frame.insert(1, "unix time", 1.7e9 + 1.1 * np.arange(COUNT))
    with pytest.raises(ValueError, match="Several columns may be the times"):
        cg.read(saved(frame.to_csv(index=False)), "y")

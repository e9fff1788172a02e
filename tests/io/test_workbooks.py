"""Sheets give what their cells show, or say why they cannot."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

import pm_cgpr as cg

pytestmark = pytest.mark.filterwarnings("error::pm_cgpr.errors.FitWarning")
Y = np.round(np.sin(np.arange(72) + 1), 4)


def workbook(path, rows, formats=(), epoch=WINDOWS_EPOCH):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for k, row in enumerate(rows):
        book.active.append(row)
        for column, shown in enumerate(formats):
            book.active.cell(k + 1, column + 1).number_format = shown
    book.save(path)
    return path


def with_stored(path, value):
    """As if a program had calculated each formula =x*1, to `value(x)`."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            stored = re.sub(
                r"<f>(.*?)\*1</f><v ?(/>|></v>)", lambda x: f"<f>1</f><v>{value(x[1])}</v>", text
            )
            archive.writestr(name, stored)
    return path


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize("shown", ["h:mm", "hh:mm:ss", "[$-en-US]h:mm AM/PM", "[h]:mm"])
def test_times_run_on_past_midnight(tmp_path, epoch, shown):
    rows = [["Time", "y"], *([(22 + k) / 24, x] for k, x in enumerate(Y))]
    series = cg.read(workbook(tmp_path / "a.xlsx", rows, [shown], epoch))
    np.testing.assert_allclose([series, series["time"]], [Y, 3600 * (22 + np.arange(72))])


def test_hours_that_end_at_24_follow_their_date(tmp_path):
    days = [datetime.date(2024, 1, 1 + k // 24) for k in range(72)]
    rows = [["Date", "Time", "y"], *([days[k], (k % 24 + 1) / 24, x] for k, x in enumerate(Y))]
    series = cg.read(workbook(tmp_path / "a.xlsx", rows, ["yyyy-mm-dd", "h:mm"]))
    np.testing.assert_array_equal(series["time"], np.datetime64("2024-01-01T01") + np.arange(72))


def test_dates_in_1900_stay_dates(tmp_path):
    rows = [["Date", "y"], *([datetime.date(1900, 1, 1 + k), x] for k, x in enumerate(Y[:30]))]
    series = cg.read(workbook(tmp_path / "a.xlsx", rows))
    np.testing.assert_array_equal(series["time"], np.datetime64("1900-01-01") + np.arange(30))


@pytest.mark.parametrize("name", [632.8, 1.234, 0.5, -7.25])
def test_a_decimal_number_names_its_column_as_in_text(tmp_path, name):
    rows = [["Time (s)", 99.5, name], *([k, 0, x] for k, x in enumerate(Y))]
    series = cg.read(workbook(tmp_path / "a.xlsx", rows), str(name))
    assert series.name == str(name)
    np.testing.assert_array_equal(series, Y)


@pytest.mark.parametrize("formulas", [range(30, 72), range(72), range(5), [40]])
@pytest.mark.parametrize("has_times", [True, False])
def test_a_formula_gives_its_stored_value_or_is_refused(tmp_path, formulas, has_times):
    rows = [["y", "t"], *([f"={x}*1" if k in formulas else x, k] for k, x in enumerate(Y))]
    rows, path = [row[: 1 + has_times] for row in rows], tmp_path / "a.xlsx"
    message = f"Line {formulas[0] + 2} has a formula in column 'y'"
    with pytest.raises(ValueError, match=message):
        cg.read(workbook(path, rows), fs=1)
    with pytest.raises(ValueError, match=message):
        cg.read(with_stored(workbook(path, rows), lambda _: 0), fs=1)
    np.testing.assert_array_equal(cg.read(with_stored(workbook(path, rows), str), fs=1), Y)


def test_formulas_elsewhere_do_not_stop_the_reading(tmp_path):
    rows = [["t", "y", "twice"], *([k, x, f"=B{k + 2}*2"] for k, x in enumerate(Y))]
    path = workbook(tmp_path / "a.xlsx", [*rows, ["Total", "=SUM(B2:B73)"]])
    np.testing.assert_array_equal(cg.read(path, "y"), Y)

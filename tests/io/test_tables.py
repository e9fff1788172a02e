import numpy as np
import pytest

from pm_cgpr.io.tables import SUNSPOTS, read_series


def read(tmp_path, content, column=None, time=None, has_rate=False):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_series(path, column, time, has_rate)


@pytest.mark.parametrize(
    "content",
    [
        "t,y\n0,1.5\n1,\n2,-3\n",
        "0,1.5\n1,NaN\n2,-3",
        "\ufefft;y\r\n0;1.5\r\n1;NA\r\n2;-3\r\n\r\n",
        "t\ty\n0\t1.5\n1\t\n2\t-3\n".encode("utf-16"),
        "# a title, with a comma\nt y\n0 1.5\n\n1  nan\n2 -3\n",
        '"t", "y"\n0, 1.5\n1, \n2, -3e0\n',
    ],
)
def test_plain_tables(tmp_path, content):
    series = read(tmp_path, content)
    np.testing.assert_array_equal(series.times, [0, 1, 2])
    np.testing.assert_array_equal(series.values, [1.5, np.nan, -3])


def test_columns_go_by_name_or_number(tmp_path):
    for column in ("B", "b", "3"):
        series = read(tmp_path, "note,a,B\nx,1,2\ny,3,4\n", column, "a")
        assert (list(series.values), list(series.times)) == ([2, 4], [1, 3])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("t,y\n", {}, "no data"),
        ("y\n1\n2\n", {}, "--fs"),
        ("a,b\n2,1\n1,2\n", {}, "--fs"),
        ("a,b\n1,2\n", {"has_rate": True}, "--column: a, b"),
        ("a,b\n1,2\n", {"column": "c"}, "no column 'c'"),
        ("a,a\n1,2\n", {"column": "a"}, "Several columns"),
        ("t;y\n0;1,5\n1;2\n", {}, "Line 2 has '1,5'"),
        ("y\n1,5\n2,5\n", {"has_rate": True}, "Line 2 has 2 cells"),
        ("y\n1\n\n2\n", {"has_rate": True}, "Line 3 is empty"),
        ("t,µV\n0,1\n".encode("latin-1"), {}, "UTF-8"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)


def test_npy(tmp_path):
    path = tmp_path / "series.npy"
    np.save(path, np.arange(6, dtype="int16").reshape(3, 2))
    assert list(read_series(path, None, None, False).values) == [1, 3, 5]
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(ValueError, match="not a whole"):
        read_series(path, None, None, False)
    np.save(path, np.array([{}, {}]))
    with pytest.raises(ValueError, match="array of numbers"):
        read_series(path, None, None, True)


def test_sunspots_are_all_there():
    series = read_series(SUNSPOTS, None, None, False)
    np.testing.assert_array_equal(series.times, np.arange(1700, 2009))
    assert series.times[series.values.argmax()] == 1957

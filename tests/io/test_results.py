import os

import pandas as pd
import pytest

from pm_cgpr.io.netcdf import write_atomically
from pm_cgpr.io.results import FILES, place_results, write_csv


def test_text_that_looks_like_a_formula_stays_text(tmp_path):
    table = pd.DataFrame({"unit": ["=1+1", "Hz"], "@x": [-1.5, 2]}, index=["+a", "b"])
    write_csv(table, tmp_path / "table.csv", index=True)
    lines = (tmp_path / "table.csv").read_text().splitlines()
    assert lines == [",unit,'@x", "'+a,'=1+1,-1.5", "b,Hz,2.0"]


def writing(text):
    return lambda folder: [(folder / name).write_text(text) for name in FILES]


def test_of_two_runs_into_one_folder_neither_is_lost(tmp_path):
    place_results(tmp_path, writing("first"), overwrite=False)
    with pytest.raises(ValueError, match=r"another run.*other-run-.*--overwrite"):
        place_results(tmp_path, writing("second"), overwrite=False)
    assert {(tmp_path / name).read_text() for name in FILES} == {"first"}
    assert [x.read_text() for x in tmp_path.glob("other-run-*/*")] == ["second"] * len(FILES)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_a_file_that_is_replaced_keeps_its_mode(tmp_path):
    place_results(tmp_path, writing("first"), overwrite=False)
    for name in FILES:
        (tmp_path / name).chmod(0o640)
    place_results(tmp_path, writing("second"), overwrite=True)
    write_atomically(tmp_path / "fit.nc", b"third")
    assert {(tmp_path / name).stat().st_mode & 0o777 for name in FILES} == {0o640}
    assert [(tmp_path / name).read_text() for name in FILES[-2:]] == ["second", "third"]

import pandas as pd

from pm_cgpr.io.results import write_csv


def test_text_that_looks_like_a_formula_stays_text(tmp_path):
    table = pd.DataFrame({"unit": ["=1+1", "Hz"], "@x": [-1.5, 2]}, index=["+a", "b"])
    write_csv(table, tmp_path / "table.csv", index=True)
    lines = (tmp_path / "table.csv").read_text().splitlines()
    assert lines == [",unit,'@x", "'+a,'=1+1,-1.5", "b,Hz,2.0"]

"""The model scripts and the notebooks run, with few draws."""

import runpy
from pathlib import Path

import nbclient
import nbformat
import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
FINDINGS = {
    "single_recording": lambda names: names["coverage"] > 0.7,
    "hierarchical_trials": lambda names: names["lower"] > 1.5,
    "compare_kernels": lambda names: (
        len(names["by_arviz"]) == 3 and names["table"]["difference"].min() > -10
    ),
    "chirp": lambda names: names["error"] < 0.2,
    "spike_counts": lambda names: names["cosine"] > 0.8,
}


@pytest.fixture(autouse=True)
def few_draws(monkeypatch, tmp_path, path, request):
    if "PM_CGPR_DATA" in path.read_text():
        monkeypatch.setenv("PM_CGPR_DATA", str(request.getfixturevalue("recordings").resolve()))
    monkeypatch.setenv("PM_CGPR_DRAWS", "60")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("path", sorted(ROOT.glob("models/*.py")), ids=lambda path: path.stem)
def test_model_script(path):
    assert FINDINGS[path.stem](runpy.run_path(str(path), run_name="__main__"))


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    nbclient.execute(notebook, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)

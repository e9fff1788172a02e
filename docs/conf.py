"""Settings of the site. Its source is the whole repository, so that links work in both."""

import logging
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import pm_cgpr

logging.disable(logging.INFO)  # the theme turns on every library's chatter

project, release = "pm_cgpr", pm_cgpr.__version__
copyright = "The pm_cgpr developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks
nb_merge_streams = True
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give shapes, which say more
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme, html_title = "furo", "pm_cgpr"
html_math_renderer = "mathml"  # browsers draw it themselves, so the site works offline
html_static_path, html_css_files = ["site.css"], ["site.css"]

SIDEBAR = {
    "Tutorials": [
        "notebooks/frequency_uncertainty",
        "notebooks/hierarchical_trials",
        "notebooks/find_rhythms",
        "notebooks/cycles",
        "notebooks/tracking",
        "notebooks/ring_down",
        "notebooks/compare_kernels",
        "notebooks/workflow",
        "docs/hilbert",
    ],
    "Guides": [
        "docs/interface",
        "docs/checks",
        "docs/modulation",
        "docs/studies",
        "docs/trials",
        "docs/rhythms",
        "docs/cycles",
        "docs/tracking",
        "docs/comparison",
        "docs/own_kernel",
        "docs/likelihoods",
        "docs/files",
        "docs/channels",
    ],
    "Methods and evidence": [
        "docs/model",
        "docs/trust",
        "docs/benchmarks",
        "docs/solvers",
        "notebooks/sweep",
        "notebooks/paper",
    ],
    "Look-up": ["docs/reference", "docs/glossary", "docs/format", "CHANGELOG", "docs/development"],
}


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    """Here, and not in the README, which must stay plain Markdown."""
    if page != root_doc:
        return
    for caption, pages in SIDEBAR.items():
        source[0] += "\n".join(
            ["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""]
        )


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def write_math(writer: HTML5Translator, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", add_index)

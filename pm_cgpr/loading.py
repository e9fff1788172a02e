"""Loading a saved result."""

import os
from pathlib import Path
from typing import Any

from pm_cgpr.io.netcdf import read_header
from pm_cgpr.results.base import restored
from pm_cgpr.spectra.rhythms import Rhythms
from pm_cgpr.studies.study import Study

_KINDS = {x.kind: x for x in (Study, Rhythms)}


def load(path: str | os.PathLike, *, progressbar: bool = True) -> Any:
    """Open a result that its `save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path
    progressbar : bool
        Whether its bands and plots may show their progress. A fit that was made with
        ``progressbar=False`` stays quiet.

    Returns
    -------
    Fit, Study or Rhythms
        It gives the same bands, plots and comparisons, without sampling again.

    Examples
    --------
    >>> import numpy as np, pm_cgpr as cg
    >>> y = np.cos(0.6 * np.arange(200)) + np.random.default_rng(0).normal(0, 0.5, 200)
    >>> fit = cg.fit(y, fs=100, noise="white", progressbar=False)
    >>> fit.save("fit.nc")
    >>> cg.load("fit.nc").summary().equals(fit.summary())
    True
    """
    content, name = Path(path).expanduser().read_bytes(), str(path)
    if kind := read_header(content, name).specification.get("kind"):
        if kind not in _KINDS:
            raise ValueError(
                f"{name} holds a result of the kind {kind!r}, from a newer pm_cgpr: upgrade it."
            )
        return restored(_KINDS[kind], content, name)

    from pm_cgpr.results.fit import from_bytes  # only a fit needs PyMC

    return from_bytes(content, name, None if progressbar else False)

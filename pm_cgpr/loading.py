"""Loading a saved fit."""

import os
from pathlib import Path

from pm_cgpr.results.fit import Fit, from_bytes


def load(path: str | os.PathLike, *, progressbar: bool = True) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path
    progressbar : bool
        Whether its bands and plots may show their progress. A fit that was made with
        ``progressbar=False`` stays quiet.

    Returns
    -------
    Fit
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
    return from_bytes(Path(path).read_bytes(), str(path), None if progressbar else False)

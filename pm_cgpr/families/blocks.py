"""What the sampler should know of a model's variables."""

from dataclasses import replace

import numpy as np

from pm_cgpr.inference.modes import Search
from pm_cgpr.priors.hyperpriors import RHYTHM, Priors


def with_blocks(search: Search, priors: Priors) -> Search:
    """A block for each rhythm and for the background, in each condition or subject.

    Effects and time courses tie the rhythms' variables together, and then all are one block.
    """
    density, blocks, central = search.density, dict[tuple, list[int]](), []
    local, every = set(density.local.ravel()), np.arange(density.size)
    places = {x: np.atleast_1d(every[density.places[x]]) for x in density.names}
    places = {label: own for label, own in places.items() if own[0] not in local}
    is_tied = any(label not in priors.sources for label in places)
    for label, own in places.items():
        name, band = priors.sources.get(label, ("", None))
        is_background = bool(name) and band is None
        for entry, place in enumerate(own):
            key = (band, density.dims[label], entry) if is_background or not is_tied else ()
            blocks.setdefault(key, []).append(place)
        if name in (*RHYTHM, "excess_cycles"):
            central += list(own)
    return replace(search, blocks=[np.array(x) for x in blocks.values()], central=central)

"""Draws for the bands of a very long even recording, which its stretches share work on.

A draw is the posterior mean plus a deviation that does not depend on the data. Far from the ends,
the mean is a convolution, and the deviation has the same distribution in every stretch. So one set
of deviations serves them all. Each time's band is exact; curves across stretches would not be.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import fft

from pm_cgpr.cov.numeric import Point
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.threads import in_threads

_AT_ONCE = 4  # points


class Stretches:
    """Each has `size` samples, of which `margin` at either end only inform the rest."""

    def __init__(
        self,
        posterior: Posterior,
        points: Sequence[Point],
        *,
        size: int,
        margin: int,
        rng: np.random.Generator,
    ) -> None:
        self._y, self._inner = posterior.y_at({})[0], slice(margin, size - margin)
        self._size, self.length = size, size - 2 * margin
        self._level, whole = self._y.mean(), slice(size)
        shape = posterior.signal_count, 2, len(points)
        # Single precision halves the memory, and is ample for what varies between draws.
        self._deviations = np.empty((*shape, self.length), np.complex64)
        self._responses = np.empty((*shape, size), complex)

        def keep(batch: slice, paths: list[np.ndarray]) -> None:
            self._deviations[:, :, batch] = paths

        def respond(index: int) -> None:
            response = np.roll(posterior.response(points[index], whole), -(size // 2), axis=-1)
            self._responses[:, :, index] = fft.fft(response)

        t, level = posterior.t[self._inner], np.full(size, self._level)
        list(posterior.draw(points, t, keep, rng, within=whole, y=level))
        list(in_threads(respond, range(len(points))))

    def draw(self, first: int, keep: Callable[[slice, list[np.ndarray]], None]) -> Iterator[None]:
        """As `Posterior.draw`, at the `length` samples from `first` on."""
        start, count = first - self._inner.start, self._responses.shape[2]
        spectrum = fft.fft(self._y[start : start + self._size] - self._level)

        def work(batch: slice) -> range:
            means = fft.ifft(self._responses[:, :, batch] * spectrum, overwrite_x=True)
            keep(batch, list(means[..., self._inner] + self._deviations[:, :, batch]))
            return range(count)[batch]

        batches = [slice(k, k + _AT_ONCE) for k in range(0, count, _AT_ONCE)]
        return (None for done in in_threads(work, batches) for _ in done)

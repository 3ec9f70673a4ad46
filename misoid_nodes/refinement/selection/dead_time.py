"""An input's search for a dead time that is longer than the pilot models reach.

What a late input leaves in the residual, any input that moves with it can claim too. So a claim
is tried before it counts: the next pilot model gives the input the claimed lags beside its old
ones, and the fleet's joint solution shows which of the two it needs.
"""

from __future__ import annotations

import numpy as np

from ...estimation.arrays import Floats, fast_size, lag_one, ratio
from ...models.responses import REACH, correlation_time
from ..data.view import View, regress

LONGEST_DELAY = 512
_SHORT_DELAY = 3  # Every pilot model covers a dead time of this many samples.
_CLEAR = 20.0


class Locator:
    """Follows one input through the pilot models that look for dead times."""

    def __init__(self, dead_time: int) -> None:
        self.dead_time = dead_time
        """A long dead time that has stood its trial, or 0."""
        self._claim: int | None = None
        self._refuted: set[int] = set()

    def lags(self, order: int) -> list[range]:
        """Return the input's lags in a pilot model: any claimed ones, and then the others."""
        usual = _lags_around(self.dead_time, order)
        if self._claim is None:
            return [usual]
        claimed = _lags_around(self._claim, order)
        others = [lag for lag in usual if lag not in claimed]
        return [claimed, range(others[0], others[-1] + 1)] if others else [claimed]

    def review(self, view: View, parts: Floats) -> bool:
        """Take the response that each of ``lags`` gave, and return whether the lags change."""
        if self._claim is not None:
            if np.linalg.norm(view.through(parts), axis=1).argmax() == 0:
                self.dead_time = self._claim
            else:
                self._refuted.add(self._claim)
            self._claim = None
            return True
        found = _likely_dead_time(view, parts[0])
        if found != self.dead_time and found not in self._refuted:
            self._claim = found
        return self._claim is not None


def _lags_around(dead_time: int, order: int) -> range:
    first = max(dead_time - order // 3, 0)
    return range(first, first + order + 1)


def _likely_dead_time(view: View, response: Floats) -> int | None:
    """Return a long dead time, if one lag behind it explains more than the response does."""
    target, signal = view.residual + view.through(response), view.signal
    pole, longest = np.clip(lag_one(view.residual), 0.0, 0.9), min(len(view) // 4, LONGEST_DELAY)
    lags, size = np.arange(REACH - longest), fast_size(len(signal))
    spectrum = np.fft.rfft(view.scattered(np.append(0.0, view.whitened(target, pole))), size)
    best = (0.0, 0, 0.0)
    for span in 2.0 ** np.arange(-1, 7):
        # Every dead time at once, as the correlation of the target with the filtered input.
        filtered = view.filtered(np.convolve(np.exp(-lags / span), [1.0, -pole])[:-1])
        filtered -= filtered[view.rows].mean()
        products = np.fft.irfft(spectrum * np.fft.rfft(filtered).conj(), size)[: longest + 1]
        scores = ratio(products**2, np.sum(filtered[view.rows] ** 2))
        best = max(best, (float(scores.max()), int(scores.argmax()), span))
    _, delay, span = best
    if delay <= _SHORT_DELAY:
        return None
    near = np.exp(-lags / (span * np.array([[0.5], [1.0], [2.0]])))
    left = regress(view.through(np.pad(near, ((0, 0), (delay, 0)))), target)[1]
    saved = view.residual @ view.residual - left @ left
    return delay if saved > _CLEAR * np.mean(left**2) * correlation_time(left) else None

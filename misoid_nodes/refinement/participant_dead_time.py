"""An input's search for a dead time that is longer than the pilot models reach."""

from __future__ import annotations

import numpy as np

from ..estimation.arrays import Floats, fast_size, lag_one, ratio
from .participant_view import View, regress
from .responses import REACH, correlation_time

LONGEST_DELAY = 512
_SHORT_DELAY = 3  # Every pilot model covers a dead time of this many samples.
_CLEAR = 20.0


def dead_time(view: View, response: Floats) -> int | None:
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

"""Looking in the residual for a late or slow effect, and bounding those that could hide there.

Every first-order lag of a few time constants is tried behind every dead time, all at once, as a
cross-correlation. Its standard error comes from the two signals' spectra, so coloured noise counts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Flags, Floats, convolved, fast_size
from ...models.responses import REACH
from ..data.view import clearly_explained

_LATEST, _SLOWEST = 4, 16  # The record is this many of the longest dead time, and time constant.
_TIME_CONSTANTS = 5
_FREEDOM = 9  # The best of some thousand tries fits by chance as so many columns would.


class Scan(NamedTuple):
    """What the residual shows of effects that begin within ``horizon`` samples."""

    horizon: int
    hidden: float
    """The largest gain that such an effect could have, at 95%."""
    gain: float = 0.0
    """That of the clearest one, if any is clear."""
    lasts: int = 0
    """The lag by which that one has died away."""


def scan(signal: Floats, residual: Floats, used: Flags, taps: int = 0) -> Scan:
    """Return what the residual in the ``used`` samples owes to a signal that is aligned with it.

    An effect that lies mostly within the ``taps`` is a misfit of the filter, and does not count.
    """
    first, count = int(used.argmax()), int(np.count_nonzero(used))
    horizon = min(count // _LATEST, 2 * REACH)
    signal, left = (each[first:] - each[used].mean() for each in (signal, residual))
    left *= used[first:]
    size, lags = fast_size(len(signal) + 4 * horizon), np.arange(-2 * horizon, 2 * horizon + 1)
    moving, noise = np.fft.rfft(signal, size), np.fft.rfft(left, size)
    power, crossed = np.abs(moving) ** 2, moving.conj() * noise
    # From here on only these few lags matter, however long the record is.
    own, cross, chance = (
        np.fft.irfft(each, size)[lags] for each in (power, crossed, np.abs(crossed) ** 2)
    )
    best, hidden = (0.0, 0.0, 0, 1.0), 0.0
    for constant in np.geomspace(0.5, max(min(count / _SLOWEST, REACH), 1), _TIME_CONSTANTS):
        response = _lag(constant, horizon)
        overlap, middle = np.correlate(response, response, "full"), slice(horizon, 3 * horizon + 1)
        energy = overlap @ own[middle] * count / len(signal)
        if not energy > 0:
            return Scan(horizon, np.inf)
        stderr = np.sqrt(abs(overlap @ chance[middle]) / len(signal)) / energy
        gains = np.correlate(cross[2 * horizon :], response, "valid") / energy
        delay = int(np.abs(gains).argmax())
        hidden = max(hidden, abs(gains[delay]) + 2 * stderr)
        best = max(best, (abs(gains[delay]) * np.sqrt(energy), gains[delay], delay, constant))
    _, gain, delay, constant = best
    if delay + constant < taps:
        return Scan(horizon, hidden)
    # The effect that explains most is no part of the noise that it is tested against.
    effect = gain * convolved(signal, np.pad(_lag(constant, horizon), (delay, 0))[:, None])[:, 0]
    effect *= used[first:]
    if not clearly_explained(effect, left - effect, _FREEDOM):
        return Scan(horizon, hidden)
    return Scan(horizon, hidden, gain, delay + round(4 * constant))


def _lag(constant: float, horizon: int) -> Floats:
    response = np.exp(-np.arange(horizon + 1) / constant)
    return response / response.sum()

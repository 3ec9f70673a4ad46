"""One input's part of the output. Every prediction from a finished model is made here."""

from __future__ import annotations

import numpy as np

from ..estimation.arrays import Floats, convolved
from ..estimation.regression import response
from .responses import bridged

_UNKNOWN = 0.01  # The share of an automatic response that may rest on unknown input.


def predict(
    signal: Floats, coefficients: Floats, delay: int, automatic: bool, learned: int = 0
) -> Floats:
    """Return B(q)u, (N,), with NaN where it rests on a gap, or on the time before the start.

    An automatic response has a long, faint tail. Where only that reaches into the unknown, the
    input is taken to have held its value. So it is for lags beyond the record that the response
    was ``learned`` from, if that length is given.
    """
    if not automatic or not len(signal):
        return response(signal, coefficients, delay)
    taps = np.pad(coefficients, (delay, 0))[:, None]
    padded = np.pad(signal, (len(taps), 0), constant_values=np.nan)
    known = bridged(padded)
    part = convolved(known - known[0], taps)[len(taps) :, 0] + known[0] * taps.sum()
    missing = ~np.isfinite(padded)
    unknown = convolved(missing.astype(float), np.abs(taps[: learned or None]))[len(taps) :, 0]
    # The start of a short record of a slow plant is unknown for long, but is all that there is.
    most = max(_UNKNOWN * np.abs(taps).sum(), np.median(unknown)) * (1 + 1e-9)
    return np.where((unknown > most) | missing[len(taps) :], np.nan, part)

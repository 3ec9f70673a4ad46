"""Finding wild readings of the output."""

from __future__ import annotations

import numpy as np

from ..estimation.arrays import Flags, Floats

WILD = 10.0
"""A reading is wild when its residual is this many standard deviations."""

_NEIGHBOURS = 10
_BUSIEST = 50


def wild_readings(output: Floats, residual: Floats) -> Flags:
    """Return which of the samples are wild. Up to 3% of them can be.

    Real residuals have heavy tails that are no fault of the sensor. So a wild one must stand out
    from the record as a whole, from the moments when the prediction moves most (where a linear
    model errs most), and from its neighbours (or the plant has changed).
    """
    size = np.abs(residual - np.median(residual))
    if len(size) < 2 * _NEIGHBOURS:
        return np.zeros(len(size), bool)
    # Each divisor is that quantile of |N(0, 1)|.
    scale = max(np.quantile(size, 0.97) / 2.17, 1e-9 * np.median(np.abs(output)))
    movement = np.abs(np.diff(output - residual))
    if len(movement) > _BUSIEST and movement.any():
        busiest = 1 + np.argpartition(movement, -_BUSIEST)[-_BUSIEST:]
        scale = max(scale, np.quantile(size[busiest], 0.75) / 1.15)
    wild = size > WILD * scale
    suspects = np.flatnonzero(wild)
    if len(suspects):
        padded = np.pad(size, _NEIGHBOURS, mode="reflect")
        around = padded[suspects[:, None] + np.arange(2 * _NEIGHBOURS + 1)]
        wild[suspects] = size[suspects] > WILD * np.median(around, axis=1) / 0.674
    return wild

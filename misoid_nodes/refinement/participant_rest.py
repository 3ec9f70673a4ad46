"""Telling a resting input's jitter from movement.

Jitter is in the measured input but not in the output, so a long enough rest pulls least squares
toward a gain of zero. Refinement therefore sees a resting input as the constant that it is.
"""

from __future__ import annotations

import numpy as np

from ..estimation.arrays import Floats

_STRETCH = 32
_RESTING = 0.08  # Of the input's usual movement.


def activity(series: Floats) -> Floats:
    """Return each input's largest movement within a short stretch, ignoring spikes; (m,)."""
    usable = series.shape[1] // _STRETCH * _STRETCH
    if not usable:
        return np.zeros(len(series))
    # One input at a time: a sorted copy of them all would be as large as a recording.
    ordered = (np.sort(signal[:usable].reshape(-1, _STRETCH)) for signal in series)
    lower, upper = _STRETCH // 4, -_STRETCH // 4 - 1
    return np.array([(each[:, upper] - each[:, lower]).max() for each in ordered]) / 1.35


def remembered_activity(old: Floats, new: Floats) -> Floats:
    """Return the usual movement after a further stretch: it follows driving, but not rest."""
    return np.where(new > _RESTING * old, np.maximum(0.8 * old, new), old)


def without_jitter(series: Floats, usual: Floats) -> Floats:
    """Return ``series``, (m, samples), with every rest replaced by its mean."""
    # The last stretch takes the remainder, so that none is too short to judge.
    starts = np.arange(max(series.shape[1] // _STRETCH, 1)) * _STRETCH
    edges = np.append(starts, series.shape[1])
    means = np.add.reduceat(series, starts, axis=1) / np.diff(edges)
    variances = np.add.reduceat(series**2, starts, axis=1) / np.diff(edges) - means**2
    limits = _RESTING * usual
    resting = variances < limits[:, None] ** 2
    result = series.copy() if resting.any() else series
    for module in np.flatnonzero(resting.any(axis=1)):
        changes = np.flatnonzero(np.diff(resting[module], prepend=False, append=False))
        for start, end in edges[changes].reshape(-1, 2):
            rest = result[module, start:end]
            if rest.std() < limits[module]:  # Otherwise it is a slow movement.
                rest[:] = rest.mean()
    return result

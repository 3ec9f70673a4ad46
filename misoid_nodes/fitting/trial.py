"""A quick fit with no time scale of its own, for comparing many choices of signals.

Each response is piecewise linear between lags that grow by a constant factor, so some twenty
weights reach from one sample to a good part of the record. Every score is on rows left out.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, ratio
from ..identification.responses import from_rest

MOST_INPUTS = 20
"""How many inputs a trial can take and still be quick."""
_FOLDS, _SEGMENTS = 4, 24  # Each fold has segments from all over the record.
_GROWTH = 1.6
_REACH = 1 / 6  # Of the record.
_RIDGE = 1e-7


class Trial:
    """Fits each of the ``outputs``, (k, N), by any of the inputs. Rows with a gap are left out."""

    def __init__(self, inputs: Sequence[Floats], outputs: Floats) -> None:
        shapes = _shapes(_REACH * outputs.shape[1])
        self._each = shapes.shape[1]
        known = np.isfinite(outputs).all(axis=0)
        filtered = [from_rest(signal, shapes).T for signal in inputs]
        columns = _standardised(np.vstack(filtered)[:, known])
        columns = np.vstack([columns, np.full(known.sum(), max(known.sum(), 1) ** -0.5)])
        targets = _standardised(outputs[:, known])
        folds = np.arange(known.sum()) * _SEGMENTS // max(known.sum(), 1) % _FOLDS
        parts = [(columns[:, folds == k], targets[:, folds == k]) for k in range(_FOLDS)]
        self._grams = np.array([own @ own.T for own, _ in parts])
        self._moments = np.array([own @ target.T for own, target in parts])

    def errors(self, inputs: Sequence[int]) -> Floats:
        """Return what these inputs leave of each output's spread, at the length that suits it."""
        errors = [self._errors(inputs, count) for count in range(self._each, 0, -3)]
        return np.minimum(np.min(errors, axis=0), 1.0)

    def _errors(self, inputs: Sequence[int], count: int) -> Floats:
        own = np.array(inputs, int)[:, None] * self._each + np.arange(count)
        used = np.append(own, -1)
        grams, moments = self._grams[:, used[:, None], used], self._moments[:, used]
        others = grams.sum(axis=0) - grams + _RIDGE * np.eye(len(used))
        weights = np.linalg.solve(others, moments.sum(axis=0) - moments)
        explained = np.sum(weights * (2 * moments - grams @ weights), axis=(0, 1))
        return np.sqrt(np.maximum(1 - explained, 0))


def _shapes(longest: float) -> Floats:
    """Return the triangles that each response is a sum of, (lags, shapes)."""
    growing = _GROWTH ** np.arange(np.log(max(longest, 4)) / np.log(_GROWTH))
    knots = np.unique(np.append([0, 1, 2], np.rint(growing)))
    return np.array([np.interp(np.arange(knots[-1]), knots, e) for e in np.eye(len(knots))[:-1]]).T


def _standardised(rows: Floats) -> Floats:
    rows = rows - rows.sum(axis=1, keepdims=True) / max(rows.shape[1], 1)
    return ratio(rows, np.linalg.norm(rows, axis=1, keepdims=True))

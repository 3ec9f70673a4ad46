"""How much each row counts, given its age and the colour of the noise."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...estimation.arrays import Floats, ratio, transposed
from ...estimation.regression import lagged
from ...models.responses import correlation_time
from ...models.rows import AnyRows

MOST_OVERLAP = 8
"""The highest order of a whitener."""
WHITE = np.ones(1)
"""The whitener that changes nothing."""
# Much of a real residual is the model's own error. So a whitener takes at least this share of the
# residual's power to be white, and never plays slow movements down by more than its inverse.
_FLOOR = 3e-3
# Friction is a static curve only while the plant holds a level. A whitener would judge the curve by
# the transients alone, and make the simulated base's dead band a sixth too narrow.
_FLOOR_OF_CURVES = 2.0


class Weighting:
    """W = LᵀDL, for a whitener L, a polynomial in the previous rows, and the rows' weights D.

    Arrays hold consecutive rows along their last axis, from the row ``first``. A chunk that is not
    the first begins with the last ``overlap`` rows of the one before.
    """

    def __init__(self, weights: Floats, whitener: Floats = WHITE) -> None:
        self.weights, self.whitener, self.overlap = weights, whitener, len(whitener) - 1
        self._used, self._roots = weights > 0, np.sqrt(weights)
        if self.overlap:  # A row that lacks its predecessors counts as it would without them.
            known = np.convolve(self._used, np.ones(len(whitener)))[: len(weights)]
            self._roots[known < len(whitener)] /= whitener[0]

    def __len__(self) -> int:
        return len(self.weights)

    def whitened(self, values: Floats, first: int = 0) -> Floats:
        """Return √D L times centred values."""
        rows = slice(first, first + values.shape[-1])
        if self.overlap:
            values = _filtered(values * self._used[rows], self.whitener)
        return values * self._roots[rows]

    def returned(self, whitened: Floats, first: int) -> Floats:
        """Return Lᵀ√D times a chunk. The results of all the chunks add up to that of the whole."""
        rows = slice(first, first + whitened.shape[-1])
        values = whitened * self._roots[rows]
        if not self.overlap:
            return values
        values[..., : self.overlap if first else 0] = 0.0
        return _filtered(values[..., ::-1], self.whitener)[..., ::-1] * self._used[rows]

    @cached_property
    def shares(self) -> Floats:
        """The rows' shares in the mean about which W sees least, which is W1 / 1ᵀW1."""
        shares = self.returned(self.whitened(np.ones(len(self))), 0)
        return shares / shares.sum()

    def mean(self, rows: AnyRows) -> Floats:
        """Return that mean of each input's regressors, (m, n)."""
        return rows.transposed_times(self.shares[:, None], 0)[:, :, 0]

    def gram(self, rows: AnyRows, mean: Floats) -> Floats:
        """Return each input's ΦᵀWΦ about its mean regressor, (m, n, n)."""
        result = np.zeros((*mean.shape, mean.shape[1]))
        for first, block in rows.blocks(len(self), self.overlap):
            own = self.whitened(block - mean[:, :, None], first)[
                ..., self.overlap if first else 0 :
            ]
            result += own @ transposed(own)
        return result

    def variance(self, residual: Floats) -> float:
        """Return the variance that white noise would need to mislead as much as a residual."""
        left = self.whitened(residual)[self._used]
        return float(np.mean(left**2) * correlation_time(left))


def _filtered(values: Floats, polynomial: Floats) -> Floats:
    rows = values.reshape(-1, values.shape[-1])
    return np.array([np.convolve(row, polynomial)[: len(row)] for row in rows]).reshape(
        values.shape
    )


def whitener_for(residual: Floats, bent: bool = False) -> Floats:
    """Return a residual's autoregression, of the order that BIC prefers, at equal variance.

    It is far milder if some input is ``bent`` by a curve.
    """
    most = min(MOST_OVERLAP, len(residual) // 10)
    # A large transient at the start would pass for slow noise, so it is cut to three deviations.
    centred = residual - np.median(residual)
    limit = 3 * np.quantile(np.abs(centred), 0.8) / 1.28 or np.inf
    centred = np.clip(centred, -limit, limit)
    block = lagged(centred - centred.mean(), most + 1).copy()
    gram = block @ block.T
    gram = ratio(gram, gram[0, 0]) + (_FLOOR_OF_CURVES if bent else _FLOOR) * np.eye(most + 1)
    found = []
    for size in range(1, most + 2):
        polynomial = np.linalg.solve(gram[:size, :size], np.eye(size)[0])
        cost = size * np.log(len(residual)) - len(residual) * np.log(polynomial[0])
        found.append((cost, size, polynomial / np.sqrt(polynomial[0])))
    _, size, polynomial = min(found)
    return polynomial if size > 1 else WHITE

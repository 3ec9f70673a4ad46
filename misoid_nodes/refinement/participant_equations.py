"""A participant's blocks of the least-squares problem over the window."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..estimation.arrays import Flags, Floats, Integers, transposed
from .participant_past import Past, square_roots
from .participant_snapshot import Snapshot
from .participant_window import Rows

_ROUNDING = 1e-13  # An input that varies by less than this share of its size is constant.


class Equations:
    """The blocks for one choice of rows.

    Args:
        snapshot: The snapshot.
        weights: Of its first rows.
        taps: Which taps are not padding; (m, n).
        past: The past.
        keep: How much of the past is left at the last of the rows.
        folding: Whether the result will replace the prior, so that what fades is gone for good.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        weights: Floats,
        taps: Flags,
        past: Past,
        keep: float,
        folding: bool,
    ) -> None:
        width = taps.shape[1]
        self.weights, self._taps = weights, taps
        self.rows = Rows(snapshot.steady, snapshot.positions, width)
        self.measured_rows = Rows(snapshot.measured, snapshot.positions, width)
        self.mean = self._mean(self.rows)
        self.measured_mean = (
            self.mean if snapshot.steady is snapshot.measured else self._mean(self.measured_rows)
        )
        self.scatter = self.rows.scatter(weights, self.mean) * (taps[:, :, None] & taps[:, None, :])
        """ΦᵢᵀΦᵢ of these rows alone."""
        # Small movements that y follows displace the past as fast as the usual ones would.
        refill = self.scatter * snapshot.shrinkage[:, None, None] if folding else None
        self.past = past.faded(keep, refill)
        size = np.abs(snapshot.shift) + np.abs(self.mean).max(axis=1)
        self._floor = weights.sum() * width * (_ROUNDING * size) ** 2
        self.inverse, _, self.rank = self._inverted(self.scatter + self.past.stiffness)
        """The pseudo-inverse of each diagonal block, and that block's rank."""

    def _mean(self, rows: Rows) -> Floats:
        return rows.transposed_times(self.weights[:, None], 0)[:, :, 0] / self.weights.sum()

    def _inverted(self, blocks: Floats) -> tuple[Floats, Floats, Integers]:
        root, inverse_root = square_roots(blocks, self._floor)
        inverse_root *= self._taps[:, :, None]
        return inverse_root @ transposed(inverse_root), root, root.any(axis=1).sum(axis=1)

    @cached_property
    def alone(self) -> tuple[Floats, Floats, Integers]:
        """The pseudo-inverse, a square root and the rank of ``scatter``, without the prior."""
        return self._inverted(self.scatter)

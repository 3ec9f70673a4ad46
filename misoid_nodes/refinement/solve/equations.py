"""A participant's blocks of the least-squares problem over the window."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Flags, Floats, Integers, transposed
from ...models.rows import Matrix, Rows
from ..data.past import Past, square_roots
from ..settings import ROUNDING


class Regressors(NamedTuple):
    """A group's regressors, in the two parts that they play."""

    steady: Rows | Matrix
    """What the residual must be orthogonal to: without jitter, and without feedback."""
    measured: Rows | Matrix
    """What the residual is worked out from."""
    size: Floats
    """How large each input's values are, which sets the level of their rounding errors."""


class Equations:
    """The blocks for one choice of rows: (ΦᵀWΦ + S + ρI) θ = ΦᵀWy + Sθ₀ + ρ·belief.

    Args:
        regressors: Φ.
        weights: W, for the first rows.
        taps: Which coefficients are not padding; (m, n).
        past: Given this ΦᵀWΦ, returns what is left of the past, which has S and θ₀.
        ridge: ρ. Only an automatic response has a belief, and with it a ridge.
        nuisance: Which of the n coefficients are no part of any response.
    """

    def __init__(
        self,
        regressors: Regressors,
        weights: Floats,
        taps: Flags,
        past: Callable[[Floats], Past],
        ridge: float = 0.0,
        nuisance: Flags | None = None,
    ) -> None:
        width = taps.shape[1]
        self.weights, self.taps, self.ridge = weights, taps, ridge
        self.rows, self.measured_rows = regressors.steady, regressors.measured
        self.mean = self.measured_mean = self._mean(self.rows)
        if self.measured_rows is not self.rows:
            self.measured_mean = self._mean(self.measured_rows)
        self.scatter = self.rows.scatter(weights, self.mean) * (taps[:, :, None] & taps[:, None, :])
        """ΦᵢᵀΦᵢ of these rows alone."""
        size = regressors.size + np.abs(self.mean).max(axis=1)
        self._floor = weights.sum() * width * (ROUNDING * size) ** 2
        self._own = self.scatter + ridge * np.eye(width)
        self.genuine = np.ones(width, bool) if nuisance is None else ~nuisance
        self.assume(past(self.scatter))

    def assume(self, past: Past) -> None:
        """Take another S and θ₀."""
        self.past = past
        self.inverse, _, self.rank = self._inverted(self._own + past.stiffness)
        """The pseudo-inverse of each diagonal block, and that block's rank."""

    def spread_of(self, coefficients: Floats) -> Floats:
        """Return the standard deviation of each input's part of y, for coefficients (m, n, 1)."""
        energy = np.sum(coefficients * (self.scatter @ coefficients), axis=(1, 2))
        return np.sqrt(np.abs(energy) / self.weights.sum())

    def _mean(self, rows: Rows | Matrix) -> Floats:
        return rows.transposed_times(self.weights[:, None], 0)[:, :, 0] / self.weights.sum()

    def _inverted(self, blocks: Floats) -> tuple[Floats, Floats, Integers]:
        root, inverse_root = square_roots(blocks, self._floor)
        inverse_root *= self.taps[:, :, None]
        return inverse_root @ transposed(inverse_root), root, root.any(axis=1).sum(axis=1)

    @cached_property
    def alone(self) -> tuple[Floats, Floats, Integers]:
        """The pseudo-inverse, a square root and the rank of each block, without the past."""
        return self._inverted(self._own * np.outer(self.genuine, self.genuine))

"""A participant's blocks of the least-squares problem over the window."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats, Integers, ratio, transposed
from ...models.basis import Basis, Bent
from ...models.rows import AnyRows, Joined, Matrix
from ..data.past import Past, square_roots
from ..data.snapshot import Snapshot
from ..settings import ROUNDING
from .weighting import Weighting


class Regressors(NamedTuple):
    """A group's regressors, in the two parts that they play."""

    steady: AnyRows
    """What the residual must be orthogonal to: without jitter, and without feedback."""
    measured: AnyRows
    """What the residual is worked out from."""
    size: Floats
    """How large each input's values are, which sets the level of their rounding errors."""


class Equations:
    """The blocks for one choice of rows: (ΦᵀWΦ + S + ρI) θ = ΦᵀWy + Sθ₀.

    Args:
        regressors: Φ.
        weighting: W, for the first rows.
        basis: What θ stands for. It has the ridge ρ.
        past: Given ``scatter``, returns what is left of the past, which has S and θ₀.
    """

    def __init__(
        self,
        regressors: Regressors,
        weighting: Weighting,
        basis: Basis | Bent,
        past: Callable[[Floats], Past],
    ) -> None:
        self.weighting, self.weights, self.basis = weighting, weighting.weights, basis
        self.rows, self.measured_rows = regressors.steady, regressors.measured
        self.mean = self.measured_mean = weighting.mean(self.rows)
        if self.measured_rows is not self.rows:
            self.measured_mean = weighting.mean(self.measured_rows)
        live, width = basis.live[:, :, None] & basis.live[:, None, :], basis.live.shape[1]
        self.information = weighting.gram(self.rows, self.mean) * live
        """ΦᵢᵀWΦᵢ of these rows alone."""
        self.scatter = self.information
        """The same without the whitener."""
        if weighting.overlap:
            plain = Weighting(self.weights)
            self.scatter = plain.gram(self.rows, plain.mean(self.rows)) * live
        size = regressors.size + np.abs(self.mean).max(axis=1)
        self._floor = self.weights.sum() * width * (ROUNDING * size) ** 2
        self._own = self.information + basis.ridge * np.eye(width)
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

    def _inverted(self, blocks: Floats) -> tuple[Floats, Floats, Integers]:
        root, inverse_root = square_roots(blocks, self._floor)
        inverse_root *= self.basis.live[:, :, None]
        return inverse_root @ transposed(inverse_root), root, root.any(axis=1).sum(axis=1)

    @cached_property
    def alone(self) -> tuple[Floats, Floats, Integers]:
        """The pseudo-inverse, a square root and the rank of each block, without the past."""
        return self._inverted(self._own * np.outer(self.basis.genuine, self.basis.genuine))

    def covariance(self) -> Floats:
        """Return Σᵢ for the recursion, which whitens nothing, in units of the noise's variance."""
        if not self.weighting.overlap:
            return self.inverse
        # Slow noise counts against the prior at its full power.
        ridge = self.basis.ridge / min(self.weighting.whitener.sum() ** 2 + 1e-6, 1.0)
        past = self.past.scatter / self.past.inflation[:, None, None]
        return self._inverted(self.scatter + past + ridge * np.eye(past.shape[1]))[0]


def equations_for(
    snapshot: Snapshot, basis: Basis | Bent, weighting: Weighting, past: Callable[[Floats], Past]
) -> Equations:
    """Return the equations of a snapshot's first rows. The other arguments are as there."""

    def rows_of(bent: Floats, given: Floats) -> AnyRows:
        if not isinstance(basis, Bent):
            return basis.rows(bent, snapshot.positions, snapshot.start)
        own = basis.inner.rows(bent, snapshot.positions, snapshot.start)
        return Joined(own, basis.effects(given[0] + snapshot.shift[0], snapshot.newest))

    steady = measured = rows_of(snapshot.measured, snapshot.given)
    if snapshot.still is not snapshot.given and (snapshot.still != snapshot.given).any():
        steady = rows_of(snapshot.steady, snapshot.still)
    if snapshot.instruments is not None:
        every = np.ones(len(weighting), bool)
        steady = _projected(measured.picked(every)[0], steady.picked(every)[0], weighting)
    size = np.abs(snapshot.shift) * (not basis.automatic)
    return Equations(Regressors(steady, measured, size), weighting, basis, past)


def _projected(measured: Floats, caused: Floats, weighting: Weighting) -> Matrix:
    """Return the part of some regressors, (n, rows), that those of the instruments explain."""
    shares = weighting.shares
    columns = caused - caused[:, :1]  # Makes a constant exactly 0.
    columns -= (columns @ shares)[:, None]
    columns *= ratio(1.0, np.sqrt(columns**2 @ weighting.weights))[:, None]
    whitened, mean = weighting.whitened(columns), (measured @ shares)[:, None]
    inverse_root = square_roots((whitened @ whitened.T)[None])[1][0]
    moments = weighting.whitened(measured - mean) @ whitened.T
    return Matrix(mean + moments @ inverse_root @ inverse_root.T @ columns)

"""The paper's recursion, for many modules and many samples at once.

For each sample k, module i does

    θᵢ ← θᵢ + α Σᵢ φᵢ ε,    Σᵢ⁻¹ ← Σᵢ⁻¹ + φᵢφᵢᵀ / γᵢ²,    α = 1 / (σ² + Σⱼ φⱼᵀΣⱼφⱼ).

Σᵢ never depends on ε, so the gains gᵢ(k) = Σᵢ(k−1) φᵢ(k) of a whole block are known before any
error is. ``Bank.propose`` works them out, ``fuse`` finds every w(k) = α(k) ε(k) of the block, and
``Bank.accept`` applies them. The result is that of going sample by sample.

Shapes: m modules, padded with zeros to n taps, and L samples.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, substituted, transposed

_BORDER_DIAGONAL = 1e150
_PANEL = 32  # Triangular matrices are worked on this many columns at a time.


class Proposal(NamedTuple):
    """A block's predictions, and what to apply if the block is learned from."""

    predictions: Floats
    """Σᵢ Φᵢθᵢ, with θᵢ from before the block; (L,)."""
    coupling: Floats
    """Σᵢ ΦᵢGᵢᵀ; (L, L). Only the lower triangle has a meaning."""
    gains: Floats
    """(m, n, L)."""
    covariance: Floats
    """Every Σᵢ after the block; (m, n, n)."""


@dataclass
class Bank:
    """The state of m local estimators: ``coefficients`` (m, n) and ``covariance`` (m, n, n)."""

    coefficients: Floats
    covariance: Floats

    def predict(self, regressors: Floats) -> Floats:
        """Return the sum of the local predictions, (L,), for regressors (m, n, L)."""
        return self.coefficients.ravel() @ regressors.reshape(-1, regressors.shape[2])

    def propose(self, regressors: Floats, gamma: Floats, wanted: Flags | None = None) -> Proposal:
        """Work out a block without changing the state.

        Args:
            regressors: (m, n, L).
            gamma: γᵢ(k), of a shape that broadcasts to (m, L).
            wanted: The samples to learn from, (L,); the others leave θᵢ and Σᵢ as they are.

        Raises:
            numpy.linalg.LinAlgError: Rounding has cost some Σᵢ its positive definiteness.
        """
        modules, taps, length = regressors.shape
        taught = regressors if wanted is None or wanted.all() else regressors * wanted
        variances = np.empty((modules, length))
        variances[:] = np.square(gamma)
        gains = np.empty(regressors.shape)
        covariance = self.covariance
        # Factorising costs modules × stride² per sample, and each call has its own overhead.
        stride = 32 if modules <= 4 else 16 if modules < 64 else 8
        for start in range(0, length, stride):
            part = np.s_[..., start : start + stride]
            covariance = _advance(covariance, taught[part], variances[part], gains[part])
        coupling = np.zeros((length, length))
        rows, columns = regressors.reshape(-1, length).T, gains.reshape(-1, length)
        for start in range(0, length, _PANEL):
            panel = slice(start, start + _PANEL)
            np.matmul(rows[start:], columns[:, panel], out=coupling[start:, panel])
        return Proposal(self.predict(regressors), coupling, gains, covariance)

    def accept(self, proposal: Proposal, weights: Floats) -> None:
        """Apply a proposal: θᵢ += Gᵢᵀw, with the weights (L,) that ``fuse`` returned."""
        change = proposal.gains.reshape(-1, len(weights)) @ weights
        self.coefficients = self.coefficients + change.reshape(self.coefficients.shape)
        self.covariance = proposal.covariance


def _advance(covariance: Floats, regressors: Floats, variances: Floats, gains: Floats) -> Floats:
    """Fill in ``gains``, (m, n, L), and return each Σᵢ after those samples.

    With RRᵀ = Γ² + ΦΣΦᵀ and V = R⁻¹ΦΣ, gain k is Rₖₖ times row k of V, and Σ falls by VᵀV.
    """
    modules, taps, length = regressors.shape
    spread = covariance @ regressors
    # NumPy has no stacked triangular solve, but the Cholesky factor of [[RRᵀ, Xᵀ], [X, D]] has
    # XR⁻ᵀ below R, for any D large enough to keep that matrix positive definite. The border X is
    # ΣΦᵀ or I, whichever is smaller.
    direct = taps <= length
    size = length + min(taps, length)
    matrix = np.zeros((modules, size, size))
    np.matmul(transposed(regressors), spread, out=matrix[:, :length, :length])
    matrix[:, length:, :length] = spread if direct else np.eye(length)
    diagonal = matrix.reshape(modules, -1)[:, :: size + 1]
    diagonal[:, :length] += variances
    diagonal[:, length:] = _BORDER_DIAGONAL
    factor = np.linalg.cholesky(matrix)
    pivots = factor.diagonal(axis1=1, axis2=2)[:, None, :length]
    border = factor[:, length:, :length]
    # The copies keep NumPy from its symmetric product, which is slow for small matrices.
    if direct:
        np.multiply(border, pivots, out=gains)
        fall = border @ transposed(border).copy()
    else:
        np.matmul(spread, border * pivots, out=gains)
        whitened = transposed(border) @ transposed(spread)
        fall = transposed(whitened) @ whitened.copy()
    return np.subtract(covariance, fall, out=fall)


def fuse(
    misfit: Floats, coupling: Floats, sigma: float, learn: Flags | None = None
) -> tuple[Floats, Floats]:
    """Solve (σ²I + C) w = y − Σᵢ pᵢ, and return the prediction errors ε and the weights w = αε.

    Args:
        misfit: y − Σᵢ pᵢ, (L,); NaN where y is missing.
        coupling: C = Σᵢ Cᵢ, (L, L). Only its lower triangle is read.
        sigma: σ.
        learn: The samples to learn from, (L,). The others get an error but no weight.
    """
    known = np.isfinite(misfit)
    learn = known if learn is None else learn & known
    inverse_step = sigma**2 + coupling.diagonal()
    # With a unit diagonal the unknowns are the errors themselves.
    steps = learn / inverse_step
    system, errors = coupling * steps, np.where(known, misfit, 0.0)
    system.flat[:: len(misfit) + 1] = 1.0
    errors = substituted(system, errors)
    return np.where(known, errors, np.nan), errors * steps

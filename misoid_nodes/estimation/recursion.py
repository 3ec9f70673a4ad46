"""The paper's recursion, for many modules and many samples at once.

For each sample k, module i does

    θᵢ ← θᵢ + α Σᵢ φᵢ ε,    Σᵢ⁻¹ ← Σᵢ⁻¹ + φᵢφᵢᵀ / γᵢ²,    α = 1 / (σ² + Σⱼ φⱼᵀΣⱼφⱼ).

Σᵢ never depends on ε, so the gains gᵢ(k) = Σᵢ(k−1) φᵢ(k) of a whole block are known before any
error is. ``Bank.propose`` works them out, ``fuse`` finds every w(k) = α(k) ε(k) of the block, and
``Bank.accept`` applies them. The result is that of going sample by sample.

Shapes: m modules, padded with zeros to n taps, and L samples.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, substituted, transposed

_BORDER_DIAGONAL = 1e150
_PANEL = 32  # Triangular matrices are worked on this many columns at a time.
_BLOCK = 64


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


class LocalPrediction(NamedTuple):
    """What Iᵢ sends to B for L samples: pᵢ, (L,), and the lower triangular Cᵢ, (L, L)."""

    values: Floats
    coupling: Floats


class LocalEstimator:
    """Module Iᵢ: sees one input's regressors, and learns that input's filter.

    Call ``predict`` with one sample or a block, then ``update`` with the weights from B.

    Args:
        taps: nᵢ.
        gamma: γᵢ, or a function that gives γᵢ(k) for k = 0, 1, ….
        coefficients: θᵢ(0), shape (nᵢ,); zero by default.
        covariance: Σᵢ(0), positive definite of shape (nᵢ, nᵢ); or c, for cI.
    """

    def __init__(
        self,
        taps: int,
        gamma: float | Callable[[int], float] = 100.0,
        coefficients: Floats | None = None,
        covariance: float | Floats = 100.0,
    ) -> None:
        start = np.zeros(taps) if coefficients is None else np.array(coefficients, float)
        if start.shape != (taps,):
            raise ValueError(f"coefficients: got shape {start.shape}, expected ({taps},)")
        self._bank = Bank(start[None], _checked_covariance(covariance, taps)[None])
        self._gamma = gamma
        self._proposal: Proposal | None = None
        self._samples = 0

    @property
    def coefficients(self) -> Floats:
        """θᵢ(k), shape (nᵢ,)."""
        return self._bank.coefficients[0]

    @property
    def covariance(self) -> Floats:
        """Σᵢ(k), shape (nᵢ, nᵢ). It scales the steps, and is not an error bar."""
        return self._bank.covariance[0]

    def gamma(self, k: int) -> float:
        """Return γᵢ(k)."""
        return self._gamma(k) if callable(self._gamma) else self._gamma

    def predict(self, regressors: Floats) -> LocalPrediction:
        """Return the message for B, given φᵢ of shape (nᵢ,) or Φᵢ of shape (L, nᵢ)."""
        block = np.atleast_2d(np.asarray(regressors, float))
        if block.shape[1:] != self.coefficients.shape or not np.isfinite(block).all():
            raise ValueError(f"regressors: expected rows of {len(self.coefficients)} finite values")
        gammas = np.array([self.gamma(self._samples + k) for k in range(len(block))], float)
        if not (gammas**2 > 0).all():
            raise ValueError("gamma: expected a number other than 0 at every sample")
        self._proposal = self._bank.propose(block.T[None].copy(), gammas)
        return LocalPrediction(self._proposal.predictions, np.tril(self._proposal.coupling))

    def update(self, weights: Floats) -> None:
        """Learn from the samples last given to ``predict``, with B's weights αε, shape (L,)."""
        if self._proposal is None:
            raise RuntimeError("update() needs a predict() before it")
        self._bank.accept(self._proposal, np.atleast_1d(weights))
        self._samples += len(self._proposal.predictions)
        self._proposal = None


def _checked_covariance(covariance: float | Floats, taps: int) -> Floats:
    matrix = covariance * np.eye(taps) if np.ndim(covariance) == 0 else np.array(covariance, float)
    if matrix.shape != (taps, taps):
        raise ValueError(f"covariance: got shape {matrix.shape}, expected ({taps}, {taps})")
    symmetric = np.abs(matrix - matrix.T).max() <= 1e-8 * np.abs(matrix).max()
    if not symmetric or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError("covariance: expected a symmetric, positive definite matrix")
    return (matrix + matrix.T) / 2


class FusionModule:
    """Module B: sees the output and the local predictions. ``sigma`` is σ in the step α."""

    def __init__(self, sigma: float = 0.1) -> None:
        if not sigma > 0:
            raise ValueError(f"sigma: got {sigma}, expected a number above 0")
        self.sigma = sigma

    def fuse(
        self, output: float | Floats, predictions: Sequence[LocalPrediction]
    ) -> tuple[Floats, Floats]:
        """Return the prediction errors ε and the weights αε, each of shape (L,)."""
        misfit = np.atleast_1d(output) - np.sum([each.values for each in predictions], axis=0)
        return fuse(misfit, np.sum([each.coupling for each in predictions], axis=0), self.sigma)


def run_distributed(
    estimators: Sequence[LocalEstimator],
    fusion: FusionModule,
    regressors: Sequence[Floats],
    output: Floats,
    block: int | Sequence[int] = 1,
) -> tuple[Floats, Floats]:
    """Run the paper's three steps over a record, which updates the estimators.

    Args:
        estimators: Each Iᵢ.
        fusion: B.
        regressors: Each Φᵢ, shape (N, nᵢ).
        output: y, shape (N,).
        block: Samples per exchange; a sequence of sizes is used in turn.

    Returns:
        The stacked estimate after each exchange, (exchanges, n), and ε, (N,).
    """
    sizes = np.atleast_1d(block)
    if sizes.min() < 1:
        raise ValueError(f"block: got {block}, expected sizes of 1 or more")
    estimates, errors = [], np.empty(len(output))
    start, turns = 0, cycle(sizes)
    while start < len(output):
        rows = slice(start, start + next(turns))
        predictions = [
            estimator.predict(own[rows])
            for estimator, own in zip(estimators, regressors, strict=True)
        ]
        errors[rows], weights = fusion.fuse(output[rows], predictions)
        for estimator in estimators:
            estimator.update(weights)
        estimates.append(np.concatenate([each.coefficients for each in estimators]))
        start = rows.stop
    return np.array(estimates), errors


def batch_estimate(
    regressors: Floats, output: Floats, sigma: float | None = None
) -> tuple[Floats, Floats]:
    """Return θ = (ΦᵀΦ)⁻¹Φᵀy, shape (n,), and its covariance σ²(ΦᵀΦ)⁻¹, shape (n, n).

    ``regressors`` is Φ, shape (N, n). Without ``sigma``, σ is estimated from the residual.
    """
    samples, parameters = regressors.shape
    left, singular, right = np.linalg.svd(regressors, full_matrices=False)
    if samples < parameters or singular[-1] <= singular[0] * samples * np.finfo(float).eps:
        raise ValueError(
            "the regressors are linearly dependent: use more samples, or inputs that vary apart"
        )
    root = right.T / singular
    estimate = root @ (left.T @ output)
    if sigma is None:
        freedom = max(samples - parameters, 1)
        sigma = float(np.linalg.norm(output - regressors @ estimate) / np.sqrt(freedom))
    return estimate, sigma**2 * root @ root.T


def identify_alone(regressors: Sequence[Floats], output: Floats) -> list[Floats]:
    """Fit each Φᵢ, shape (N, nᵢ), to y as if the other inputs were noise.

    This is the paper's footnote: consistent for uncorrelated inputs, at a higher variance.
    """
    return [batch_estimate(own, output)[0] for own in regressors]


class CentralRLS:
    """Recursive least squares on all the parameters, with one dense Σ.

    θ ← θ + αΣφε and Σ⁻¹ ← Σ⁻¹ + φφᵀ/γ², with α = 1/(σ² + φᵀΣφ).

    Args:
        parameters: n.
        sigma: σ.
        gamma: γ, for the variant in the paper's example. By default σ, which is least squares.
        coefficients: θ(0), shape (n,); zero by default.
        covariance: Σ(0), positive definite of shape (n, n); or c, for cI.
    """

    def __init__(
        self,
        parameters: int,
        sigma: float = 0.1,
        gamma: float | None = None,
        coefficients: Floats | None = None,
        covariance: float | Floats = 100.0,
    ) -> None:
        # The distributed scheme with a single module is this recursion.
        self._fusion = FusionModule(sigma)
        self._module = LocalEstimator(
            parameters, sigma if gamma is None else gamma, coefficients, covariance
        )

    @classmethod
    def from_batch(cls, regressors: Floats, output: Floats, sigma: float = 0.1) -> CentralRLS:
        """Start from the batch estimate of Φ, shape (N, n), and y, shape (N,)."""
        estimate, covariance = batch_estimate(regressors, output, sigma)
        return cls(len(estimate), sigma, coefficients=estimate, covariance=covariance)

    @property
    def coefficients(self) -> Floats:
        """θ(k), shape (n,)."""
        return self._module.coefficients

    @property
    def covariance(self) -> Floats:
        """Σ(k), shape (n, n)."""
        return self._module.covariance

    def update(self, regressors: Floats, output: float | Floats) -> Floats:
        """Learn from φ, (n,), or from Φ, (L, n), and return the prediction errors, (L,)."""
        regressors, output = np.atleast_2d(regressors), np.atleast_1d(output)
        errors = np.empty(len(output))
        for start in range(0, len(output), _BLOCK):
            rows = slice(start, start + _BLOCK)
            prediction = self._module.predict(regressors[rows])
            errors[rows], weights = self._fusion.fuse(output[rows], [prediction])
            self._module.update(weights)
        return errors

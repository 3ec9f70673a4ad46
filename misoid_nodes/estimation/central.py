"""The estimators that the paper compares itself with."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .arrays import Floats
from .distributed import FusionModule, LocalEstimator

_BLOCK = 64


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

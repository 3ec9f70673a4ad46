"""The paper's Lyapunov functions along a run without noise, where the truth θ⁰ is known."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats
from .central import CentralRLS
from .distributed import FusionModule, LocalEstimator


class CentralTrace(NamedTuple):
    """W_C = θ̃ᵀΣ⁻¹θ̃ over N samples."""

    values: Floats
    """W_C(k), from the start; (N + 1,)."""
    differences: Floats
    """ΔW_C(k) by the proposition's formula for γ = σ, −(θ̃ᵀφ)² / (σ² + φᵀΣφ); (N,)."""


class DistributedTrace(NamedTuple):
    """W_B = Σᵢ θ̃ᵢᵀΣᵢ⁻¹θ̃ᵢ over N samples."""

    values: Floats
    """W_B(k), from the start; (N + 1,)."""
    differences: Floats
    """ΔW_B(k) by the theorem's formula; (N,)."""
    bound: Floats
    """What Σᵢ 1/γᵢ²(k) must stay below for the theorem to promise ΔW_B(k) < 0; (N,)."""
    condition: Flags
    """Whether it does; (N,)."""


def _weighted_error(estimator: CentralRLS | LocalEstimator, truth: Floats) -> float:
    error = estimator.coefficients - truth
    return float(error @ np.linalg.solve(estimator.covariance, error))


def central_lyapunov(
    estimator: CentralRLS, regressors: Floats, truth: Floats, sigma: float = 0.1
) -> CentralTrace:
    """Run an estimator, made with this ``sigma``, on y = Φθ⁰; Φ is (N, n) and θ⁰ is (n,)."""
    values, differences = [_weighted_error(estimator, truth)], []
    for row in regressors:
        inverse_step = sigma**2 + row @ estimator.covariance @ row
        error = estimator.update(row, row @ truth)[0]
        differences.append(-(error**2) / inverse_step)
        values.append(_weighted_error(estimator, truth))
    return CentralTrace(np.array(values), np.array(differences))


def distributed_lyapunov(
    estimators: Sequence[LocalEstimator],
    fusion: FusionModule,
    regressors: Sequence[Floats],
    truth: Sequence[Floats],
) -> DistributedTrace:
    """Run new estimators on y = Σᵢ Φᵢθᵢ⁰; each Φᵢ is (N, nᵢ) and each θᵢ⁰ is (nᵢ,)."""
    modules = list(zip(estimators, regressors, truth, strict=True))
    values = [sum(_weighted_error(estimator, true) for estimator, _, true in modules)]
    differences, bounds, condition = [], [], []
    for k in range(len(regressors[0])):
        predictions = [estimator.predict(own[k]) for estimator, own, _ in modules]
        errors, weights = fusion.fuse(sum(own[k] @ true for _, own, true in modules), predictions)
        for estimator in estimators:
            estimator.update(weights)
        # With Σ_B held still, W_B would fall by αε²(2 − αφᵀΣφ).
        leverage = sum(each.coupling[0, 0] for each in predictions)
        fall = weights[0] * errors[0] * (2 - leverage / (fusion.sigma**2 + leverage))
        # Updating Σ_B adds Σᵢ (φᵢᵀθ̃ᵢ(k+1))² / γᵢ² back.
        left = np.array([own[k] @ (each.coefficients - true) for each, own, true in modules]) ** 2
        precisions = np.array([estimator.gamma(k) for estimator in estimators], float) ** -2
        differences.append(left @ precisions - fall)
        bounds.append(fall / left.sum() if left.any() else np.inf if fall else 0.0)
        condition.append(precisions.sum() < bounds[-1])
        values.append(sum(_weighted_error(estimator, true) for estimator, _, true in modules))
    return DistributedTrace(*map(np.array, (values, differences, bounds, condition)))

"""The paper's experiments: a plant to identify, and the Lyapunov functions along a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from .recursion import CentralRLS, FusionModule, LocalEstimator


@dataclass(frozen=True)
class Plant:
    """y(t) = Σᵢ Bᵢ(q) uᵢ(t) + H(q) e(t), with e white and Gaussian.

    Attributes:
        filters: The coefficients of each Bᵢ, in rising powers of q⁻¹. Lengths may differ.
        sigma: The standard deviation of e.
        noise_filter: H as (numerator, denominator) in rising powers of q⁻¹; None for H = 1.
    """

    filters: Sequence[Floats]
    sigma: float = 0.0
    noise_filter: tuple[Sequence[float], Sequence[float]] | None = None

    @property
    def taps(self) -> list[int]:
        """The number of coefficients nᵢ of each input."""
        return [len(coefficients) for coefficients in self.filters]

    @property
    def parameters(self) -> Floats:
        """θ⁰: all the filters, end to end."""
        return np.concatenate(list(self.filters))

    def output(self, inputs: Floats, rng: np.random.Generator) -> Floats:
        """Return y, shape (N,), for inputs of shape (N, m) that were zero before they start."""
        noise = self.sigma * rng.standard_normal(len(inputs))
        if self.noise_filter is not None:
            from scipy.signal import lfilter  # Slow to import, and no node needs it.

            noise = lfilter(*self.noise_filter, noise)
        for signal, coefficients in zip(np.transpose(inputs), self.filters, strict=True):
            noise += np.convolve(signal, coefficients)[: len(inputs)]
        return noise

    def simulate(
        self, samples: int, rng: np.random.Generator, correlation: float = 0.0
    ) -> tuple[Floats, Floats]:
        """Return white unit-variance inputs (N, m), each pair at this correlation, and y (N,)."""
        own = rng.standard_normal((samples, len(self.filters)))
        common = rng.standard_normal((samples, 1))
        inputs = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common
        return inputs, self.output(inputs, rng)


def paper_example(seed: int = 0) -> Plant:
    """Draw the paper's example: 20 inputs of 1 to 10 taps, 102 parameters from N(0, 1), σ = 0.1."""
    rng = np.random.default_rng(seed)
    taps = rng.integers(1, 11, 20)
    while taps.sum() != 102:
        taps = rng.integers(1, 11, 20)
    return Plant([rng.standard_normal(count) for count in taps], sigma=0.1)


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
        leverage = sum(prediction.coupling[0, 0] for prediction in predictions)
        fall = weights[0] * errors[0] * (2 - leverage / (fusion.sigma**2 + leverage))
        # Updating Σ_B adds Σᵢ (φᵢᵀθ̃ᵢ(k+1))² / γᵢ² back.
        left = np.array([own[k] @ (each.coefficients - true) for each, own, true in modules]) ** 2
        precisions = np.array([estimator.gamma(k) for estimator in estimators], float) ** -2
        differences.append(left @ precisions - fall)
        bounds.append(fall / left.sum() if left.any() else np.inf if fall else 0.0)
        condition.append(precisions.sum() < bounds[-1])
        values.append(sum(_weighted_error(estimator, true) for estimator, _, true in modules))
    return DistributedTrace(*map(np.array, (values, differences, bounds, condition)))

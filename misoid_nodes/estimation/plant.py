"""The system to identify, for simulations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Floats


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

"""What the coordinator knows of a solution: its residual, and none of its coefficients."""

from __future__ import annotations

from dataclasses import dataclass

from ...estimation.arrays import Floats, Integers
from .weighting import Weighting


@dataclass(frozen=True)
class Solution:
    """Least squares on some rows: y ≈ level + Σᵢ (φᵢ − μᵢ)ᵀθᵢ."""

    level: float
    noise: float
    spread: float
    """The output's standard deviation; inside a loop, what it would be without feedback."""
    weighting: Weighting
    residual: Floats
    faults: Integers
    converged: bool
    bent: bool = False
    """Whether some input's curve has taken another form on the way."""

    @property
    def weights(self) -> Floats:
        """Of the rows."""
        return self.weighting.weights

    @property
    def samples(self) -> float:
        """The number of equally weighted samples that the rows are worth."""
        return effective_count(self.weights)


def effective_count(weights: Floats) -> float:
    """Return the number of equal weights that these are worth."""
    return float(weights.sum() ** 2 / (weights @ weights))

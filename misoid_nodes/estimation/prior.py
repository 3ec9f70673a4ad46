"""What an estimator remembers of the samples that have left its window."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, ratio, transposed

REPLICAS = 32
"""Copies of the estimate, solved on sign-flipped residuals, whose spread gives the error bars."""

_RANK_TOLERANCE = 1e-12
_FORGETTING_LEVERAGE = 30.0  # New information may displace this many times its own amount.


@dataclass(frozen=True)
class Prior:
    """A cost (θᵢ − meanᵢ)ᵀ (scatterᵢ / inflationᵢ) (θᵢ − meanᵢ) for each of m inputs."""

    scatter: Floats
    """ΦᵢᵀΦᵢ of the centred past; (m, n, n)."""
    mean: Floats
    """The estimate from the past alone; (m, n, 1)."""
    replicas: Floats
    """Draws of that estimate's error; (m, n, REPLICAS)."""
    inflation: Floats
    """By how much ``scatter`` overstates what is known, since inputs move together; (m,)."""
    samples: Floats
    """How many samples ``scatter`` is worth; (m,)."""
    activity: Floats
    """The size of each input's movement when it was last driven; (m,)."""

    @classmethod
    def blank(cls, modules: int, width: int) -> Prior:
        """Return the prior that knows nothing."""
        return cls(
            scatter=np.zeros((modules, width, width)),
            mean=np.zeros((modules, width, 1)),
            replicas=np.zeros((modules, width, REPLICAS)),
            inflation=np.ones(modules),
            samples=np.zeros(modules),
            activity=np.zeros(modules),
        )


def square_roots(matrices: Floats, floor: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """Return A and B with AAᵀ = M and BBᵀ = M⁺ for a stack of semidefinite M.

    Directions with an eigenvalue at rounding level, or under ``floor``, are zero columns of both.
    """
    values, vectors = np.linalg.eigh(matrices)
    least = np.maximum(_RANK_TOLERANCE * values[:, -1], floor)
    roots = np.sqrt(np.where(values > least[:, None], values, 0.0))[:, None, :]
    return vectors * roots, vectors * ratio(1.0, roots)


def forget(old: Floats, new: Floats, keep: float) -> Floats:
    """Shrink the scatter ``old`` by the factor ``keep``, in the directions that ``new`` refills.

    What nothing refills is kept. So the covariance does not grow while an input rests, or while
    it moves at a few frequencies only, and there is no wind-up to clip.
    """
    root, inverse_root = square_roots(old)
    refill, directions = np.linalg.eigh(transposed(inverse_root) @ new @ inverse_root)
    kept = np.clip(1 - _FORGETTING_LEVERAGE * refill, keep, 1.0)
    basis = root @ directions
    return (basis * kept[:, None, :]) @ transposed(basis)

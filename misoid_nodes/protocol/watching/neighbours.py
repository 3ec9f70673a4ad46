"""What the residuals of two outputs say of the link between them. Neither could tell it alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats, ratio
from ...refinement.data.view import LONGEST
from ...refinement.settings import SIGNIFICANT
from ...refinement.solve.weighting import whitener_for

_SHARED = 0.1  # A correlation. Noisy sensors and errors in the links give less.
_FEWEST = 100


class Sharing(NamedTuple):
    """How alike two outputs' disturbances are."""

    correlation: float
    """Of their whitened residuals, without its sign."""
    threshold: float
    """The most that chance, or a sound network, gives."""


def whitened(residual: Floats) -> Floats:
    """Return what is new in each sample of a residual, with NaN in and just after its gaps."""
    known = residual[np.isfinite(residual)]
    if len(known) < _FEWEST or not np.ptp(known):
        return np.full(len(residual), np.nan)
    whitener = whitener_for(known[-LONGEST:])
    scaled = np.append(np.full(len(whitener) - 1, np.nan), (residual - known.mean()) / known.std())
    return np.convolve(scaled, whitener, "valid")


def sharing(first: Floats, second: Floats) -> Sharing | None:
    """Compare two ``whitened`` residuals; None if they have too few samples in common."""
    pair = np.array([first, second])
    pair = pair[:, np.isfinite(pair).all(axis=0)]
    if pair.shape[1] < _FEWEST:
        return None
    pair -= pair.mean(axis=1, keepdims=True)
    products = ratio(pair[0] * pair[1], np.linalg.norm(pair, axis=1).prod())
    # This error holds for any distribution, so one spike that both have had counts for little.
    chance = SIGNIFICANT * np.linalg.norm(products)
    return Sharing(abs(float(products.sum())), max(float(chance), _SHARED))

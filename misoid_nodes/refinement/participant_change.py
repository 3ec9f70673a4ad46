"""Whether an input's gain is the same in the later rows as in the earlier ones."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from ..estimation.arrays import Floats, lag_one, ratio
from .responses import correlation_time
from .settings import SIGNIFICANT

_CHANGED = 0.15  # Of the gain.
_BLOCKS = 32


def gain_change(effect: Floats, residual: Floats, weights: Floats) -> float:
    """Compare the gain that the rows before and after each of some moments call for."""
    starts = np.linspace(0, len(effect), _BLOCKS, endpoint=False).astype(int)
    terms = combinations_with_replacement((1.0, effect, residual), 2)
    blocks = np.array([np.add.reduceat(weights * one * other, starts) for one, other in terms])
    colour = lag_one(residual - residual.mean()) * lag_one(effect - effect.mean())
    if colour > 0:
        colour = min(correlation_time(each - each.mean()) for each in (residual, effect)) - 1
    early = blocks.cumsum(axis=1)[:, 1:-2]
    noise = blocks[-1].sum() / blocks[0].sum()
    sides = [_slopes(sums, noise) for sums in (early, blocks.sum(axis=1)[:, None] - early)]
    (before, before_variance), (after, after_variance) = sides
    # The model may rest on a past that has left the window, so no change within it is needed.
    whole, whole_variance = _slopes(blocks.sum(axis=1)[:, None], noise)
    changes = np.append(after - before, whole)
    variances = np.append(before_variance + after_variance, whole_variance) * (1 + max(colour, 0))
    scores = ratio(changes**2, variances)
    best = scores.argmax()
    clear = scores[best] > SIGNIFICANT**2 and abs(changes[best]) > _CHANGED
    return float(changes[best]) if clear else 0.0


def _slopes(sums: Floats, noise: float) -> tuple[Floats, Floats]:
    """Return the slope of the residual on the effect and its variance, from sums over rows."""
    count, effect, residual, energy, product, power = sums
    energy, product = energy - effect**2 / count, product - effect * residual / count
    slope = ratio(product, energy)
    variance = np.maximum((power - residual**2 / count - slope * product) / count, noise)
    return slope, np.where(energy > 1e-12 * sums[3], ratio(variance, energy), np.inf)

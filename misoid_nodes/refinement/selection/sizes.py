"""The objective of automatic taps: the evidence, which is how likely a prior makes the data.

For y = Xθ + e, with unit white noise and θ ~ N(0, s²I), and with XᵀX = V diag(v) Vᵀ and q = VᵀXᵀy,

    log evidence(s) = ½ Σₖ s²qₖ² / (1 + s²vₖ) − log(1 + s²vₖ),

beside that of θ = 0 (Tipping and Faul, 2003).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats

# Before the data, every decade of a part's size is as likely as the next, from a thirtieth of
# the plausible size up to that. Beyond it, the chance falls with the cube.
_SIZES = np.geomspace(0.03, 300, 33)


class Part(NamedTuple):
    """Some columns that share one unknown size, of which ``plausible`` is the scale.

    Sizes under ``least`` times that are ruled out. Parts may overlap, and their variances add up.
    """

    columns: slice
    plausible: float = 1.0
    least: float = 0.0


def log_evidence(values: Floats, moments: Floats, variances: Floats) -> Floats:
    """Return the formula above for v and q, (..., k), at each s², (..., g); as (..., g)."""
    strength = variances[..., None] * values[..., None, :]
    seen = variances[..., None] * moments[..., None, :] ** 2
    return 0.5 * np.sum(seen / (1 + strength) - np.log1p(strength), axis=-1)


def posterior(gram: Floats, moments: Floats, sizes: Floats) -> Floats:
    """Return the mean of θ / sizes, (n, c), given XᵀX, Xᵀy as (n, c), and the prior's sizes."""
    precision = sizes[:, None] * gram * sizes
    # Exact data would leave the 1 to rounding.
    precision += np.diag(1 + 1e-13 * precision.diagonal())
    return np.linalg.solve(precision, sizes[:, None] * moments)


def averaged_sizes(gram: Floats, moments: Floats, parts: Sequence[Part]) -> tuple[Floats, Floats]:
    """Return each column's size, averaged by the evidence: its mean, and its root mean square.

    Each part is weighed in turn, twice, with the others at their mean sizes. One that the data
    cannot see keeps the average of what is plausible. One that it rules out shrinks to what could
    still hide.
    """
    means, squares = np.zeros((2, len(parts), len(moments)))
    for own, part in zip(means, parts, strict=True):
        own[part.columns] = part.plausible / 3
    for number, (columns, plausible, least) in list(enumerate(parts)) * 2:
        means[number] = 0.0
        others = np.linalg.norm(means, axis=0)
        # What the other parts leave of this one's columns, and of y.
        joint = np.column_stack([gram[:, columns], moments])
        left = joint[columns] - (gram[columns] * others) @ posterior(gram, joint, others)
        values, vectors = np.linalg.eigh(left[:, :-1])
        values = np.maximum(values, 1e-13 * gram.diagonal()[columns].max())
        sizes = plausible * _SIZES
        chances = log_evidence(values, left[:, -1] @ vectors, sizes**2)
        chances -= np.log1p(_SIZES**3) + (least / _SIZES) ** 2
        chances = np.exp(chances - chances.max())
        means[number, columns] = np.average(sizes, weights=chances)
        squares[number, columns] = np.average(sizes**2, weights=chances)
    return np.linalg.norm(means, axis=0), np.sqrt(squares.sum(axis=0))

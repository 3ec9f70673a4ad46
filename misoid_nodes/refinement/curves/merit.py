"""The objective that chooses among curves: what one explains, against the numbers that it takes.

For N independent samples it is, but for the factor N, an information criterion:

    −log(squared error) − _CLEAR · (numbers) / N.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...models.curve import Curve

AMPLE = 400
"""The most samples that count. A real residual is mostly misfit, which more do not average out."""

_CLEAR = 6.0  # What a number must explain, in units of the noise's variance. A knee has two.
_STEEP = 1.0  # The standard deviation of a slope about 1, before the data.
_FAINT = 0.03  # Of the input's effect: an error under which a further knee is hardly worth having.


@dataclass(frozen=True)
class Merit:
    """Weighs curves beside the one that is in use.

    Attributes:
        squares: The squared error that this one leaves.
        explained: The squares that it explains, as ``Cells`` counts them.
        anchor: The curve of the rows that have left the window. Those have made its numbers
            clear, so as many need only be worth having.
        samples: N.
    """

    squares: float
    explained: float
    anchor: Curve
    samples: float = AMPLE

    @property
    def faint(self) -> float:
        """The squared error that counts as none."""
        return _FAINT**2 * self.explained + 1e-300

    def __call__(self, curve: Curve, explained: float) -> float:
        """Return the merit of a curve that explains so much."""
        error = max(self.squares + self.explained - explained, 0.0) + self.faint
        kept = min(_numbers(curve), _numbers(self.anchor))
        cost = _CLEAR * (_numbers(curve) - kept) / self.samples
        if not kept:
            cost += np.sum((curve.slopes - 1) ** 2) * curve.bends / _STEEP**2 / self.samples
        cost += _CLEAR * kept / AMPLE * self.faint / (self.squares + self.faint)
        return float(-np.log(error) - cost)


def _numbers(curve: Curve) -> int:
    """Count the knees and the slopes that are not 0. A straight line's is the filter's gain."""
    return len(curve.knees) + int(np.count_nonzero(curve.slopes)) if curve.bends else 0

"""What an input knows about readings that look wild.

A faulty reading of y comes at a random moment. So where most of the rows in which an input did the
same thing look wild, the input is the cause, and those rows are the ones to learn its filter from.

An input's own reading can be faulty too. It then lies far outside the input's range, and y does not
go where a filter that the other rows have established says that it should.
"""

from __future__ import annotations

import numpy as np

from ...estimation.arrays import Flags, Floats, ratio, runs, transposed
from ..data.past import square_roots
from ..settings import WILD

_ALIKE = 0.55  # The share of a row's look-alikes that must look wild. Chance gives under 0.03.
_RARE = 1.5  # Times the leverage of an average row.
_MISSED = 0.7  # The share of a predicted excursion that y must fail to make.


def explained(suspects: Floats, scatter: Floats, rows: float) -> Flags:
    """Return which suspects each input explains, (m, k).

    Args:
        suspects: Their centred and weighted regressors, (m, n, k).
        scatter: Each ΦᵢᵀΦᵢ, (m, n, n), over all the rows, the suspects among them.
        rows: How many those are.
    """
    _, inverse_root = square_roots(scatter)
    whitened = transposed(inverse_root) @ suspects
    # With H = Φ(ΦᵀΦ)⁻¹Φᵀ, Hₖⱼ² says how much row j looks like row k, and sums to Hₖₖ over all j.
    leverage = np.square(whitened).sum(axis=1)
    among_suspects = np.sum(whitened * (whitened @ transposed(whitened) @ whitened), axis=1)
    average = inverse_root.any(axis=1).sum(axis=1) / rows
    rare = leverage > _RARE * average[:, None]
    return rare & (ratio(among_suspects, leverage) > _ALIKE)


def established(coefficients: Floats, information: Floats, noise: float) -> Flags:
    """Return whether each filter, (m, n, 1), differs from zero well beyond chance."""
    size = np.sum(coefficients * (information @ coefficients), axis=(1, 2))
    return size > (4 * coefficients.shape[1] + 25) * noise**2


def contradicted(
    doubted: Flags, lasts: int, predicted: Floats, residual: Floats, noise: float
) -> Flags:
    """Return the runs of doubted rows in which y has missed what one input predicted.

    ``lasts`` is for how many more rows the input's response goes on.
    """
    found = np.zeros(len(doubted), bool)
    for run in runs(doubted):
        rows = slice(run.start, run.stop + lasts)
        visible = np.abs(predicted[rows]).max() > WILD * noise
        missed = np.linalg.norm(residual[rows]) > _MISSED * np.linalg.norm(predicted[rows])
        found[run] = visible and missed
    return found

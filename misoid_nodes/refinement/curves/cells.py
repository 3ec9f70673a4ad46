"""What the window's rows say of each cell of an input's range, with its filter held."""

from __future__ import annotations

import numpy as np

from ...estimation.arrays import Floats, fast_size, through_spectrum
from ...models.curve import ramps
from ..data.past import square_roots
from ..data.snapshot import Snapshot
from ..data.view import LONGEST
from ..solve.weighting import Weighting
from .knees import CELLS


def products(
    snapshot: Snapshot, response: Floats, edges: Floats, residual: Floats, weighting: Weighting
) -> tuple[Floats, Floats]:
    """Return XᵀWX and XᵀW residual, where X is what a slope of 1 in each cell does to the rows.

    Under references, X is only the part that those cause.
    """
    signals = [snapshot.still[0]] + [snapshot.given[0]] * (snapshot.instruments is not None)
    knees, total = edges[1:-1] - snapshot.shift[0], np.zeros(())
    for start in range(0, len(weighting), LONGEST):  # In pieces, to bound the memory.
        rows = slice(max(start - weighting.overlap, 0), min(start + LONGEST, len(weighting)))
        newest = snapshot.newest[rows]
        first = newest[0] - len(response) + 1
        effects = [
            _filtered(each, slice(first, newest[-1] + 1), knees, response) for each in signals
        ]
        block = [np.ones(len(newest)), residual[rows], *(e[:, newest - first] for e in effects)]
        whitened = weighting.whitened(np.vstack(block), rows.start)[:, start - rows.start :]
        total = total + whitened @ whitened.T
    total = total[1:, 1:] - np.outer(total[0, 1:], total[0, 1:]) / total[0, 0]  # The offset.
    own = slice(1, CELLS + 1)
    if snapshot.instruments is None:
        return total[own, own], total[own, 0]
    inverse_root = square_roots(total[None, own, own])[1][0]
    caused = total[CELLS + 1 :, own] @ inverse_root
    return caused @ caused.T, caused @ (total[0, own] @ inverse_root)


def _filtered(signal: Floats, piece: slice, knees: Floats, response: Floats) -> Floats:
    # About the signal's first value, a cell that it never crosses is exactly 0.
    along = ramps(signal[piece], knees) - ramps(signal[:1], knees)
    size = fast_size(along.shape[1])
    return through_spectrum(along, np.fft.rfft(response, size), size)

"""Instruments: the part of an input that its references, and not the output, have caused.

A controller makes its output depend on the plant's disturbances, which biases least squares. The
references are independent of those. So the residual is made orthogonal only to what they explain.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ...estimation.arrays import Floats, Integers, convolved, ratio
from ...models.responses import REACH, lags_of
from .view import LONGEST, regress

_LAGS = 16
_SPANS = np.array([4.0, 12.0, 36.0, 108.0])
_FOLDS = 8


def _responses(rows: int) -> Floats:
    """Return what a controller's response to a reference is made of, (taps, k)."""
    lags = np.eye(REACH, int(np.clip(rows // 20, 2, _LAGS)))
    spans = _SPANS[: int(np.sum(rows >= 10 * _SPANS))]
    return np.hstack([lags, lags_of(spans).T])


class Instruments:
    """An input's references, and what they explain of it in the ``used`` samples.

    Args:
        signal: The input, as on the tape.
        references: (k, samples), aligned with it.
        used: Where on the tape the rows lie.
        start: How many of the first samples only stand for the time before the record.
    """

    def __init__(self, signal: Floats, references: Floats, used: Integers, start: int) -> None:
        responses = _responses(len(used) // len(references))
        centred = references - np.median(references[:, start:], axis=1, keepdims=True)
        centred[:, :start] = 0.0  # A long time at the first value would be unlike any other part.
        everywhere = np.vstack([convolved(each, responses).T for each in centred])
        rows = used[:: len(used) // LONGEST + 1]
        everywhere -= everywhere[:, rows].mean(axis=1, keepdims=True)
        everywhere = np.vstack([everywhere, np.ones(len(signal))])
        self.caused = signal.copy()
        """The input as the references alone would have made it."""
        # A fit would follow the disturbances a little. So each part is filled in from the others.
        starts = [part[0] for part in np.array_split(rows, min(_FOLDS, len(rows)))]
        for first, end in pairwise([start, *starts[1:], len(signal)]):
            others = rows[(rows < first) | (rows >= end)]
            weights = regress(everywhere[:, others], signal[others])[0]
            self.caused[first:end] = weights @ everywhere[:, first:end]
        # A part unlike the others, such as the start, may be filled in wildly.
        self.caused = np.clip(self.caused, signal.min(), signal.max())
        seeming = signal[rows].var() - regress(everywhere[:, rows], signal[rows])[1].var()
        real = signal[rows].var() - np.mean((signal - self.caused)[rows] ** 2)
        self.strength = float(np.clip(ratio(real, seeming), 0.0, 1.0))
        """The share of what the references seem to explain that holds in rows left out."""

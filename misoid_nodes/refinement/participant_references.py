"""Instruments: the part of an input that its references, and not the output, have caused.

A controller makes its output depend on the plant's disturbances, which biases least squares. The
references are independent of those. So the residual is made orthogonal only to what they explain.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..estimation.arrays import Floats, Integers, convolved, ratio
from .participant_past import square_roots
from .participant_view import regress
from .participant_window import Matrix

_LAGS = 16
_SPANS = np.array([4.0, 12.0, 36.0, 108.0])
_LENGTH = 512
_MOST_ROWS = 20_000
_FOLDS = 8


def _regressors(reference: Floats, first: int, rows: int) -> Floats:
    """Return what a controller's response to a reference is made of, (k, samples)."""
    lags = np.eye(int(np.clip(rows // 20, 2, _LAGS)))
    spans = _SPANS[: int(np.sum(rows >= 10 * _SPANS))]
    found = [convolved(reference - reference[0], lags).T]
    if len(spans):
        # These start from rest at the ``first`` row. From an extreme value, they would begin with
        # a swing that no other part of the window has, and that so is fitted wrongly.
        recent = np.pad(reference[first:] - np.median(reference[first:]), (first, 0))
        found.append(convolved(recent, np.exp(-np.arange(_LENGTH)[:, None] / spans)).T)
    return np.vstack(found)


class Instruments:
    """An input's references, and what they explain of it in the ``used`` samples.

    Args:
        signal: The input, as on the tape.
        references: (k, samples), aligned with it.
        used: Where on the tape the rows lie.
    """

    def __init__(self, signal: Floats, references: Floats, used: Integers) -> None:
        share = len(used) // len(references)
        everywhere = np.vstack([_regressors(each, used[0], share) for each in references])
        rows = used[:: len(used) // _MOST_ROWS + 1]
        everywhere -= everywhere[:, rows].mean(axis=1, keepdims=True)
        everywhere = np.vstack([everywhere, np.ones(len(signal))])
        self.caused = np.empty(len(signal))
        """The input as the references alone would have made it."""
        # A fit would follow the disturbances a little. So each part is filled in from the others.
        starts = [part[0] for part in np.array_split(rows, min(_FOLDS, len(rows)))]
        for start, end in pairwise([0, *starts[1:], len(signal)]):
            others = rows[(rows < start) | (rows >= end)]
            weights = regress(everywhere[:, others], signal[others])[0]
            self.caused[start:end] = weights @ everywhere[:, start:end]
        seeming = signal[rows].var() - regress(everywhere[:, rows], signal[rows])[1].var()
        real = signal[rows].var() - np.mean((signal - self.caused)[rows] ** 2)
        self.strength = float(np.clip(ratio(real, seeming), 0.0, 1.0))
        """The share of what the references seem to explain that holds in rows left out."""


def project(measured: Floats, caused: Floats, weights: Floats) -> Matrix:
    """Return the part of the input's regressors that the references explain.

    Args:
        measured: The regressors, (n, rows).
        caused: The same, made from what the references have caused.
        weights: Of the first rows.
    """
    count = len(weights)
    columns = caused[:, :count].copy()
    columns -= columns[:, :1].copy()  # Makes a constant exactly 0.
    columns -= (columns @ weights / weights.sum())[:, None]
    columns *= ratio(1.0, np.sqrt(columns**2 @ weights))[:, None]
    inverse_root = square_roots(((columns * weights) @ columns.T)[None])[1][0]
    orthonormal = inverse_root.T @ columns
    mean = (measured[:, :count] @ weights / weights.sum())[:, None]
    return Matrix(mean + ((measured[:, :count] - mean) * weights) @ orthonormal.T @ orthonormal)

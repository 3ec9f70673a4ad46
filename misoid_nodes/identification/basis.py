"""What an input's weights stand for: regressors from a signal, a response, and a prior.

Arrays are for m inputs of n weights. Inputs with plain taps are stacked, and m is 1 for any other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..arrays import Flags, Floats, Integers, convolved
from ..estimation.regression import lagged, response, whole_regressors
from .curve import Curve
from .regressors import Filtered, Joined, Lags, Matrix, Regressors
from .responses import REACH, forward_filled, from_rest, time_to

_MATERIAL = 0.1  # The share of a response that may rest on a gap, and that counts as its tail.
_UNKNOWN = 0.01  # The share of an automatic response that may rest on unknown input.


class Taps:
    """Each weight is a tap, and there is no prior. Shorter filters are padded."""

    automatic = False
    ridge = 0.0

    def __init__(self, counts: Sequence[int]) -> None:
        self.width = max(counts)
        self.live: Flags = np.arange(self.width) < np.array(counts)[:, None]
        """Which weights are not padding; (m, n)."""
        self.is_response: Flags = np.ones(self.width, bool)
        self.prior_std: Floats = np.zeros(self.width)

    def responses(self, weights: Floats) -> Floats:
        """Return the impulse responses, (m, width, c), of weights (m, n, c)."""
        return weights

    def lengths(self, weights: Floats, share: float = 1 - _MATERIAL) -> Integers:
        """Return for how many samples each response, of weights (m, n), lasts."""
        return self.live.sum(axis=1)

    def whole(self, missing: Flags, weights: Floats) -> Flags:
        """Return which of L regressors can be used, given the gaps in L + width − 1 samples."""
        if not missing.any():
            return np.ones((len(missing), missing.shape[1] - self.width + 1), bool)
        return whole_regressors(missing, self.live.sum(axis=1))

    def regressors(self, series: Floats) -> Floats:
        """Return the L regressors in such a block, (m, n, L)."""
        return lagged(np.where(np.isnan(series), 0.0, series), self.width) * self.live[:, :, None]

    def rows(self, series: Floats, positions: Integers, start: int | None) -> Regressors:
        """Return the regressors whose oldest samples lie at some positions of a long series."""
        return Lags(series, positions, self.width)


@dataclass(frozen=True, eq=False)
class ResponseBasis:
    """Each weight is that of a whole impulse response, and is a priori standard normal.

    Attributes:
        columns: Those responses, (REACH, n), each at the size that it plausibly has.
        is_response: Which of them are responses to the input. The others come last: each is a
            transient from the time before the record, and is laid from the record's start.
        prior_std: How large each weight may be as far as the data can tell, for the error bars.
        ridge: The variance of the noise, which weighs the prior against the data.
    """

    columns: Floats
    is_response: Flags
    prior_std: Floats
    ridge: float

    automatic = True
    width = REACH

    @classmethod
    def rigid(cls, response: Floats) -> ResponseBasis:
        """Return the basis in which only the size of one response is open."""
        column = np.pad(response, (0, REACH - len(response)))[:, None]
        return cls(column, np.ones(1, bool), np.zeros(1), 0.0)

    @property
    def live(self) -> Flags:
        """As in ``Taps``, as are the methods."""
        return np.ones((1, len(self.is_response)), bool)

    def responses(self, weights: Floats) -> Floats:
        return self.columns @ (self.is_response[:, None] * weights)

    def lengths(self, weights: Floats, share: float = 1 - _MATERIAL) -> Integers:
        return np.array([time_to(self.responses(weights[:, :, None])[0, :, 0], share) + 1])

    def whole(self, missing: Flags, weights: Floats) -> Flags:
        whole = ~missing[:, REACH - 1 :]
        if missing.any():
            size = np.abs(self.responses(weights[:, :, None])[0, :, 0])
            whole &= np.convolve(missing[0], size, "valid") <= _MATERIAL * size.sum()
        return whole

    def regressors(self, series: Floats) -> Floats:
        lags = np.ascontiguousarray(lagged(forward_filled(series[0]), REACH))
        return (self.is_response[:, None] * (self.columns.T @ lags))[None]

    def rows(self, series: Floats, positions: Integers, start: int | None) -> Regressors:
        """``start`` is where in the series the record begins, if it does."""
        newest, columns = positions + REACH - 1, self.columns.T
        lags = newest[: 0 if start is None else np.searchsorted(newest, start + REACH)] - (
            start or 0
        )
        transients = Matrix(columns[~self.is_response][:, np.maximum(lags, 0)] * (lags >= 0))
        responses = Filtered(lambda samples: series[:, samples], columns[self.is_response], newest)
        return Joined([responses, transients])


Basis: TypeAlias = Taps | ResponseBasis


class Linearised:
    """A basis, and then weights that each move the input's curve a little.

    The output is bilinear in the filter and the curve. About one of each it is linear, so least
    squares in this basis is a step of Gauss and Newton, and its error bars are those of both.

    Args:
        inner: The filter's basis, for one input.
        curve: Where the step starts.
        response: The filter's, likewise.
        moves: What each further weight adds to the curve's knees and slopes; (t, 2k + 1).
    """

    def __init__(self, inner: Basis, curve: Curve, response: Floats, moves: Floats) -> None:
        self.inner, self.curve, self.response, self.moves = inner, curve, response, moves
        self.automatic, self.ridge, self.size = inner.automatic, inner.ridge, len(inner.is_response)
        self.live: Flags = np.ones((1, self.size + len(moves)), bool)
        self.is_response: Flags = np.pad(inner.is_response, (0, len(moves)))
        self.prior_std: Floats = np.pad(inner.prior_std, (0, len(moves)))

    def responses(self, weights: Floats) -> Floats:
        """As in ``Taps``, as is ``lengths``."""
        return self.inner.responses(weights[:, : self.size])

    def lengths(self, weights: Floats, share: float = 1 - _MATERIAL) -> Integers:
        return self.inner.lengths(weights[:, : self.size], share)

    def move_rows(self, signal: Floats, shift: float, newest: Integers) -> Regressors:
        """Return the further weights' regressors at some samples of the input less a shift."""

        def moved(samples: slice) -> Floats:
            return self.moves @ self.curve.tangents(signal[samples] + shift)

        return Filtered(moved, self.response[None], newest)


def predict(
    signal: Floats, coefficients: Floats, delay: int, automatic: bool, learned: int = 0
) -> Floats:
    """Return B(q)u, (N,), with NaN where it rests on a gap, or on the time before the start.

    An automatic response has a long, faint tail. Where only that reaches into the unknown, the
    input is taken to have held its value. So it is for lags beyond the record that the response
    was ``learned`` from, if that length is given.
    """
    if not automatic or not len(signal):
        return response(signal, coefficients, delay)
    taps = np.pad(coefficients, (delay, 0))[:, None]
    part = from_rest(signal, taps)[:, 0]
    missing = np.pad(~np.isfinite(signal), (len(taps), 0), constant_values=True)
    unknown = convolved(missing.astype(float), np.abs(taps[: learned or None]))[len(taps) :, 0]
    # The start of a short record of a slow plant is unknown for long, but is all that there is.
    most = max(_UNKNOWN * np.abs(taps).sum(), np.median(unknown)) * (1 + 1e-9)
    return np.where((unknown > most) | missing[len(taps) :], np.nan, part)

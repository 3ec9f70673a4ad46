"""Telling a resting input's jitter from small movements.

Jitter is in the measured input but not in the output, so a long enough rest pulls least squares
toward a gain of zero. Refinement therefore sees a resting input as the constant that it is. Size
only says where to look. What decides is whether y follows, stretch by stretch of
``FEWEST`` samples.
"""

from __future__ import annotations

import numpy as np

from ...estimation.arrays import Flags, Floats, convolved, lag_one, ratio, runs
from ...models.responses import boxes
from ..settings import FEWEST, SIGNIFICANT

_PIECE = 4  # Stretches that are judged as one, beside their neighbours and the whole quiet run.
_QUIET = 0.3  # Of the usual movement. Under this, a stretch is a rest if y clearly ignores it.
_LOUD = 0.5
_STILL = 0.08  # Under this, it is a rest unless y clearly follows it.


def activity(series: Floats) -> Floats:
    """Return each input's largest movement within a short stretch, ignoring spikes; (m,)."""
    usable = series.shape[1] // FEWEST * FEWEST
    if not usable:
        return np.zeros(len(series))
    # One input at a time: a sorted copy of them all would be as large as a recording.
    ordered = (np.sort(signal[:usable].reshape(-1, FEWEST)) for signal in series)
    lower, upper = FEWEST // 4, -FEWEST // 4 - 1
    return np.array([(each[:, upper] - each[:, lower]).max() for each in ordered]) / 1.35


def remembered_activity(old: Floats, new: Floats) -> Floats:
    """Return the usual movement after a further stretch: it follows driving, but not rest."""
    return np.where(new > _LOUD * old, np.maximum(0.8 * old, new), old)


class Rests:
    """Where one input rests, given its ``usual`` movement."""

    def __init__(self, signal: Floats, usual: float) -> None:
        self._signal, self.usual = signal, usual
        # The last stretch takes the remainder, so that none is too short to judge.
        starts = np.arange(max(len(signal) // FEWEST, 1)) * FEWEST
        self._edges = np.append(starts, len(signal))
        lengths = np.diff(self._edges)
        means = np.add.reduceat(signal, starts) / lengths
        variances = np.add.reduceat(signal**2, starts) / lengths - means**2
        # Jitter near the limit crosses it now and then, so a quiet run ends only well above it.
        self._quiet = variances < (_LOUD * usual) ** 2
        for run in runs(self._quiet):
            self._quiet[run] = variances[run].min() < (_QUIET * usual) ** 2
        self._still = variances < (_STILL * usual) ** 2
        self._resting: Flags = self._still
        self._reviewed = False
        self.shrinkage = 1.0
        """The power of the usual movement over that of the quiet movement that y follows."""

    def is_of(self, signal: Floats, usual: float) -> bool:
        """Return whether it was made with these arguments, so that what it has found holds."""
        return usual == self.usual and np.array_equal(signal, self._signal)

    def _samples(self, stretches: slice) -> slice:
        return slice(self._edges[stretches.start], self._edges[stretches.stop])

    def steady(self) -> Floats:
        """Return the signal with every rest replaced by its mean."""
        result = self._signal.copy()
        for run in runs(self._resting):
            rest = result[self._samples(run)]
            if rest.std() < _QUIET * self.usual:  # Otherwise it is a slow movement.
                rest[:] = rest.mean()
        return result

    def review(self, response: Floats, expected: Floats, residual: Floats, used: Flags) -> bool:
        """Decide by the output which quiet stretches are rests; return whether that changed any.

        Args:
            response: The impulse response that left this residual.
            expected: The one from before the window, which jitter has not yet pulled down.
            residual: Aligned with the signal.
            used: Which samples have a residual.
        """
        if self._reviewed:  # A second look at the same evidence could only waver.
            return False
        self._reviewed = True
        quiet, wiggle = runs(self._quiet), np.zeros(len(self._signal))
        for samples in map(self._samples, quiet):
            wiggle[samples] = self._signal[samples] - self._signal[samples].mean()
        if not np.abs(wiggle).max() > 1e-9 * self.usual:
            return False
        # Column 0 is what y did, but for the other inputs. The rest are what it might follow.
        guess = expected if expected.any() else response
        table = convolved(wiggle, np.column_stack([response, guess, boxes(len(response)).T]))
        table[:, 0] += residual
        inside = used & np.repeat(self._quiet, np.diff(self._edges))
        table[~inside] = 0.0
        for samples in map(self._samples, quiet):
            rows = inside[samples]
            table[samples][rows] -= ratio(table[samples].sum(axis=0), rows.sum())
        if inside.sum() < FEWEST:
            return False
        answer, predicted = table[:, 0], table[:, 1:] @ _best_guess(table[inside])
        followed, ignored = np.zeros((2, len(self._quiet)), bool)
        for run in quiet:
            samples = self._samples(run)
            pieces = self._edges[run][::_PIECE] - samples.start
            found = _compare(answer[samples], predicted[samples], pieces, inside[samples].sum())
            followed[run], ignored[run] = np.repeat(found, _PIECE, axis=1)[:, : len(ignored[run])]
        if followed.any():
            power = np.mean(wiggle[np.repeat(followed, np.diff(self._edges))] ** 2)
            self.shrinkage = max(float(ratio(self.usual**2, power)), 1.0)
        before, self._resting = self._resting, ~followed & (self._still | ignored)
        return bool((before != self._resting).any())


def _colour(first: Floats, second: Floats) -> float:
    """Return by how much their colour inflates the variance of two signals' inner product."""
    both = np.clip(lag_one(first) * lag_one(second), 0.0, 0.99)
    return float((1 + both) / (1 - both))


def _best_guess(table: Floats) -> Floats:
    """Return the mix of columns 1 on that y clearly follows; or else the expected response."""
    answer, guesses = table[:, 0], table[:, 1:]
    norms = np.linalg.norm(guesses, axis=0)
    mix = ratio(np.linalg.lstsq(ratio(guesses, norms), answer, rcond=1e-6)[0], norms)
    fitted = guesses @ mix
    variance = np.mean((answer - fitted) ** 2) * _colour(fitted, answer - fitted)
    clear = fitted @ fitted > (2 * len(mix) + 2 * SIGNIFICANT**2) * variance
    return mix if clear else np.eye(len(mix))[0]


def _compare(answer: Floats, predicted: Floats, pieces: Floats, rows: int) -> Flags:
    """Return for each piece of a run whether y clearly follows, and whether it clearly does not."""
    agreement = np.add.reduceat(answer * predicted, pieces)
    energy = np.add.reduceat(predicted**2, pieces)
    left = answer - ratio(agreement.sum(), energy.sum()) * predicted
    variance = float(ratio(left @ left, rows)) * _colour(predicted, left)
    own_slope = ratio(agreement, energy)
    followed, ignored = np.zeros((2, len(pieces)), bool)
    for reach in (0, 2, len(pieces)):
        pooled = [np.convolve(e, np.ones(2 * reach + 1))[reach:] for e in (agreement, energy)]
        slope, power = ratio(*pooled)[: len(pieces)], pooled[1][: len(pieces)]
        # A piece that can speak for itself is not outvoted by its neighbours.
        dissents = (own_slope < slope / 2) & (slope**2 * energy > SIGNIFICANT**2 * variance)
        followed |= (slope > 0) & (slope**2 * power > SIGNIFICANT**2 * variance) & ~dissents
        ignored |= (slope < 0.5) & ((1 - slope) ** 2 * power > SIGNIFICANT**2 * variance)
    return np.array([followed, ignored])

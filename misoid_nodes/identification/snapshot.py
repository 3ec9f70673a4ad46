"""Inputs as a refinement sees them: without faults and jitter, or as their references cause them.

Jitter is in the measured input but not in the output, so a long enough rest pulls least squares
toward a gain of zero. Refinement therefore sees a resting input as the constant that it is. Size
only says where to look. What decides is whether y follows, segment by segment of
``FEWEST`` samples.

A controller makes its output depend on the plant's disturbances, which biases least squares. The
references are independent of those. So the residual is made orthogonal only to what they explain.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..arrays import Flags, Floats, Integers, as_index, convolved, lag_one, ratio, regress, runs
from .basis import Basis
from .curve import STRAIGHT, Curve, with_samples
from .responses import REACH, boxes, forward_filled, from_rest, lags_of, tail_sums
from .settings import DRIVEN, FEWEST, LONGEST, MOST_ORDER, OUTLYING, ROUNDING, SIGNIFICANT
from .window import InputWindow, Prior

_PIECE = 4  # Stretches that are judged as one, beside their neighbours and the whole quiet run.
_QUIET = 0.3  # Of the usual movement. Under this, a segment is a rest if y clearly ignores it.
_LOUD = 0.5
_STILL = 0.08  # Under this, it is a rest unless y clearly follows it.
_LAGS = 16
_SPANS = np.array([4.0, 12.0, 36.0, 108.0])
_FOLDS = 8


def activity(series: Floats) -> Floats:
    """Return each input's largest movement within a short segment, ignoring spikes; (m,)."""
    usable = series.shape[1] // FEWEST * FEWEST
    if not usable:
        return np.zeros(len(series))
    # One input at a time: a sorted copy of them all would be as large as a recording.
    ordered = (np.sort(signal[:usable].reshape(-1, FEWEST)) for signal in series)
    lower, upper = FEWEST // 4, -FEWEST // 4 - 1
    return np.array([(each[:, upper] - each[:, lower]).max() for each in ordered]) / 1.35


def remembered_activity(old: Floats, new: Floats) -> Floats:
    """Return the usual movement after a further segment: it follows driving, but not rest."""
    return np.where(new > _LOUD * old, np.maximum(0.8 * old, new), old)


class Rests:
    """Where one input rests, given its ``usual`` movement."""

    def __init__(self, signal: Floats, usual: float) -> None:
        self._signal, self.usual = signal, usual
        # The last segment takes the remainder, so that none is too short to judge.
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

    def _samples(self, segments: slice) -> slice:
        return slice(self._edges[segments.start], self._edges[segments.stop])

    def steady(self) -> Floats:
        """Return the signal with every rest replaced by its mean."""
        result = self._signal.copy()
        for run in runs(self._resting):
            rest = result[self._samples(run)]
            if rest.std() < _QUIET * self.usual:  # Otherwise it is a slow movement.
                rest[:] = rest.mean()
        return result

    def review(self, response: Floats, expected: Floats, residual: Floats, used: Flags) -> bool:
        """Decide by the output which quiet segments are rests; return whether that changed any.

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


def _responses(rows: int) -> Floats:
    """Return what a controller's response to a reference is made of, (taps, k)."""
    lags = np.eye(REACH, int(np.clip(rows // 20, 2, _LAGS)))
    spans = _SPANS[: int(np.sum(rows >= 10 * _SPANS))]
    return np.hstack([lags, lags_of(spans).T])


class Instruments:
    """An input's references, and what they explain of it in the ``used`` samples.

    Args:
        signal: The input, as on the buffer.
        references: (k, samples), aligned with it.
        used: Where on the buffer the rows lie.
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


class Snapshot:
    """The centred samples behind the surveyed rows.

    Args:
        window: Where they come from.
        spans: The surveyed rows.
        basis: Under an automatic one, the input holds its value through a gap. Under plain
            taps, it is at its centre.
        weights: The latest in that basis.
        prior: What is known of the inputs' ranges.
        bounded: Whether rows ever leave the window. If not, rests get no special treatment.
    """

    def __init__(
        self,
        window: InputWindow,
        spans: Integers,
        basis: Basis,
        weights: Floats,
        prior: Prior,
        bounded: bool,
    ) -> None:
        positions, fills, reach = window.locate(spans), basis.automatic, basis.lengths(weights)
        reach = np.maximum(reach, MOST_ORDER * fills)  # A response that is yet to be found.
        self.spans, self.held = spans, positions >= 0
        # A row that is not held gets no weight, so any position in order will do for it.
        self.positions = np.maximum.accumulate(np.maximum(positions, 0), dtype=np.int32)
        self._width = window.width
        series, references = np.split(window.series, [len(reach)])
        self.references = np.array([forward_filled(reference) for reference in references])
        self.instruments: Instruments | None = None
        self.direct = False
        """Whether the one input is in a loop without those, and learned by the direct method."""
        self.integrators = 0
        """Which derivative of y the filters are for."""
        centres = np.array([_centre(signal) for signal in series])
        self.shift = window.origin[: len(series)] + centres
        if bounded or len(references) or any(np.isnan(signal).any() for signal in series):
            self.raw = series - centres[:, None]
            if not fills:
                self.raw[np.isnan(self.raw)] = 0.0
        else:  # The buffer is a whole recording, which may be too large to copy.
            window.centre(centres)
            self.raw = series
        self.missing = self._gaps = np.isnan(series) if fills else np.empty((0, 0), bool)
        """Where a gap has been forward-filled."""
        self.start: int | None = None
        """Where the record begins, for a basis that learns how y forgets the time before."""
        if fills and series.size:
            self.raw = np.nan_to_num(forward_filled(self.raw[0]))[None]
            self.start = None if prior.samples[0] else int(np.argmin(self._gaps[0])) or None
        for signal, size in zip(self.raw, np.abs(self.shift), strict=True):
            if len(signal) and np.ptp(signal) <= ROUNDING * size:
                signal[:] = 0.0
        self.given = self.still = self.measured = self.steady = self.raw
        """``raw`` has the inputs' faults, and ``given`` has not. ``still`` is that without the
        jitter of rests; or, given references, only what those cause. ``measured`` and ``steady``
        are the last two through the curve."""
        self.curve = STRAIGHT
        self.rests: list[Rests] = []
        self._reach, self._prior, self.bounded, self._fills = reach, prior, bounded, fills
        far = map(_far_samples, self.raw, prior.extent)
        self._far = {i: each for i, each in enumerate(far) if each.any() and self.held.any()}
        self.doubted = {i: self._rows_touching(each, reach[i]) for i, each in self._far.items()}
        """For each input that has been far outside its range, the rows that this reaches."""
        self._faulty: dict[int, Flags] = {}

    @property
    def newest(self) -> Integers:
        """Where each row's own sample lies."""
        return self.positions + (self._width - 1)

    def _rows_touching(self, samples: Flags, reach: int) -> Flags:
        before = np.append(0, np.cumsum(samples))
        return self.held & (before[self.newest + 1] > before[self.newest + 1 - reach])

    def use(self, used: Flags) -> None:
        """Find the rests, given the rows that count. Far samples that reach none are faults."""
        before = np.append(0, np.cumsum(self.aligned(used)))
        for index, far in self._far.items():
            reached = np.minimum(np.arange(len(far)) + self._reach[index], len(far))
            self._faulty[index] = far & (before[reached] == before[:-1])
        if self._fills and self._faulty:
            # A long response reaches past the rows that are left out, so a fault becomes a gap.
            self.missing = self._gaps | [self._faulty[0]]
            self.given = self.still = forward_filled(
                np.where(self._faulty[0], np.nan, self.raw[0])
            )[None]
        if len(self.references):
            rows = self.newest[: len(used)][used]
            start = min(int(np.argmin(self._gaps[0])), rows[0]) if self._fills else 0
            self.instruments = Instruments(self.given[0], self.references, rows, start)
            self.still = self.instruments.caused[None]
        elif self.bounded:
            usual = np.maximum(self._prior.activity, activity(self.faultless()))
            kept = len(self.rests) and all(map(Rests.is_of, self.rests, self.given, usual))
            if not kept:
                self.rests = list(map(Rests, self.given, usual))
            self.still = np.array([rest.steady() for rest in self.rests])
        self.bend(self.curve)

    def bend(self, curve: Curve) -> None:
        """Have the filter see the one input through this curve."""
        self.curve = curve
        self.measured = self.bent(self.given)
        self.steady = self.measured if self.still is self.given else self.bent(self.still)

    def bent(self, series: Floats) -> Floats:
        """Return centred samples through the curve, less the same ``shift``."""
        return self.curve(series + self.shift[0]) - self.shift[0] if self.curve.bends else series

    def transient(self, response: Floats) -> Floats:
        """Return for each row what is left of a step before the record; 0 if that was long ago."""
        tail = np.append(tail_sums(response), 0.0)
        return tail.take(self.newest - (self.start or -len(tail)), mode="clip")

    def drives(self, response: Floats, past_power: float) -> bool:
        """Return whether the one input moves y enough, beside the variance that it has caused."""
        if np.ptp(self.steady[0]) == 0:
            return False
        effect = from_rest(self.steady[0], response[:, None])[self.newest]
        return bool(effect.var() >= DRIVEN * past_power)

    def faultless(self) -> Floats:
        """Return the inputs without their faulty readings, and without a curve."""
        if self._fills or not self._faulty:
            return self.given
        series = self.given.copy()
        for index, faulty in self._faulty.items():
            series[index, faulty] = 0.0
        return series

    def histograms(self, earlier: Floats, used: Flags) -> Floats:
        """Return where the inputs have been, ``earlier`` and in those of the first rows."""
        rows = self.newest[: len(used)][used]
        each = zip(earlier, self.faultless(), self.shift, strict=True)
        return np.array([with_samples(old, signal[rows] + shift) for old, signal, shift in each])

    def aligned(self, values: Floats) -> Floats:
        """Return one value for each of the first rows at that row's sample, and 0 elsewhere."""
        result = np.zeros(self.measured.shape[1], values.dtype)
        held = as_index(self.held[: len(values)])
        result[self.newest[: len(values)][held]] = values[held]
        return result

    @property
    def jittering(self) -> Flags:
        """Whether each input ends in a rest with jitter."""
        change = np.abs(self.still[:, -2:] - self.given[:, -2:]).max(axis=1)
        return change > 1e-9 * np.array([rest.usual for rest in self.rests] or [0.0])

    @property
    def shrinkage(self) -> Floats:
        """For each input, ``Rests.shrinkage``."""
        return np.array([rest.shrinkage for rest in self.rests] or [1.0] * len(self.shift))


def _far_samples(centred: Floats, extent: float) -> Flags:
    """Return which samples lie far outside an input's range; ``extent`` is that of its past."""
    size = np.abs(centred)
    usual = np.quantile(size[:: len(size) // LONGEST + 1], 0.7) if len(size) else 0.0
    return size > max(OUTLYING * usual, 2 * extent)


def _centre(signal: Floats) -> float:
    some = signal[:: len(signal) // LONGEST + 1]
    known = some[np.isfinite(some)]
    return float(np.median(known)) if len(known) else 0.0

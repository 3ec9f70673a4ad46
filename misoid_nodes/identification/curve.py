"""An input's static curve, and the range of values over which that is known.

A histogram is (3, BINS): the least value, the most and the count in each bin. A *range* is the
rising intervals, (low, high), that a histogram amounts to.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Flags, Floats, ratio

BINS = 32
Range: TypeAlias = tuple[tuple[float, float], ...]

_NEAR = 0.025  # Of the input's extent. Values this close are one level.
_HOLE = 0.1  # Of the same. Levels that are closer make one interval.
_RARE = 0.02  # Of the second fullest bin. The fullest may be a long rest.
_POINTS = 128  # That stand for a histogram, evenly over its extent.
_SAVED = 100.0  # Samples that each interval of a saved model counts for.


def with_samples(histogram: Floats, samples: Floats) -> Floats:
    """Return a histogram with some consecutive samples added."""
    samples = _without_edges(samples)
    old = histogram[:, histogram[2] > 0]
    if not len(samples):
        return histogram
    least, most = old[0].min(initial=samples.min()), old[1].max(initial=samples.max())

    def bins(values: Floats) -> Floats:
        return np.minimum((values - least) / (most - least or 1.0) * BINS, BINS - 1).astype(int)

    ordered = np.sort(samples)
    firsts = np.flatnonzero(np.diff(bins(ordered), prepend=-1))
    ends = np.append(firsts[1:], len(ordered))
    lows, highs, counts = np.hstack([old, [ordered[firsts], ordered[ends - 1], ends - firsts]])
    places, new = bins((lows + highs) / 2), np.outer([np.inf, -np.inf, 0.0], np.ones(BINS))
    np.minimum.at(new[0], places, lows)
    np.maximum.at(new[1], places, highs)
    np.add.at(new[2], places, counts)
    return np.where(new[2] > 0, new, 0.0)


def _without_edges(samples: Floats) -> Floats:
    """Leave out the samples within a step, which are means of two levels and no third one."""
    if len(samples) < 3:
        return samples
    steps = np.diff(samples)
    moves = np.sign(steps) * (np.abs(steps) > _NEAR / 2 * np.ptp(samples))
    passing = np.concatenate([[False], moves[:-1] * moves[1:] > 0, [False]])
    return samples if passing.mean() > 0.5 else samples[~passing]


def ends_of(histograms: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most value in each of m histograms, (m, 1); NaN in an empty one."""
    counted = np.where(histograms[:, 2:] > 0, histograms[:, :2], np.nan).reshape(
        len(histograms), -1
    )
    return np.fmin.reduce(counted, axis=1)[:, None], np.fmax.reduce(counted, axis=1)[:, None]


def points_of(histogram: Floats) -> Floats:
    """Return values that stand for a histogram's samples, and each one's share of those; (2, n)."""
    lows, highs, counts = histogram[:, histogram[2] > 0]
    extent = highs.max(initial=-np.inf) - lows.min(initial=np.inf)
    sizes = np.maximum(np.ceil(ratio(highs - lows, extent) * _POINTS), 1).astype(int)
    places = np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes) + 0.5
    lows, steps, shares = np.repeat([lows, (highs - lows) / sizes, counts / sizes], sizes, axis=1)
    return np.array([lows + steps * places, shares / shares.sum()])


def histogram_of(known: Range) -> Floats:
    """Return a histogram that amounts to a saved model's range."""
    histogram = np.zeros((3, BINS))
    for place, (low, high) in enumerate(known[:BINS]):
        histogram[:, place] = low, high, _SAVED
    return histogram


def range_of(histogram: Floats) -> Range:
    """Return the intervals in which the input has spent more than a stray sample."""
    counted = histogram[:2, histogram[2] > _RARE * np.sort(histogram[2])[-2]]
    if not counted.size:
        return ()
    # Centring has left 1e-17 where there was 0.
    lows, highs = np.where(np.abs(counted) > 1e-12 * np.abs(counted).max(), counted, 0.0)
    order = np.argsort(lows)
    lows, highs = lows[order], np.maximum.accumulate(highs[order])
    apart = lows[1:] - highs[:-1] > _HOLE * (highs[-1] - lows[0])
    starts, ends = lows[np.append(True, apart)], highs[np.append(apart, True)]
    return tuple(zip(starts.tolist(), ends.tolist(), strict=True))


def extent_of(known: Range) -> float:
    """Return the distance from the least value to the most."""
    return known[-1][1] - known[0][0] if known else 0.0


def within(known: Range, samples: Floats) -> Flags:
    """Return which samples lie in a range, or next to it."""
    near = _NEAR * extent_of(known)
    inside = [(low - near <= samples) & (samples <= high + near) for low, high in known]
    return np.any([np.zeros(samples.shape, bool), *inside], axis=0)


def is_level(interval: tuple[float, float], known: Range) -> bool:
    """Return whether one of a range's intervals is so narrow that it is one value."""
    return interval[1] - interval[0] <= 2 * _NEAR * extent_of(known)


@dataclass(frozen=True, eq=False)
class Curve:
    """A continuous function of straight segments. The outer two go on without end.

    Attributes:
        knees: The inputs at which the slope changes, rising; (k,). With none, f(u) = u.
        slopes: Of the segments; (k + 1,). That of a dead band or a limit is exactly 0.
        value: f at the first knee.
        covariance: Of the knees and then the slopes, whose errors include that of the filter's
            gain; None if it is unknown.
        seen: Where the input was while it was learned from: values, and their shares; (2, n).
    """

    knees: Floats
    slopes: Floats
    value: float = 0.0
    covariance: Floats | None = None
    seen: Floats = field(default_factory=lambda: np.empty((2, 0)))

    @property
    def bends(self) -> bool:
        """Whether it has a knee."""
        return len(self.knees) > 0

    @property
    def values(self) -> Floats:
        """f at each knee."""
        return self.value + np.append(0.0, np.cumsum(self.slopes[1:-1] * np.diff(self.knees)))

    @property
    def knee_stderr(self) -> Floats | None:
        """The standard error of each knee."""
        return None if self.covariance is None else self._stderr()[: len(self.knees)]

    @property
    def slope_stderr(self) -> Floats | None:
        """That of each slope. Times the gain, it is that of the output's slope."""
        return None if self.covariance is None else self._stderr()[len(self.knees) :]

    @property
    def dead_band(self) -> tuple[float, float] | None:
        """The ends of a flat segment about 0. A throttle's has only one, and the other is 0."""
        segment = int(np.searchsorted(self.knees, 0.0))
        if self.slopes[segment] or self(0.0):
            return None
        return float(np.append(0.0, self.knees)[segment]), float(
            np.append(self.knees, 0.0)[segment]
        )

    @property
    def leading(self) -> Floats:
        """Weights that pick the slope nearest to 0: beyond a dead band, the mean of both sides."""
        away = np.abs(np.arange(len(self.slopes)) - np.searchsorted(self.knees, 0.0))
        away = np.where(self.slopes != 0, away, len(away))
        return (away == away.min()) / np.sum(away == away.min())

    def stderr_of(self, mix: Floats) -> float:
        """Return that of a weighted sum of the slopes; NaN if it is unknown."""
        if self.covariance is None:
            return np.nan
        mix = np.pad(mix, (len(self.knees), 0))
        return float(np.sqrt(abs(mix @ self.covariance @ mix)))

    def _stderr(self) -> Floats:
        assert self.covariance is not None
        return np.sqrt(np.abs(self.covariance.diagonal()))

    def __call__(self, signal: Any) -> Floats:
        """Return f(signal), of the same shape. NaN stays NaN."""
        signal = np.asarray(signal, float)
        if not self.bends:
            return signal
        below = self.slopes[0] * np.minimum(signal - self.knees[0], 0.0)
        above = self.slopes[-1] * np.maximum(signal - self.knees[-1], 0.0)
        return np.interp(signal, self.knees, self.values) + below + above

    def inverse(self, wanted: Any) -> Floats:
        """Return the input at which f comes nearest to each value; of several, that nearest to 0.

        So it steps over a dead band, and stops at a limit.
        """
        wanted = np.asarray(wanted, float)
        if not self.bends:
            return wanted
        lows, highs = np.append(-np.inf, self.knees), np.append(self.knees, np.inf)
        corners = np.append(self.knees[0], self.knees)
        run = ratio(self.slopes, self.slopes**2) * (wanted[..., None] - self(corners))
        tried = np.clip(np.where(self.slopes != 0, corners + run, 0.0), lows, highs)
        misses = np.abs(self(tried) - wanted[..., None])
        rounding = 1e-12 * (np.abs(wanted[..., None]) + np.abs(self.knees).max())
        sizes = np.where(misses <= misses.min(-1, keepdims=True) + rounding, np.abs(tried), np.inf)
        found = np.take_along_axis(tried, sizes.argmin(axis=-1)[..., None], -1)[..., 0]
        return np.where(np.isnan(wanted), np.nan, found)

    def has_form_of(self, other: Curve) -> bool:
        """Return whether another has as many knees, and the same segments flat."""
        return np.array_equal(self.slopes == 0, other.slopes == 0)

    def tangents(self, signal: Floats) -> Floats:
        """Return, up to a constant, how f moves with each knee and each slope; (2k + 1, N)."""
        steps = -np.diff(self.slopes)[:, None] * (signal > self.knees[:, None])
        return np.vstack([steps, ramps(signal, self.knees)])

    def stderr_at(self, signal: Floats, origin: float) -> Floats | None:
        """Return the standard error of f(signal) − f(origin)."""
        if self.covariance is None:
            return None
        moves = self.tangents(signal) - self.tangents(np.array([origin]))
        return np.sqrt(np.abs(np.sum(moves * (self.covariance @ moves), axis=0)))

    def normalised(self, seen: Floats) -> Curve:
        """Return it with a mean slope of 1 where the input was ``seen``.

        It passes through the origin if 0 is within that range, and otherwise keeps the mean.
        """
        if not self.bends:
            return STRAIGHT
        points, shares = seen
        curve = replace(self, slopes=self.slopes / mean_slope(self(points), seen), value=0.0)
        if np.abs(points).min() < np.ptp(points) / 10 or points.min() < 0 < points.max():
            return replace(curve, value=-float(curve(0.0)))
        return replace(curve, value=float(shares @ (points - curve(points))))


STRAIGHT = Curve(np.empty(0), np.ones(1))


def checked_curve(
    knees: Floats, slopes: Floats, value: float | None, covariance: Floats, seen: Floats
) -> Curve:
    """Return a curve from flat arrays that came from outside, or raise ``ValueError``."""
    size = 2 * len(knees) + 1
    if value is None or not np.isfinite([value, *knees, *slopes, *seen]).all():
        raise ValueError("curve: expected only numbers")
    if not 1 < len(slopes) == len(knees) + 1 or (np.diff(knees) <= 0).any():
        raise ValueError("curve: expected rising knees, and one slope more")
    if len(covariance) not in (0, size**2) or len(seen) % 2:
        raise ValueError("curve: covariance or seen has the wrong size")
    known = len(covariance) and np.isfinite(covariance).all()
    shaped = covariance.reshape(size, size) if known else None
    return Curve(knees, slopes, value, shaped, seen.reshape(2, len(seen) // 2))


def ramps(signal: Floats, knees: Floats) -> Floats:
    """Return how far a signal has gone along each segment between some knees; (k + 1, N)."""
    lows, highs = np.append(-np.inf, knees)[:, None], np.append(knees, np.inf)[:, None]
    return np.clip(signal, lows, highs) - np.append(knees[:1], knees if len(knees) else 0)[:, None]


def mean_slope(values: Floats, seen: Floats) -> Floats:
    """Return the slope of the best line through some values, (..., n), at the points ``seen``."""
    points, shares = seen
    centred = points - shares @ points
    return ratio(values @ (shares * centred), shares @ centred**2)

"""Where an input has been, which is all that its model knows.

A histogram is (3, BINS): the least value, the most and the count in each bin. A *range* is the
rising intervals, (low, high), that a histogram amounts to.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from ..arrays import Flags, Floats, ratio

BINS = 32
Range: TypeAlias = tuple[tuple[float, float], ...]

_NEAR = 0.025  # Of the input's extent. Values this close are one level.
_HOLE = 0.1  # Of the same. A smaller gap between levels is forward-filled.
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

"""The static curve that an input may pass through before its filter."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Floats, ratio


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

"""Signals that are worked out from what a topic or a column holds."""

from __future__ import annotations

import math

import numpy as np

from ..estimation.arrays import Floats

TRANSFORMS = ("unwrap", "derivative")


class Derivation:
    """Takes a signal in pieces of any size, first as messages and then as samples.

    Unwrapping comes before the grid, since a mean across a wrap is no angle at all. The derivative
    comes after it: the samples' differences add up to the whole change, whatever the messages'
    timing, so jitter cannot bias a gain.

    Args:
        transform: Words of ``TRANSFORMS``, with commas between.
        scale: The factor that comes last.
        period: At which the signal wraps, in its own units.
    """

    def __init__(self, transform: str = "", scale: float = 1.0, period: float = math.tau) -> None:
        words = transform.split(",")
        self.unwraps, self._scale, self._period = "unwrap" in words, scale, period
        self._unwrapped = math.nan
        self._before = [math.nan] * words.count("derivative")

    def of_messages(self, values: Floats) -> Floats:
        """Return the next messages' values, in order of time."""
        known = np.isfinite(values)
        if not self.unwraps or not known.any():
            return values
        values = values.copy()
        last = values[known][0] if math.isnan(self._unwrapped) else self._unwrapped
        values[known] = np.unwrap(np.append(last, values[known]), period=self._period)[1:]
        self._unwrapped = values[known][-1]
        return values

    def of_samples(self, samples: Floats, rate: float, follows: bool = True) -> Floats:
        """Return the next samples. ``follows`` says that none has been skipped."""
        for order, before in enumerate(self._before if len(samples) else ()):
            self._before[order] = samples[-1]
            samples = np.diff(samples, prepend=before if follows else math.nan) * rate
        return samples if self._scale == 1 else samples * self._scale

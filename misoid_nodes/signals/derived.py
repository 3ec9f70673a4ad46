"""Signals that are worked out from what a topic or a column holds."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from .sampling import Buffer

FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sign": np.sign,
    "abs": np.abs,
    "square": np.square,
    "sin": np.sin,
    "cos": np.cos,
}
"""The transforms that take each value by itself."""
TRANSFORMS = ("unwrap", "derivative", *FUNCTIONS)
PERIODIC = ("unwrap", "sin", "cos")
"""Those that take the signal for an angle, and to which its wraps are no jumps."""


class Derivation:
    """Takes a signal in pieces of any size, first as messages and then as samples.

    Unwrapping and the functions come before the grid: a mean across a wrap is no angle at all, and
    the sign of a mean is not the friction that acted. The derivative comes after it, with all that
    follows in the list: the samples' differences add up to the whole change, whatever the messages'
    timing, so jitter cannot bias a gain.

    Args:
        transform: Words of ``TRANSFORMS``, with commas between.
        scale: The factor that comes last.
        period: One turn, in the signal's own units.
    """

    def __init__(self, transform: str = "", scale: float = 1.0, period: float = math.tau) -> None:
        words = transform.split(",")
        self._unwraps, self._scale, self._period = "unwrap" in words, scale, period
        self._unwrapped = math.nan
        grid = [*words, "derivative"].index("derivative")
        self._early, self._late = [e for e in words[:grid] if e in FUNCTIONS], words[grid:]
        self._before = [math.nan] * len(self._late)

    def of_messages(self, values: Floats) -> Floats:
        """Return the next messages' values, in order of time."""
        if self._unwraps and (known := np.isfinite(values)).any():
            values = values.copy()
            last = values[known][0] if math.isnan(self._unwrapped) else self._unwrapped
            values[known] = np.unwrap(np.append(last, values[known]), period=self._period)[1:]
            self._unwrapped = values[known][-1]
        for word in self._early:
            values = self._applied(word, values)
        return values

    def of_silence(self, value: float | None) -> float | None:
        """Return what goes onto the grid for the value that a silence stands for."""
        for word in self._early if value is not None else ():
            value = float(self._applied(word, np.array(value)))
        return value

    def of_samples(self, samples: Floats, rate: float, follows: bool = True) -> Floats:
        """Return the next samples. ``follows`` says that none has been skipped."""
        for number, word in enumerate(self._late if len(samples) else ()):
            if word in FUNCTIONS:
                samples = self._applied(word, samples)
                continue
            before, self._before[number] = self._before[number], samples[-1]
            samples = np.diff(samples, prepend=before if follows else math.nan) * rate
        return samples if self._scale == 1 else samples * self._scale

    def _applied(self, word: str, values: Floats) -> Floats:
        """What is not finite marks a gap, and stays as it is."""
        unit = math.tau / self._period if word in PERIODIC else 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(np.isfinite(values), FUNCTIONS[word](unit * values), values)


class Product(Buffer):
    """Takes two live signals, and writes their product to a ``row`` of a buffer once both came."""

    def __init__(self, target: Buffer, row: int) -> None:
        super().__init__(2, target.capacity)
        self._target, self._row = target, row

    def write(self, signal: int, start: int, values: Floats) -> None:
        written = self.end
        super().write(signal, start, values)
        first = max(written, self.end - self.capacity)
        if first < self.end:
            self._target.write(self._row, first, self.read(first, self.end - first).prod(axis=0))

"""From timed readings to samples on the grid, and the signals derived from those."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers

_FIRST_TIMEOUT = 1_000_000_000
_FOREVER = 2**61
LARGEST = 1e60
"""Readings beyond this count as missing: their fourth powers must stay finite."""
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


@dataclass(frozen=True)
class Grid:
    """Sample k covers the time from k periods to k + 1."""

    period: int
    """Nanoseconds per sample."""
    deadline: float
    """Seconds that the fleet waits for a node. A late message is awaited for half of that."""
    backlog: int
    """How many samples may wait for their round."""
    recorded: bool
    """Whether a recording is played, whose stamps are its only clock."""


def usual_interval(stamps: Integers) -> int:
    """Return the time within which nine messages in ten follow the one before; 0 if unknown."""
    intervals = np.diff(stamps)
    intervals = np.sort(intervals[intervals > 0])
    return int(intervals[len(intervals) * 9 // 10]) if len(intervals) >= 2 else 0


def hold_time(timeout: float | None, interval: int, period: int) -> int:
    """Return for how many nanoseconds a message is held. ``timeout`` is the user's, in seconds."""
    if timeout is not None:
        return int(min(timeout * 1e9, _FOREVER))
    return max(3 * interval if interval else _FIRST_TIMEOUT, period)


class Sampler:
    """Sample k is the signal's mean over the time from k periods to k + 1.

    The signal is taken to keep each message's value until the next. So a faster signal is
    averaged, a slower one is held, and one that is already on the grid passes unchanged. A sample
    is NaN if any part of it rests on a NaN, on no message, or on one older than the hold time.

    Args:
        period: In nanoseconds.
        start: The index of the first sample.
        after_timeout: The value when there is no message to hold, in place of a gap.
    """

    def __init__(self, period: int, start: int, after_timeout: float | None = None) -> None:
        self._period, self.position, self._after_timeout = period, start, after_timeout
        self._stamps: Integers = np.array([start * period - _FOREVER])
        self._values: Floats = np.array([np.nan])

    def add(self, stamps: Integers, values: Floats) -> None:
        """Take messages in any order. One that is too late for its sample still counts after it."""
        self._stamps = np.concatenate([self._stamps, stamps])
        self._values = np.concatenate([self._values, values])
        if (self._stamps[1:] < self._stamps[:-1]).any():
            order = np.argsort(self._stamps, kind="stable")
            self._stamps, self._values = self._stamps[order], self._values[order]

    def __len__(self) -> int:
        """Return the number of messages that wait for their sample to close."""
        return len(self._stamps) - 1

    def take(self, end: int, hold: int) -> Floats:
        """Close the samples from ``position`` up to index ``end``, and return them."""
        period, first, count = self._period, self.position * self._period, end - self.position
        stamps, length = self._stamps - first, count * period
        before, inside = np.searchsorted(stamps, (1, length))
        # Cut time at every sample's edge and every message; each piece then has one value.
        cuts = np.concatenate([np.arange(0, length + 1, period), stamps[before:inside]])
        if self._after_timeout is not None:
            expiries = stamps[before - 1 : inside] + hold
            cuts = np.append(cuts, expiries[(expiries > 0) & (expiries < length)])
        cuts.sort(kind="stable")
        starts, ends = cuts[:-1], cuts[1:]
        source = np.searchsorted(stamps, starts, "right") - 1
        values = self._values[source]
        values[np.isinf(values)] = np.nan
        expired = ends - stamps[source] > hold
        values[expired] = np.nan if self._after_timeout is None else self._after_timeout
        self._stamps, self._values = self._stamps[inside - 1 :], self._values[inside - 1 :]
        self.position = end
        means = np.bincount(starts // period, values * ((ends - starts) / period), count)
        # The pieces' shares of a constant need not add up to it, and that would pass for movement.
        firsts = np.searchsorted(starts, np.arange(0, length, period))
        constant = np.minimum.reduceat(values, firsts) == np.maximum.reduceat(values, firsts)
        return np.where(constant, values[firsts], means)


class Buffer:
    """The newest ``capacity`` samples of several signals. Whatever it lacks reads as NaN."""

    def __init__(self, signals: int, capacity: int) -> None:
        self.capacity = capacity
        self._values = np.full((signals, capacity), np.nan)
        self._ends = np.zeros(signals, np.int64)
        self._rows = np.arange(signals)
        self.end = 0
        """The grid index up to which every signal has been written."""

    def write(self, signal: int, start: int, values: Floats) -> None:
        """Store one signal's samples from grid index ``start``; any skipped ones are missing."""
        end = start + len(values)
        first = max(min(int(self._ends[signal]), start), end - self.capacity)
        fresh = np.full(end - first, np.nan)
        values = values[max(first - start, 0) :]
        fresh[len(fresh) - len(values) :] = np.where(np.abs(values) <= LARGEST, values, np.nan)
        head = first % self.capacity
        fitting = min(len(fresh), self.capacity - head)
        self._values[signal, head : head + fitting] = fresh[:fitting]
        self._values[signal, : len(fresh) - fitting] = fresh[fitting:]
        self._ends[signal] = end
        self.end = int(self._ends.min())

    def read(
        self, start: int, count: int, delays: Integers | None = None, rows: Integers | None = None
    ) -> Floats:
        """Return the samples of all signals, or of some ``rows``, from ``start`` less a delay."""
        rows = self._rows if rows is None else rows
        head = start % self.capacity
        inside = start + count <= self.end and start >= self._ends.max() - self.capacity
        undelayed = delays is None or not delays.any()
        if undelayed and inside and start >= 0 and head + count <= self.capacity:
            return self._values[rows, head : head + count]
        index = start + np.arange(count) - (0 if delays is None else delays[:, None])
        ends = self._ends[rows, None]
        held = (index < ends) & (index >= ends - self.capacity) & (index >= 0)
        return np.where(held, self._values[rows[:, None], index % self.capacity], np.nan)

    def flush(self) -> None:
        """Forget everything."""
        self._values[:] = np.nan
        self._ends[:] = self.end = 0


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
        self._early, self._late = [word for word in words[:grid] if word in FUNCTIONS], words[grid:]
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

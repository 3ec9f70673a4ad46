"""Samples on the grid that wait for their round."""

from __future__ import annotations

import numpy as np

from ..estimation.arrays import Floats, Integers

LARGEST = 1e60
"""Readings beyond this count as missing: their fourth powers must stay finite."""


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

"""A participant's window: its own recent input.

The *tape* stores each sample once, not once per tap. A *row* is a sample that was learned from.
It has a number, which the whole fleet shares, and a *position*: where on the tape the oldest
sample of its regressor lies.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Flags, Floats, Integers, runs


class Contents(NamedTuple):
    """The tape, (m, samples), and each row's number and position."""

    series: Floats
    rows: Integers
    positions: Integers


class _Run(NamedTuple):
    """Rows whose numbers and positions both count up from those of the first."""

    row: int
    position: int
    length: int


class Window:
    """The samples of m inputs, with enough history for regressors ``width`` long."""

    def __init__(self, modules: int, width: int) -> None:
        self.width = width
        self.expected = 0
        """How many samples it will come to hold, if that is known. The tape then never moves."""
        self.origin = np.zeros(modules)
        """What has been taken off each signal on the tape."""
        self.fill(Contents(np.empty((modules, 0)), np.empty(0, np.int64), np.empty(0, np.int64)))

    def fill(self, contents: Contents) -> None:
        """Replace all that it holds."""
        self._tape, self._length, self.count = contents.series, contents.series.shape[1], 0
        self._runs: list[_Run] = []
        for row, position in zip(contents.rows.tolist(), contents.positions.tolist(), strict=True):
            self._add(_Run(row, position, 1))

    @property
    def series(self) -> Floats:
        """The tape."""
        return self._tape[:, : self._length]

    @property
    def contents(self) -> Contents:
        """All that it holds."""
        rows, positions, lengths = np.array(self._runs, np.int64).reshape(-1, 3).T
        within = np.arange(self.count) - np.repeat(lengths.cumsum() - lengths, lengths)
        return Contents(self.series, *(each.repeat(lengths) + within for each in (rows, positions)))

    def append(self, series: Floats, learned: Flags, first_row: int, known: int) -> None:
        """Store a block, (m, L + width − 1), whose learned samples are rows ``first_row`` on.

        Its first ``known`` samples are the end of the tape already.
        """
        known, start, row = min(known, self._length), self._length, first_row
        for run in runs(learned):
            self._add(_Run(row, start - known + run.start, run.stop - run.start))
            row += run.stop - run.start
        self._length += series.shape[1] - known
        if self._length > self._tape.shape[1]:
            longer = np.empty((len(series), max(3 * self._length // 2, self.expected)))
            longer[:, :start], self._tape = self._tape[:, :start], longer
        self._tape[:, start : self._length] = series[:, known:] - self.origin[:, None]

    def _add(self, run: _Run) -> None:
        self.count += run.length
        if self._runs:
            last = self._runs[-1]
            if run.row - last.row == run.position - last.position == last.length:
                run = self._runs.pop()._replace(length=last.length + run.length)
        self._runs.append(run)

    def centre(self, centres: Floats) -> None:
        """Take these values off the signals, in place."""
        self._tape[:, : self._length] -= centres[:, None]
        self.origin = self.origin + centres

    def drop_oldest(self, count: int) -> None:
        """Forget the first ``count`` rows, and the samples that only they needed."""
        kept = []
        for row, position, length in self._runs:
            if count < length:
                kept.append(_Run(row + count, position + count, length - count))
            count = max(count - length, 0)
        start = kept[0].position if kept else self._length
        self._runs = [run._replace(position=run.position - start) for run in kept]
        self._tape, self._length = self._tape[:, start:], self._length - start
        self.count = sum(run.length for run in kept)

    def drop_through(self, spans: Integers, count: int) -> None:
        """Forget everything up to the last of the first ``count`` rows in ``spans``."""
        self._drop_before(int(self._positions(spans)[:count].max(initial=-1)) + 1)

    def locate(self, spans: Integers) -> Integers:
        """Return the position of each row in ``spans``, or −1, and forget the rows before them."""
        positions = self._positions(spans)
        if (held := positions >= 0).any():
            first = int(positions[held].min())
            self._drop_before(first)
            positions[held] -= first
        return positions

    def _drop_before(self, position: int) -> None:
        before = (min(max(position - run.position, 0), run.length) for run in self._runs)
        self.drop_oldest(sum(before))

    def _positions(self, spans: Integers) -> Integers:
        """Return the position of each row that ``spans``, (first, count) pairs, list; or −1."""
        parts = [np.empty(0, np.int32)]
        for first, count in spans.reshape(-1, 2).tolist():
            parts.append(np.full(count, -1, np.int32))
            for row, position, length in self._runs:
                start, end = max(row, first), min(row + length, first + count)
                if start < end:
                    found = np.arange(position + start - row, position + end - row)
                    parts[-1][start - first : end - first] = found
        return np.concatenate(parts)

"""The recent samples that a refinement works on, and the prior that stands for older ones.

The *buffer* stores each sample once, not once per tap. A *row* is a sample that was learned from.
It has a number, which the whole fleet shares, and a *position*: where on the buffer the oldest
sample of its regressor lies.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, ratio, runs, traces, transposed
from .curve import BINS
from .settings import BOOTSTRAP_SAMPLES

OUTPUT_OUTLIERS = "wild readings of the output"
INPUT_OUTLIERS = "wild readings of an input"
AFTER_GAP = "while the response to unknown input died away"
BEHIND = "when refinement fell behind"
ONLY_FEEDBACK = "while a loop held one setpoint"
STUCK = "while the position stood still"
RELEARNED = "before the output's integrators were found"
NOT_HELD = "that a node lost while it was down or cut off"
_RANK_TOLERANCE = 1e-12
_FORGETTING_LEVERAGE = 30.0  # New information may displace this many times its own amount.


class InputRows(NamedTuple):
    """The buffer, (m, samples), and each row's number and position."""

    series: Floats
    rows: Integers
    positions: Integers


class _Run(NamedTuple):
    """Rows whose numbers and positions both count up from those of the first."""

    row: int
    position: int
    length: int


class InputWindow:
    """The samples of m inputs, with enough history for regressors ``width`` long."""

    def __init__(self, modules: int, width: int) -> None:
        self.width = width
        self.expected = 0
        """How many samples it will come to hold, if that is known. The buffer then never moves."""
        self.origin = np.zeros(modules)
        """What has been taken off each signal on the buffer."""
        self.fill(InputRows(np.empty((modules, 0)), np.empty(0, np.int64), np.empty(0, np.int64)))

    def fill(self, contents: InputRows) -> None:
        """Replace all that it holds."""
        self._buffer, self._length, self.count = contents.series, contents.series.shape[1], 0
        self._runs: list[_Run] = []
        for row, position in zip(contents.rows.tolist(), contents.positions.tolist(), strict=True):
            self._add(_Run(row, position, 1))

    @property
    def series(self) -> Floats:
        """The buffer."""
        return self._buffer[:, : self._length]

    @property
    def contents(self) -> InputRows:
        """All that it holds."""
        rows, positions, lengths = np.array(self._runs, np.int64).reshape(-1, 3).T
        within = np.arange(self.count) - np.repeat(lengths.cumsum() - lengths, lengths)
        return InputRows(
            self.series, *(each.repeat(lengths) + within for each in (rows, positions))
        )

    def append(self, series: Floats, learned: Flags, first_row: int, known: int) -> None:
        """Store a block, (m, L + width − 1), whose learned samples are rows ``first_row`` on.

        Its first ``known`` samples are the end of the buffer already.
        """
        known, start, row = min(known, self._length), self._length, first_row
        for run in runs(learned):
            self._add(_Run(row, start - known + run.start, run.stop - run.start))
            row += run.stop - run.start
        self._length += series.shape[1] - known
        if self._length > self._buffer.shape[1]:
            longer = np.empty((len(series), max(3 * self._length // 2, self.expected)))
            longer[:, :start], self._buffer = self._buffer[:, :start], longer
        self._buffer[:, start : self._length] = series[:, known:] - self.origin[:, None]

    def _add(self, run: _Run) -> None:
        self.count += run.length
        if self._runs:
            last = self._runs[-1]
            if run.row - last.row == run.position - last.position == last.length:
                run = self._runs.pop()._replace(length=last.length + run.length)
        self._runs.append(run)

    def centre(self, centres: Floats) -> None:
        """Take these values off the signals, in place."""
        self._buffer[:, : self._length] -= centres[:, None]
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
        self._buffer, self._length = self._buffer[:, start:], self._length - start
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


class RowFault(IntEnum):
    """Why a row is left out of the solution."""

    NONE = 0
    OUTPUT = 1
    INPUT = 2
    GAP = 3


class OutputRows(NamedTuple):
    """The rows of a window, oldest first."""

    numbers: Integers
    times: Integers
    """Each row's index on the grid."""
    output: Floats
    faults: Integers


class OutputWindow:
    """Rows leave only through ``marginalise`` and ``discard``, so every one of them is counted."""

    def __init__(self) -> None:
        none = np.empty(0, np.int64)
        self.fill(OutputRows(none, none, np.empty(0), np.empty(0, np.uint8)))
        self.marginalised = 0
        """Rows that have left, and live on in the groups' priors."""
        self.lost: Counter[str] = Counter()
        """Rows that have left without being learned from, by reason."""

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> OutputRows:
        """All that is in the window."""
        if len(self._pieces) > 1:
            self.fill(OutputRows(*map(np.concatenate, zip(*self._pieces, strict=True))))
        return self._pieces[0]

    def fill(self, rows: OutputRows) -> None:
        """Replace the content."""
        self._pieces, self._count = [rows], len(rows.numbers)

    def append(self, rows: OutputRows) -> None:
        """Add the newest rows."""
        self._pieces.append(rows)
        self._count += len(rows.numbers)

    def mark(self, faults: Integers) -> None:
        """Take a refinement's finding on the first rows."""
        rows = self.rows
        self.fill(rows._replace(faults=np.concatenate([faults, rows.faults[len(faults) :]])))

    def marginalise(self, leaving: Flags) -> None:
        """Let go of rows that the groups have taken into their priors; flags are for the first."""
        faults = self._remove(leaving)
        self.marginalised += int(np.sum(faults == RowFault.NONE))
        self.lost += _by_fault(faults)

    def start_afresh(self) -> None:
        """Note that the groups have forgotten their priors, and what was an outlier to them."""
        self.lost += Counter({RELEARNED: self.marginalised})
        self.marginalised = 0
        self.mark(np.zeros(len(self), np.uint8))

    def discard(self, leaving: Flags, reason: str) -> None:
        """Let go of rows of which nothing remains."""
        self.lost += Counter({reason: len(self._remove(leaving))})

    def _remove(self, leaving: Flags) -> Integers:
        leaving = np.append(leaving, np.zeros(self._count - len(leaving), bool))
        rows = self.rows
        if leaving.any():
            self.fill(OutputRows(*(column[~leaving] for column in rows)))
        return rows.faults[leaving]

    @property
    def learned(self) -> int:
        """How many rows the model rests on."""
        return self.marginalised + int(np.sum(self.rows.faults == RowFault.NONE))

    @property
    def dropped(self) -> Counter[str]:
        """How many it does not, by reason."""
        return self.lost + _by_fault(self.rows.faults)


def _by_fault(faults: Integers) -> Counter[str]:
    reasons = {
        OUTPUT_OUTLIERS: RowFault.OUTPUT,
        INPUT_OUTLIERS: RowFault.INPUT,
        AFTER_GAP: RowFault.GAP,
    }
    return Counter({reason: int(np.sum(faults == fault)) for reason, fault in reasons.items()})


@dataclass(frozen=True)
class Prior:
    """A cost (θᵢ − meanᵢ)ᵀ informationᵢ (θᵢ − meanᵢ) for each of m inputs."""

    gram: Floats
    """ΦᵢᵀΦᵢ of the centred past; (m, n, n)."""
    information: Floats
    """The same whitened, and each segment divided by how far other inputs moved along in it."""
    inflation: Floats
    """By how much that has divided it, all in all; (m,)."""
    mean: Floats
    """The estimate from the past alone; (m, n, 1)."""
    bootstrap: Floats
    """Draws of that estimate's error; (m, n, BOOTSTRAP_SAMPLES)."""
    samples: Floats
    """How many samples ``gram`` is worth; (m,)."""
    activity: Floats
    """The size of each input's movement when it was last driven; (m,)."""
    extent: Floats
    """The widest range that each input has really covered; (m,)."""
    histograms: Floats
    """Where each input has been, as a histogram; (m, 3, BINS)."""

    @classmethod
    def blank(cls, modules: int, width: int) -> Prior:
        """Return the prior that knows nothing."""
        return cls(
            gram=np.zeros((modules, width, width)),
            information=np.zeros((modules, width, width)),
            inflation=np.ones(modules),
            mean=np.zeros((modules, width, 1)),
            bootstrap=np.zeros((modules, width, BOOTSTRAP_SAMPLES)),
            samples=np.zeros(modules),
            activity=np.zeros(modules),
            extent=np.zeros(modules),
            histograms=np.zeros((modules, 3, BINS)),
        )

    def mapped(self, mapping: Floats) -> Prior:
        """Return the same cost in new coefficients; ``mapping`` turns those into the old ones."""
        pull = transposed(mapping) @ self.information
        information = pull @ mapping
        inverse_root = square_roots(information)[1]
        to_new = inverse_root @ transposed(inverse_root) @ pull
        return replace(
            self,
            gram=transposed(mapping) @ self.gram @ mapping,
            information=information,
            mean=to_new @ self.mean,
            bootstrap=to_new @ self.bootstrap,
        )

    def without_ridge(self, ridge: float, is_response: Flags, prior_std: Floats | None) -> Prior:
        """Undo a ridge's pull on the mean, and toward their ``prior_std`` on any new bootstrap.

        The prior comes into every solution anew, so the past must hold the data alone. Weights
        that are not ``is_response`` have no further rows, and are taken to be unknown.
        """
        if not ridge:
            return self
        prior, across = ridge * np.eye(len(is_response)), self.information * ~is_response
        others = np.linalg.solve(across * ~is_response[:, None] + prior, transposed(across))
        information = (self.information - across @ others) * np.outer(is_response, is_response)
        inverse_root = square_roots(information + 0.01 * prior)[1]
        undo = ridge * inverse_root @ transposed(inverse_root) * is_response
        mean, bootstrap = self.mean + undo @ self.mean, self.bootstrap
        if prior_std is not None:
            bootstrap = bootstrap + undo @ (bootstrap - prior_std)
        return replace(self, information=information, mean=mean, bootstrap=bootstrap)

    def faded(self, keep: float, refill: Floats | None = None) -> Prior:
        """Return the prior shrunk by the factor ``keep``; with a ``refill``, only along that.

        What no new data refills is kept. So the covariance does not grow while an input rests,
        or moves at a few frequencies only, and there is no wind-up to clip.
        """
        if keep == 1:
            return self
        shrink = np.sqrt(keep) * np.eye(self.gram.shape[1])
        if refill is not None:
            root, inverse_root = square_roots(self.gram)
            amounts, directions = np.linalg.eigh(transposed(inverse_root) @ refill @ inverse_root)
            kept = np.clip(1 - _FORGETTING_LEVERAGE * amounts, keep, 1.0)
            shrink = (root @ directions * np.sqrt(kept)[:, None]) @ transposed(
                inverse_root @ directions
            )
        gram = shrink @ self.gram @ transposed(shrink)
        left, histograms = ratio(traces(gram), traces(self.gram)), self.histograms.copy()
        histograms[:, 2] *= np.where(traces(self.gram) > 0, left, 1.0)[:, None]
        return replace(
            self,
            gram=gram,
            information=shrink @ self.information @ transposed(shrink),
            samples=self.samples * left,
            histograms=histograms,
        )


class Roots(NamedTuple):
    """A and B with AAᵀ = M and BBᵀ = M⁺, for a stack of semidefinite M."""

    direct: Floats
    inverse: Floats

    @property
    def rank(self) -> Integers:
        """Of each M."""
        return self.direct.any(axis=1).sum(axis=1)


def square_roots(matrices: Floats, floor: Floats | float = 0.0) -> Roots:
    """Return the roots. A direction at rounding level, or under ``floor``, is a zero column."""
    values, vectors = np.linalg.eigh(matrices)
    least = np.maximum(_RANK_TOLERANCE * values[:, -1], floor)
    roots = np.sqrt(np.where(values > least[:, None], values, 0.0))[:, None, :]
    return Roots(vectors * roots, vectors * ratio(1.0, roots))

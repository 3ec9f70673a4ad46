"""The coordinator's window: y for each row, and what has become of the rows that left."""

from __future__ import annotations

from collections import Counter
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Flags, Floats, Integers

WILD_OUTPUT = "wild readings of the output"
WILD_INPUT = "wild readings of an input"
AFTER_GAP = "while the response to unknown input died away"
BEHIND = "when refinement fell behind"
NOT_HELD = "that a node lost while it was down or cut off"


class Fault(IntEnum):
    """Why a row is left out of the solution."""

    NONE = 0
    OUTPUT = 1
    INPUT = 2
    GAP = 3


class Rows(NamedTuple):
    """The rows of a window, oldest first."""

    numbers: Integers
    times: Integers
    """Each row's index on the grid."""
    output: Floats
    faults: Integers


class OutputWindow:
    """Rows leave only through ``fold`` and ``discard``, so every one of them is counted."""

    def __init__(self) -> None:
        none = np.empty(0, np.int64)
        self.fill(Rows(none, none, np.empty(0), np.empty(0, np.uint8)))
        self.folded = 0
        """Rows that have left, and live on in the participants' past."""
        self.lost: Counter[str] = Counter()
        """Rows that have left without being learned from, by reason."""

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Rows:
        """All that is in the window."""
        if len(self._pieces) > 1:
            self.fill(Rows(*map(np.concatenate, zip(*self._pieces, strict=True))))
        return self._pieces[0]

    def fill(self, rows: Rows) -> None:
        """Replace the content."""
        self._pieces, self._count = [rows], len(rows.numbers)

    def append(self, rows: Rows) -> None:
        """Add the newest rows."""
        self._pieces.append(rows)
        self._count += len(rows.numbers)

    def mark(self, faults: Integers) -> None:
        """Take a refinement's finding on the first rows."""
        rows = self.rows
        self.fill(rows._replace(faults=np.concatenate([faults, rows.faults[len(faults) :]])))

    def fold(self, leaving: Flags) -> None:
        """Let go of rows that the participants have made their past; flags are for the first."""
        faults = self._remove(leaving)
        self.folded += int(np.sum(faults == Fault.NONE))
        self.lost += _by_fault(faults)

    def discard(self, leaving: Flags, reason: str) -> None:
        """Let go of rows of which nothing remains."""
        self.lost += Counter({reason: len(self._remove(leaving))})

    def _remove(self, leaving: Flags) -> Integers:
        leaving = np.append(leaving, np.zeros(self._count - len(leaving), bool))
        rows = self.rows
        if leaving.any():
            self.fill(Rows(*(column[~leaving] for column in rows)))
        return rows.faults[leaving]

    @property
    def learned(self) -> int:
        """How many rows the model rests on."""
        return self.folded + int(np.sum(self.rows.faults == Fault.NONE))

    @property
    def dropped(self) -> Counter[str]:
        """How many it does not, by reason."""
        return self.lost + _by_fault(self.rows.faults)


def _by_fault(faults: Integers) -> Counter[str]:
    reasons = {WILD_OUTPUT: Fault.OUTPUT, WILD_INPUT: Fault.INPUT, AFTER_GAP: Fault.GAP}
    return Counter({reason: int(np.sum(faults == fault)) for reason, fault in reasons.items()})

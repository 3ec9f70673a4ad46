"""Accounting for every sample: it is learned from, or counted under a reason."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Flags

INCOMPLETE = "with a gap or a silent node"
OVERLOAD = "under overload"
PAUSED = "while paused"
INTERRUPTED = "when time jumped back"


class Account(NamedTuple):
    """What has become of the samples since the last reset. ``offered`` is the sum of the rest."""

    offered: int
    learned: int
    dropped: dict[str, int]


@dataclass
class Ledger:
    """Counts the samples that the rounds have passed, and those of them that no round used."""

    offered: int = 0
    dropped: Counter[str] = field(default_factory=Counter)

    def note_round(self, learned: Flags, paused: bool) -> None:
        """Count a round that has closed."""
        self.offered += int(np.count_nonzero(learned))
        self.skip(int(np.count_nonzero(~learned)), PAUSED if paused else INCOMPLETE)

    def skip(self, count: int, reason: str) -> None:
        """Count samples that are not learned from."""
        if count > 0:
            self.offered += count
            self.dropped[reason] += count

"""Shedding whole stretches of a fast topic, when its sender or its link cannot keep up.

The sign is that messages come ever later after their stamps. Then the only relief is to stop
listening for a while. The stretches lie at fixed times, so all nodes shed the same ones.
"""

from __future__ import annotations

import math

_CYCLE, _SHED = 3_000_000_000, 800_000_000  # Nanoseconds.
_GROWTH = 250_000_000  # Of the lateness within one cycle.
_FAST = 5_000_000  # Messages further apart than this are no load, and may be commands that hold.


class Relief:
    """Decides at the start of each cycle whether to shed its first part. Times are nanoseconds."""

    def __init__(self) -> None:
        self._cycle, self._least = 0, math.inf
        self._until = -math.inf

    def sheds(self, now: int, lateness: float, interval: int) -> bool:
        """Return whether not to listen now, given the newest message's lateness and spacing."""
        if now // _CYCLE != self._cycle:
            if lateness - self._least > _GROWTH and 0 < interval < _FAST:
                self._until = now // _CYCLE * _CYCLE + _SHED
            self._cycle, self._least = now // _CYCLE, math.inf
        self._least = min(self._least, lateness)
        return now < self._until

    def lately(self, now: int) -> bool:
        """Return whether it has shed in this cycle."""
        return now < self._until + _CYCLE

"""Shedding whole stretches of a fast topic, when its sender or its link cannot keep up.

The sign is that messages come ever later after their stamps. Then the only relief is to stop
listening for a while. The stretches lie at fixed times, so all nodes shed the same ones.
"""

from __future__ import annotations

import math

_CYCLE, _SHED = 3_000_000_000, 600_000_000  # Nanoseconds.
_GROWTH = 500_000_000  # Of the lateness, over what is usual. Less is waited out, and loses nothing.
_FAST = 5_000_000  # Messages further apart than this are no load, and may be commands that hold.


def is_fast(interval: int) -> bool:
    """Return whether messages this many nanoseconds apart are a load; 0 is not yet known."""
    return 0 < interval < _FAST


class Relief:
    """Decides at the start of each cycle whether to shed its first part. Times are nanoseconds."""

    def __init__(self) -> None:
        self._cycle, self._until = 0, -math.inf
        self._usual = self._least = self._before = math.inf
        """The lateness without overload, the least in this cycle, and that before the shedding."""

    def sheds(self, now: int, lateness: float, interval: int) -> bool:
        """Return whether not to listen now, given the newest message's lateness and spacing."""
        if not is_fast(interval):
            return False
        if now // _CYCLE != self._cycle:
            if self._least >= self._before:  # Shedding did not help, so this is no overload.
                self._usual = self._least
            self._cycle, self._least, self._before = now // _CYCLE, math.inf, math.inf
            if lateness - self._usual > _GROWTH:
                self._until, self._before = self._cycle * _CYCLE + _SHED, lateness - _GROWTH
        self._least, self._usual = min(self._least, lateness), min(self._usual, lateness)
        return now < self._until

    def lately(self, now: int) -> bool:
        """Return whether it has shed in this cycle."""
        return now < self._until + _CYCLE

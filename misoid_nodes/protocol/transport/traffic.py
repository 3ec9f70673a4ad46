"""How many bytes a message takes, and holding a link to its ``bandwidth``."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..messages import Error, Prediction

_HEADER = 28  # The stamp, an empty frame and ``value``, which only the ROS messages have.
_SHARE = 0.85  # Of the cap. The rest is for the burst that follows a quiet time.
_BURST = 0.2  # Seconds of the cap.


def size_of(message: Any) -> int:
    """Return the serialised size, to within CDR's padding."""
    size = _HEADER if isinstance(message, Error | Prediction) else 0
    for value in vars(message).values():
        if isinstance(value, np.ndarray):
            size += 6 + value.nbytes
        elif isinstance(value, int | float):
            size += 1 if isinstance(value, bool) else 8
        elif isinstance(value, str):
            size += 7 + len(value)
        elif isinstance(value, tuple):
            size += 4 + sum(7 + len(text) for text in value)
        else:
            size += size_of(value)
    return size


class Allowance:
    """A token bucket for one link, both ways together. A ``cap`` of 0 is none."""

    def __init__(self, cap: float) -> None:
        self.cap = cap
        self._paid_until = -np.inf

    @property
    def largest_chunk(self) -> float:
        """How many float64 a step may carry each way, so that it is no burst itself."""
        return _BURST * self.cap / 16 if self.cap else np.inf

    def spend(self, message: Any, now: float) -> None:
        """Count a message that has been sent, whether or not there was room."""
        if self.cap:
            cost = size_of(message) / (_SHARE * self.cap)
            # Rounds that alone exceed the cap must not run up a debt for ever.
            self._paid_until = min(max(self._paid_until, now - _BURST) + cost, now + 5)

    def wait(self, now: float) -> float:
        """Return the seconds until there is room; 0 or less if there is."""
        return self._paid_until - now

"""The sampling grid that all the signals of a fleet share."""

from __future__ import annotations

from dataclasses import dataclass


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

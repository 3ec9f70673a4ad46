"""A signal as it was recorded, before it is put on the grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from ..estimation.arrays import Floats, Integers

Progress = Callable[[str, float], None]
"""Is told what is being done, and the fraction of it that is."""


def no_progress(task: str, fraction: float) -> None:
    """Show nothing."""


@dataclass(frozen=True)
class Series:
    """Values and their times, in rising nanoseconds."""

    stamps: Integers
    values: Floats
    skew: float | None = None
    """The median of header less receive time, in seconds, if the messages have headers."""


@dataclass
class Source:
    """The signals read from one recording."""

    series: list[Series]
    rate: float | None = None
    """The rate of a table whose rows are evenly spaced."""
    timed: bool = True
    """False for a table with no time column; its rows are then a second apart."""
    warnings: list[str] = field(default_factory=list)

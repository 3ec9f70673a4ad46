"""Signals as they were recorded, before they are put on the grid."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

from ..arrays import Floats, Integers
from ..config.sources import Signal
from ..errors import InputError, listing
from ..signals.clocks import Reading

DATE = 6e8
"""Seconds from 1970 to 1989. A time past this is a date, and not counted from a start."""
JOIN = 4
"""Steps between the last row of a run and the first of the next."""
BREAK = float("inf")
"""The value between two runs. It is a gap as NaN is, but one that no sample is averaged across."""

Progress = Callable[[str, float], None]
"""Is told what is being done, and the fraction of it that is."""
Levels = Mapping[str, float]
"""What some inputs were before each run began, by their names."""


def no_progress(task: str, fraction: float) -> None:
    """Show nothing."""


@dataclass(frozen=True)
class Hints:
    """What the user has said about reading a recording."""

    time: str = ""
    """A table's time column, or ``none``; by default it is found."""
    time_unit: str = ""
    rate: float | None = None
    definitions: Sequence[Path] = ()
    """``.msg`` files, or folders with such, for the types that a bag does not define."""
    before: Levels = field(default_factory=dict)


@dataclass(frozen=True)
class Series:
    """Values and their times, in rising nanoseconds."""

    stamps: Integers
    values: Floats
    clock: Reading = Reading()


@dataclass
class Source:
    """The signals read from one recording."""

    series: list[Series]
    rate: float | None = None
    """The rate of a table whose rows are evenly spaced."""
    timed: bool = True
    """False for a table with no time column; its rows are then a second apart."""
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """Reasons why any model from these signals may be wrong."""
    topics_of: dict[str, set[str]] = field(default_factory=dict)
    """For each warning or doubt that concerns only some topics, those."""
    origin: int = 0
    """The time of stamp 0, in nanoseconds."""
    runs: bool = False
    """Whether it has several runs, with a ``BREAK`` between them."""
    types: dict[str, str] = field(default_factory=dict)
    """The topics' message types."""
    unit_in_doubt: bool = False
    """Whether the times could as well be in another unit."""

    def about(self, topics: Sequence[str], text: str) -> str:
        """Return a warning or a doubt that names these topics, and note that it concerns them."""
        text = f"{listing(topics)}: {text}"
        self.topics_of[text] = set(topics)
        return text

    def concerning(self, topics: set[str]) -> Source:
        """Return the source without what is said only of other topics."""
        warnings, doubts = (
            [text for text in texts if topics & self.topics_of.get(text, topics)]
            for texts in (self.warnings, self.doubts)
        )
        return replace(self, warnings=warnings, doubts=doubts)


def merged(sources: Sequence[Source]) -> Source:
    """Return what holds for the signals of several sources together, without the signals."""
    rates = {source.rate for source in sources}
    return Source(
        [],
        rates.pop() if len(rates) == 1 else None,
        all(source.timed for source in sources),
        [text for source in sources for text in source.warnings],
        [text for source in sources for text in source.doubts],
        {text: topics for source in sources for text, topics in source.topics_of.items()},
        runs=any(source.runs for source in sources),
        types={topic: kind for source in sources for topic, kind in source.types.items()},
        unit_in_doubt=any(source.unit_in_doubt for source in sources),
    )


def dated(series: Series, source: Source) -> Series:
    """Return a source's series with stamps that count from 0, and not from its origin."""
    return replace(series, stamps=series.stamps + source.origin)


@dataclass
class Contents:
    """All the numeric signals of a recording."""

    signals: list[Signal]
    source: Source
    unread: dict[str, str] = field(default_factory=dict)
    """The topics that offer no signal, with the reason."""


class Log(Protocol):
    """A recording on disk, of any format."""

    def has(self, signal: Signal) -> bool:
        """Return whether the signal's topic or column is there."""

    def read(self, signals: Sequence[Signal], progress: Progress) -> Source:
        """Return these signals."""

    def contents(self, progress: Progress) -> Contents:
        """Return all that is there."""


def optional_library(name: str, purpose: str) -> Any:
    """Return a module that misoid does not install, or say how to."""
    try:
        return import_module(name)
    except ImportError:
        package = name.split(".")[0]
        raise InputError(
            f"reading {purpose} needs the {package} library: pip install {package} (where pip "
            "refuses, first: python3 -m venv --system-site-packages ~/venv && "
            ". ~/venv/bin/activate)"
        ) from None


def reason(error: Exception) -> str:
    """Return in a few words what a library has raised."""
    return (str(error).splitlines() or [type(error).__name__])[0][:200].rstrip(".")

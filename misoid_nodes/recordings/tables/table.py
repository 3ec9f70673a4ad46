"""Finding signals and their time among a table's columns, whatever kind of file holds them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...config.fleet import Signal
from ...errors import InputError, suggestion
from ...estimation.arrays import Floats
from ..series import Contents, Hints, Progress, Series, Source
from .clock import fraction_unit, named_time, rising_time
from .layout import plain
from .numbers import is_blank, is_number
from .rows import attach, unwrapped
from .sheet import Sheet
from .times import MomentColumn, is_moment, numeric_unit, unit_of

_UNIT = re.compile(r"\s*[(\[][^\d()\[\]][^()\[\]]*[)\]]$")


def wanted_names(signals: Sequence[Signal]) -> list[str]:
    """Return the names that these signals' columns may have."""
    return [name for signal in signals for name in _spellings(signal)]


class Table:
    """A table on disk. None of the ``signals`` is taken for its time."""

    def __init__(self, path: Path, sheet: Sheet, signals: Sequence[Signal], hints: Hints) -> None:
        self._path, self._sheet, self._hints = path, sheet, hints
        self._notes: list[str] = []
        self._time = self._time_columns(hints.time, {self._match(signal) for signal in signals})

    def has(self, signal: Signal) -> bool:
        return self._match(signal) is not None

    def contents(self, progress: Progress) -> Contents:
        names = self._sheet.names
        signals = [
            Signal(name, column=name)
            for index, name in enumerate(names)
            if name and index not in self._time and names.count(name) == 1
            if all(is_number(cell) or is_blank(cell) for cell in self._sample(index))
        ]
        return Contents(signals, self.read(signals, progress) if signals else Source([]))

    def read(self, signals: Sequence[Signal], progress: Progress) -> Source:
        source, sheet = Source([], warnings=list(self._notes)), self._sheet
        indices = [self._column(signal) for signal in signals]
        moments = None
        if self._time and any(map(is_moment, self._sample(self._time[-1]))):
            moments = MomentColumn()
            values = sheet.columns(indices, [(self._time, moments.read)], source.warnings, progress)
        else:
            values = sheet.columns([*indices, *self._time], (), source.warnings, progress)
        if len(values[0]) < 3:
            raise InputError(f"{self._path}: too few samples; the table has under 3 rows of data")
        values, times = values[: len(signals)], values[len(signals) :]
        if not times and (sheet.interval is None or self._hints.time):
            stamps = np.arange(len(values[0])) * 1_000_000_000
            source.series, source.rate = [Series(stamps, column) for column in values], 1.0
            source.timed = False
            return source
        label = "".join(f"{sheet.names[i]} {sheet.units[i]}" for i in self._time[:1])
        try:
            if moments is not None:
                seconds = moments.seconds(times[0])
                source.origin = round(moments.origin) * 1_000_000_000
            elif times:
                seconds = self._seconds(times, label, source)
            else:
                seconds = np.arange(len(values[0])) * (sheet.interval or 0.0)
            attach(seconds, values, source)
        except InputError as error:
            raise InputError(f"{self._path}: column {label.strip()!r}: {error}") from None
        return source

    def _seconds(self, times: list[Floats], label: str, source: Source) -> Floats:
        """Return a numeric time from its first value, which goes into the origin."""
        if self._hints.time_unit:
            label = self._hints.time_unit
        counted = unwrapped(times[0], source)
        unit = 1.0 if times[1:] else numeric_unit(counted, label, self._hints.rate, source)
        first = next(iter(counted[np.isfinite(counted)]), 0.0)
        source.origin = round(first * unit * 1e9)
        seconds = (counted - first) * unit
        if len(times) > 1:
            seconds += times[1] * (
                unit_of(self._sheet.names[self._time[1]]) or fraction_unit(times[1])
            )
        return seconds

    def _sample(self, index: int) -> list[str]:
        return self._sheet.sample(index)

    def _matches(self, signal: Signal) -> list[int]:
        names = self._sheet.names
        for spelling in _spellings(signal):
            for form in (str.strip, plain, lambda name: plain(_UNIT.sub("", name)), _as_path):
                found = [i for i, name in enumerate(names) if form(name) == form(spelling)]
                if found and form(spelling):
                    return found
        return []

    def _match(self, signal: Signal) -> int | None:
        return next(iter(self._matches(signal)), None)

    def _column(self, signal: Signal) -> int:
        found, name = self._matches(signal), signal.column or signal.source
        if len(found) > 1:
            raise InputError(f"{self._path}: {len(found)} columns are named {name!r}; rename them")
        if not found:
            advice = suggestion(name, filter(None, self._sheet.names))
            raise InputError(f"{self._path}: no column {name!r}; {advice}")
        return found[0]

    def _time_columns(self, asked: str, taken: set[int | None]) -> tuple[int, ...]:
        """Return the time column, the date's and the time of day's, or none."""
        if asked:
            return () if asked == "none" else (self._column(Signal(asked, column=asked)),)
        if self._sheet.interval is not None:
            return ()
        free = [index for index in range(len(self._sheet.names)) if index not in taken]
        if named := named_time(self._sheet, free):
            return named
        if found := rising_time(self._sheet, free):
            names = " with ".join(repr(self._sheet.names[index]) for index in found)
            self._notes.append(
                f"no column is named as a time, so {names}, which rises evenly, is taken for it; "
                "--time names another, and --time none counts rows"
            )
        return found


def _spellings(signal: Signal) -> list[str]:
    """Return the names that a signal's column may have, the best first."""
    if signal.column:
        return [signal.column]
    bare = [signal.topic, signal.topic.rsplit("/")[-1]] if signal.field == "data" else []
    return [signal.source, signal.name, *bare]


def _as_path(name: str) -> str:
    """Return a message path in one spelling. PlotJuggler writes a joint's name before the field."""
    if not name.strip().startswith("/"):
        return ""
    name = re.sub(r"(\w+)\[([^\d\]][^\]]*)\]", r"\2/\1", name)
    return "/".join(re.findall(r"[^/:.\[\] ]+", name))

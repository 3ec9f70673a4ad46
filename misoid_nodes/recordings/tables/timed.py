"""A table's rows, with their times."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...estimation.arrays import Floats
from ..series import Hints, Progress, Series, Source
from .clock import fraction_unit, named_time, rising_time
from .rows import attach, unwrapped
from .sheet import Sheet, Text
from .times import MomentColumn, is_moment, numeric_unit, unit_of


class TimedSheet:
    """If no ``time`` columns are given, they are looked for among the ``free``."""

    def __init__(
        self,
        path: Path,
        sheet: Sheet,
        hints: Hints,
        time: Sequence[int] | None,
        free: Sequence[int],
    ) -> None:
        self._path, self.sheet, self._hints = path, sheet, hints
        self.notes: list[str] = []
        self.time = self._found_time(free) if time is None else tuple(time)

    def _found_time(self, free: Sequence[int]) -> tuple[int, ...]:
        if self.sheet.interval is not None:
            return ()
        if named := named_time(self.sheet, free):
            return named
        if found := rising_time(self.sheet, free):
            names = " with ".join(repr(self.sheet.names[index]) for index in found)
            self.notes.append(
                f"no column is named as a time, so {names}, which rises evenly, is taken for it; "
                "--time names another, and --time none counts rows"
            )
        return found

    def rows(
        self, indices: Sequence[int], labels: Sequence[Text], source: Source, progress: Progress
    ) -> tuple[list[Floats], list[Floats], list[Floats]]:
        """Return the time's columns, these columns, and the labels' numbers.

        Among labelled readings some are words, such as `unavailable`, and those are gaps.
        """
        sheet, count, lenient = self.sheet, len(indices), bool(labels)
        if self._in_dates:
            moments = MomentColumn()
            texts = [(self.time, moments.read), *labels]
            found = sheet.columns(indices, texts, source.warnings, progress, lenient)
            with self._blaming_time():
                found[count] = moments.seconds(found[count]) if len(found[0]) else found[count]
            source.origin = round(moments.origin) * 1_000_000_000
        else:
            both = [*indices, *self.time]
            found = sheet.columns(both, labels, source.warnings, progress, lenient)
        if len(found[0]) < 3:
            raise InputError(f"{self._path}: too few samples; the table has under 3 rows of data")
        last = len(found) - len(labels)
        return found[count:last], found[:count], found[last:]

    def attach(self, times: list[Floats], values: list[Floats], source: Source) -> Source:
        """Give ``source`` the values at their times."""
        if not times and (self.sheet.interval is None or self._hints.time):
            stamps = np.arange(len(values[0])) * 1_000_000_000
            source.series, source.rate = [Series(stamps, column) for column in values], 1.0
            source.timed = False
            return source
        with self._blaming_time():
            if not times:
                seconds = np.arange(len(values[0])) * (self.sheet.interval or 0.0)
                source.origin = self.sheet.start
            else:
                seconds = times[0] if self._in_dates else self._seconds(times, source)
            attach(seconds, values, source)
        return source

    @contextmanager
    def _blaming_time(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path}: column {self._time_label!r}: {error}") from None

    @property
    def _time_label(self) -> str:
        sheet = self.sheet
        return "".join(f"{sheet.names[i]} {sheet.units[i]}" for i in self.time[:1]).strip()

    @property
    def _in_dates(self) -> bool:
        return bool(self.time) and any(map(is_moment, self.sheet.sample(self.time[-1])))

    def _seconds(self, times: list[Floats], source: Source) -> Floats:
        """Return a numeric time from its first value, which goes into the origin."""
        label = self._hints.time_unit or self._time_label
        counted = unwrapped(times[0], source)
        unit = 1.0 if times[1:] else numeric_unit(counted, label, self._hints.rate, source)
        first = next(iter(counted[np.isfinite(counted)]), 0.0)
        source.origin = round(first * unit * 1e9)
        seconds = (counted - first) * unit
        if len(times) > 1:
            name = self.sheet.names[self.time[1]]
            seconds += times[1] * (unit_of(name) or fraction_unit(times[1]))
        return seconds

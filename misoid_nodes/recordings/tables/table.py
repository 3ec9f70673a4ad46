"""Finding signals and their time among a table's columns, whatever kind of file holds them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...config.fleet import Signal
from ...errors import InputError, listing, suggestion
from ...estimation.arrays import Floats
from ..series import Contents, Hints, Progress, Series, Source, dated, merged, no_progress
from .clock import fraction_unit, named_time, rising_time
from .labels import (
    Key,
    LabelColumn,
    is_text,
    possible_keys,
    side_by_side,
    smoother_apart,
    value_column,
)
from .layout import plain
from .numbers import is_blank, is_number
from .rows import attach, unwrapped
from .sheet import Sheet, Text
from .times import MomentColumn, is_moment, numeric_unit, unit_of

_SAMPLED = 6  # Columns that are read to tell what a label is.
_UNIT = re.compile(r"\s*[(\[][^\d()\[\]][^()\[\]]*[)\]]$")


def wanted_names(signals: Sequence[Signal]) -> list[str]:
    """Return the names that these signals' columns may have."""
    return [name for signal in signals for name in _spellings(signal)]


class Table:
    """A table on disk. None of the ``signals`` is taken for its time."""

    def __init__(self, path: Path, sheet: Sheet, signals: Sequence[Signal], hints: Hints) -> None:
        self._path, self._sheet, self._hints = path, sheet, hints
        self._notes: list[str] = []
        self._taken = {self._match(signal) for signal in signals}
        self._time = self._time_columns(hints.time)

    def has(self, signal: Signal) -> bool:
        return self._labelled(signal) is not None or self._match(signal) is not None

    def contents(self, progress: Progress) -> Contents:
        names, key = self._sheet.names, self._key
        if key is None:
            listed = [
                names[index]
                for index in self._numeric
                if all(is_number(cell) or is_blank(cell) for cell in self._sheet.sample(index))
            ]
        elif self._value is not None:
            listed = key.labels
        else:
            numeric = [index for index in self._numeric if index != key.column]
            listed = [f"{names[index]}[{label}]" for label in key.labels for index in numeric]
        signals = [Signal(name, column=name) for name in listed]
        return Contents(signals, self.read(signals, progress) if signals else Source([]))

    def read(self, signals: Sequence[Signal], progress: Progress) -> Source:
        source = Source([], warnings=list(self._notes))
        places = [self._labelled(each) or self._whole(each, source) for each in signals]
        indices = list(dict.fromkeys(index for index, _ in places))
        if self._key is None or all(label is None for _, label in places):
            times, values, _ = self._rows([index for index, _ in places], [], source, progress)
            return self._timed(times, values, source)
        if any(label is None for _, label in places):
            raise self._unchosen(next(index for index, label in places if label is None))
        labels = LabelColumn()
        key = [([self._key.column], labels.read)]
        times, values, (codes,) = self._rows(indices, key, source, progress)
        parts = {}
        for label in dict.fromkeys(label for _, label in places):
            rows = codes == labels.labels[str(label)]
            own = [index for index, each in places if each == label]
            part = Source([], origin=source.origin)
            columns = [values[indices.index(index)][rows] for index in own]
            parts[label] = self._timed([each[rows] for each in times], columns, part)
        source = merged([replace(source, rate=part.rate, timed=part.timed), *parts.values()])
        source.series = [dated(parts[label].series.pop(0), parts[label]) for _, label in places]
        return source

    def _rows(
        self, indices: Sequence[int], labels: Sequence[Text], source: Source, progress: Progress
    ) -> tuple[list[Floats], list[Floats], list[Floats]]:
        """Return the time's columns, these columns, and the labels' numbers.

        Among labelled readings some are words, such as `unavailable`, and those are gaps.
        """
        sheet, count, lenient = self._sheet, len(indices), bool(labels)
        if self._in_dates:
            moments = MomentColumn()
            texts = [(self._time, moments.read), *labels]
            found = sheet.columns(indices, texts, source.warnings, progress, lenient)
            with self._blaming_time():
                found[count] = moments.seconds(found[count]) if len(found[0]) else found[count]
            source.origin = round(moments.origin) * 1_000_000_000
        else:
            both = [*indices, *self._time]
            found = sheet.columns(both, labels, source.warnings, progress, lenient)
        if len(found[0]) < 3:
            raise InputError(f"{self._path}: too few samples; the table has under 3 rows of data")
        last = len(found) - len(labels)
        return found[count:last], found[:count], found[last:]

    def _timed(self, times: list[Floats], values: list[Floats], source: Source) -> Source:
        """Give ``source`` the values at their times."""
        if not times and (self._sheet.interval is None or self._hints.time):
            stamps = np.arange(len(values[0])) * 1_000_000_000
            source.series, source.rate = [Series(stamps, column) for column in values], 1.0
            source.timed = False
            return source
        with self._blaming_time():
            if not times:
                seconds = np.arange(len(values[0])) * (self._sheet.interval or 0.0)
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
        sheet = self._sheet
        return "".join(f"{sheet.names[i]} {sheet.units[i]}" for i in self._time[:1]).strip()

    @property
    def _in_dates(self) -> bool:
        return bool(self._time) and any(map(is_moment, self._sheet.sample(self._time[-1])))

    def _seconds(self, times: list[Floats], source: Source) -> Floats:
        """Return a numeric time from its first value, which goes into the origin."""
        label = self._hints.time_unit or self._time_label
        counted = unwrapped(times[0], source)
        unit = 1.0 if times[1:] else numeric_unit(counted, label, self._hints.rate, source)
        first = next(iter(counted[np.isfinite(counted)]), 0.0)
        source.origin = round(first * unit * 1e9)
        seconds = (counted - first) * unit
        if len(times) > 1:
            name = self._sheet.names[self._time[1]]
            seconds += times[1] * (unit_of(name) or fraction_unit(times[1]))
        return seconds

    @cached_property
    def _numeric(self) -> list[int]:
        names = self._sheet.names
        return [
            index
            for index, name in enumerate(names)
            if name and index not in self._time and names.count(name) == 1
            if not is_text(self._sheet, index)
        ]

    @cached_property
    def _value(self) -> int | None:
        return value_column(self._sheet, self._numeric)

    @cached_property
    def _key(self) -> Key | None:
        """The column whose labels part the rows into several tables, if there is one."""
        sheet = self._sheet
        free = [index for index in range(len(sheet.names)) if index not in self._time]
        candidates = possible_keys(sheet, [index for index in free if index not in self._taken])
        numeric = [index for index in self._numeric if index not in candidates][:_SAMPLED]
        if not (candidates and numeric):
            return None
        readers = {index: LabelColumn() for index in candidates}
        texts = [([index], reader.read) for index, reader in readers.items()]
        times, values, codes = self._rows(numeric, texts, Source([]), no_progress)
        if len(times) > 1:
            times = [times[0] - times[0][0] + times[1] * fraction_unit(times[1])]
        time = times[0] if times else np.arange(len(values[0]), dtype=float)
        keys = []
        for (index, reader), own in zip(readers.items(), codes, strict=True):
            if not 2 <= len(reader.labels) <= len(own) / 3:
                continue
            if is_text(sheet, index):
                parts = self._value is not None or side_by_side(own, time)
            else:
                parts = side_by_side(own, time) and smoother_apart(own, values)
            if parts:
                read = np.isfinite(values).any(axis=0)
                counts = np.bincount(own[read].astype(int), minlength=len(reader.labels))
                labels = [label for label, code in reader.labels.items() if counts[code] >= 3]
                mixed = np.count_nonzero(np.diff(own)) >= 2 * len(reader.labels)
                keys.append(Key(index, labels, bool(mixed)))
        return max(keys, key=lambda key: len(key.labels), default=None)

    def _labelled(self, signal: Signal) -> tuple[int, str] | None:
        """Return the column and the label that ``speed[left]``, or a reading's name, stands for."""
        names = self._sheet.names
        if self._key is None or any(each in names for each in _spellings(signal)[:1]):
            return None
        labels = {plain(label): label for label in self._key.labels}
        for spelling in _spellings(signal):
            if self._value is not None and plain(spelling) in labels:
                return self._value, labels[plain(spelling)]
            name, _, label = spelling.removesuffix("]").rpartition("[")
            if name and plain(label) in labels:
                return self._column(Signal(name, column=name)), labels[plain(label)]
        return None

    def _whole(self, signal: Signal, source: Source) -> tuple[int, None]:
        """Return a column that is asked for with all its rows."""
        index = self._column(signal, self._key.labels if self._key else ())
        if self._key and self._key.mixed:
            raise self._unchosen(index)
        if self._key:
            source.warnings.append(f"{self._choices(index)}, unless they are runs of one plant")
        return index, None

    def _unchosen(self, index: int) -> InputError:
        return InputError(f"{self._path}: {self._choices(index)}")

    def _choices(self, index: int) -> str:
        assert self._key
        names, labels = self._sheet.names, self._key.labels
        example = "".join(labels[:1])
        example = example if index == self._value else f"{names[index]}[{example}]"
        return (
            f"it has rows for each {names[self._key.column]!r} ({listing(labels)}); "
            f"choose one, as in {example!r}"
        )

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

    def _column(self, signal: Signal, others: Sequence[str] = ()) -> int:
        found, name = self._matches(signal), signal.column or signal.source
        if len(found) > 1:
            raise InputError(f"{self._path}: {len(found)} columns are named {name!r}; rename them")
        if not found:
            advice = suggestion(name, filter(None, [*self._sheet.names, *others]))
            raise InputError(f"{self._path}: no column {name!r}; {advice}")
        return found[0]

    def _time_columns(self, asked: str) -> tuple[int, ...]:
        """Return the time column, the date's and the time of day's, or none."""
        if asked:
            return () if asked == "none" else (self._column(Signal(asked, column=asked)),)
        if self._sheet.interval is not None:
            return ()
        free = [index for index in range(len(self._sheet.names)) if index not in self._taken]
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

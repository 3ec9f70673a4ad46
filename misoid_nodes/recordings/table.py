"""Finding signals among a table's columns, whatever kind of file holds them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..config.names import Role, role_of
from ..config.sources import Signal
from ..errors import InputError, listing, suggestion
from .cells import MomentColumn, is_blank, is_moment, is_number, numeric_unit, unit_of
from .layout import plain
from .series import Contents, Hints, Progress, Series, Source, dated, merged, no_progress
from .text import Sheet, Text
from .times import attach, fraction_unit, joined_stamps, named_time, rising_time, unwrapped

_UNIT = re.compile(r"\s*[(\[][^\d()\[\]][^()\[\]]*[)\]]$")
_UNTIMED = "has no times, so it cannot be lined up with the others"
_SAMPLED = 6  # Columns that are read to tell what a label is.
_VALUE = re.compile(r"_?(value|val|state|reading|data|mean)", re.I)
_UNIT_WORD = re.compile(r"joint|motor|axis|wheel|servo|channel", re.I)
_REMARK = re.compile(r"quality|status|updated|table", re.I)  # What historians add to a reading.
_RUN = re.compile(r"run|trial|test|experiment|episode", re.I)


def wanted_names(signals: Sequence[Signal]) -> list[str]:
    """Return the names that these signals' columns may have."""
    return [name for signal in signals for name in _spellings(signal)]


class Table:
    """A table on disk. None of the ``signals`` is taken for its time."""

    def __init__(self, path: Path, sheet: Sheet, signals: Sequence[Signal], hints: Hints) -> None:
        self._path, self._sheet, self.names = path, sheet, sheet.names
        taken = {self._match(signal) for signal in signals}
        free = [index for index in range(len(sheet.names)) if index not in taken]
        asked = Signal(hints.time, column=hints.time)
        time = [self._column(asked)] if hints.time not in ("", "none") else []
        self._timed = TimedSheet(path, sheet, hints, time if hints.time else None, free)
        self._numeric = numeric_columns(self._timed)
        self._value = value_column(sheet, self._numeric)
        self._key = find_key(self._timed, free)

    def has(self, signal: Signal) -> bool:
        return self._labelled(signal) is not None or self._match(signal) is not None

    def contents(self, progress: Progress) -> Contents:
        signals = [Signal(name, column=name) for name in self._listed()]
        return Contents(signals, self.read(signals, progress) if signals else Source([]))

    def read(self, signals: Sequence[Signal], progress: Progress) -> Source:
        source = Source([], warnings=list(self._timed.notes))
        places = [self._labelled(signal) or self._whole(signal, source) for signal in signals]
        indices = list(dict.fromkeys(index for index, _ in places))
        if self._key is None or all(label is None for _, label in places):
            times, values, _ = self._timed.rows(
                [index for index, _ in places], [], source, progress
            )
            return self._timed.attach(times, values, source)
        if any(label is None for _, label in places):
            raise self._unchosen(next(index for index, label in places if label is None))
        labels = LabelColumn()
        key = [([self._key.column], labels.read)]
        times, values, (codes,) = self._timed.rows(indices, key, source, progress)
        parts = {}
        for label in dict.fromkeys(label for _, label in places):
            rows = codes == labels.labels[str(label)]
            own = [index for index, each in places if each == label]
            part = Source([], origin=source.origin)
            columns = [values[indices.index(index)][rows] for index in own]
            parts[label] = self._timed.attach([each[rows] for each in times], columns, part)
        source = merged([replace(source, rate=part.rate, timed=part.timed), *parts.values()])
        source.series = [dated(parts[label].series.pop(0), parts[label]) for _, label in places]
        return source

    def _listed(self) -> list[str]:
        """Return the names of all the signals."""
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
        return listed

    def _labelled(self, signal: Signal) -> tuple[int, str] | None:
        """Return the column and the label that ``speed[left]``, or a reading's name, stands for."""
        names = self._sheet.names
        if self._key is None or any(each in names for each in _spellings(signal)[:1]):
            return None
        labels = {plain(label): label for label in self._key.labels}
        value = self._numeric[0] if len(self._numeric) == 1 else self._value
        for spelling in _spellings(signal):
            if value is not None and plain(spelling) in labels:
                return value, labels[plain(spelling)]
            name, _, label = spelling.removesuffix("]").rpartition("[")
            if name and plain(label) in labels:
                return self._column(Signal(name, column=name)), labels[plain(label)]
        return None

    def _whole(self, signal: Signal, source: Source) -> tuple[int, None]:
        """Return a column that is asked for with all its rows."""
        index = self._column(signal, self._listed() if self._key else ())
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


class Tables:
    """The tables of one file, each with its own times on a clock that they share."""

    def __init__(self, path: Path, tables: Sequence[Table]) -> None:
        self._path, self._tables = path, tables

    def has(self, signal: Signal) -> bool:
        return any(table.has(signal) for table in self._tables)

    def contents(self, progress: Progress) -> Contents:
        found = [table.contents(progress) for table in self._tables]
        timed = [each for each in found if each.source.timed]
        untimed = (s.name for each in found if not each.source.timed for s in each.signals)
        signals = [signal for each in timed for signal in each.signals]
        return Contents(signals, self.read(signals, progress), dict.fromkeys(untimed, _UNTIMED))

    def read(self, signals: Sequence[Signal], progress: Progress) -> Source:
        asked: dict[Table, list[Signal]] = {}
        for signal in signals:
            owner = next((table for table in self._tables if table.has(signal)), None)
            if owner is None:
                advice = suggestion(signal.source, (n for e in self._tables for n in e.names))
                raise InputError(f"{self._path}: no column {signal.source!r}; {advice}")
            asked.setdefault(owner, []).append(signal)
        sources = [table.read(own, progress) for table, own in asked.items()]
        series: dict[Signal, Series] = {}
        for own, source in zip(asked.values(), sources, strict=True):
            if sources[1:] and not source.timed:
                raise InputError(f"{self._path}: {own[0].source!r} {_UNTIMED}")
            series |= {s: dated(e, source) for s, e in zip(own, source.series, strict=True)}
        return replace(merged(sources), series=[series[signal] for signal in signals])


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


class Key(NamedTuple):
    """The column that says what each row is of."""

    column: int
    labels: list[str]
    mixed: bool
    """Whether the labels take turns, and do not stand in one block each."""


class LabelColumn:
    """Reads labels in pieces, as their numbers in ``labels``. Case and padding do not count."""

    def __init__(self) -> None:
        self.labels: dict[str, int] = {}
        self._first: dict[str, str] = {}

    def read(self, cells: Sequence[str]) -> Floats:
        codes = {}
        for cell in dict.fromkeys(cells):
            label = self._first.setdefault(plain(cell), cell.strip())
            codes[cell] = self.labels.setdefault(label, len(self.labels))
        return np.array([codes[cell] for cell in cells], float)


def find_key(timed: TimedSheet, free: Sequence[int]) -> Key | None:
    """Return the free column whose labels part the rows into several tables, if there is one."""
    sheet = timed.sheet
    candidates = _possible_keys(sheet, [index for index in free if index not in timed.time])
    numeric = [index for index in numeric_columns(timed) if index not in candidates][:_SAMPLED]
    if not (candidates and numeric):
        return None
    readers = {index: LabelColumn() for index in candidates}
    texts = [([index], reader.read) for index, reader in readers.items()]
    times, values, codes = timed.rows(numeric, texts, Source([]), no_progress)
    if len(times) > 1:
        times = [joined_stamps(times[0], times[1])]
    time = times[0] if times else np.arange(len(values[0]), dtype=float)
    keys = []
    for (index, reader), own in zip(readers.items(), codes, strict=True):
        if not 2 <= len(reader.labels) <= len(own) / 3:
            continue
        if _is_text(sheet, index):
            parts = value_column(sheet, numeric) is not None or _side_by_side(own, time)
        else:
            parts = _side_by_side(own, time) and (
                bool(_UNIT_WORD.search(sheet.names[index]))
                or _in_bursts(own, time)
                or _smoother_apart(own, values)
            )
        if parts:
            read = np.isfinite(values).any(axis=0)
            counts = np.bincount(own[read].astype(int), minlength=len(reader.labels))
            labels = [label for label, code in reader.labels.items() if counts[code] >= 3]
            mixed = np.count_nonzero(np.diff(own)) >= 2 * len(reader.labels)
            keys.append(Key(index, labels, bool(mixed)))
    return max(keys, key=lambda key: len(key.labels), default=None)


def numeric_columns(timed: TimedSheet) -> list[int]:
    """Return the columns that can be signals: not the time, not words, and with a name to go by."""
    names = timed.sheet.names
    return [
        index
        for index, name in enumerate(names)
        if name and index not in timed.time and names.count(name) == 1
        if not _is_text(timed.sheet, index)
    ]


def _is_text(sheet: Sheet, index: int) -> bool:
    """Return whether most of a column's first cells are words."""
    filled = [cell for cell in sheet.sample(index) if not is_blank(cell)]
    return 2 * sum(is_number(cell) or is_moment(cell) for cell in filled) < len(filled)


def _possible_keys(sheet: Sheet, free: Sequence[int]) -> list[int]:
    """Return the columns of words, and those of a few whole numbers that take turns."""

    def takes_turns(cells: list[str]) -> bool:
        whole = all(re.fullmatch(r"\s*\d+(\.0)?\s*", cell) for cell in cells)
        changes = sum(a != b for a, b in zip(cells, cells[1:], strict=False))
        return whole and 2 <= len(set(cells)) <= len(cells) / 3 and changes > 0.8 * len(cells)

    free = [index for index in free if not _RUN.search(sheet.names[index])]
    return [index for index in free if _is_text(sheet, index) or takes_turns(sheet.sample(index))]


def value_column(sheet: Sheet, numeric: Sequence[int]) -> int | None:
    """Return the column that holds every kind of reading, if no other is a signal."""
    signals = [
        index
        for index in numeric
        if role_of(name := sheet.names[index]) is not Role.NONE and not _REMARK.search(name)
    ]
    return signals[0] if len(signals) == 1 and _VALUE.fullmatch(sheet.names[signals[0]]) else None


def _side_by_side(codes: Floats, times: Floats) -> bool:
    """Return whether each label keeps its own pace while the others' rows come between.

    A label that names a mode does not: it pauses for as long as another mode lasts.
    """
    order = np.argsort(times, kind="stable")
    codes, times = codes[order], times[order]
    on_time = returns = 0
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        if len(rows) > 2:
            intervals, interrupted = np.diff(times[rows]), np.diff(rows) > 1
            usual = np.median(intervals)
            on_time += int(np.sum(interrupted & (np.abs(intervals - usual) < 0.5 * usual)))
            returns += int(interrupted.sum())
    return returns > 0.1 * len(codes) and on_time > 0.85 * returns


def _in_bursts(codes: Floats, times: Floats) -> bool:
    """Return whether the time before a row depends on its label, as when one loop writes all."""
    steps = [np.median(np.diff(times)[codes[1:] == code]) for code in np.unique(codes[1:])]
    return bool(2 * min(steps) < max(steps))


def _smoother_apart(codes: Floats, columns: Sequence[Floats]) -> bool:
    """Return whether some column moves less within a label than from row to row.

    This tells a motor's number from a counter that rolls over, which keeps its pace as well.
    """
    order = np.argsort(codes, kind="stable")
    steps = [
        [np.abs(np.diff(each[np.isfinite(each)])).sum() for each in (values[order], values)]
        for values in columns
    ]
    return any(within < 0.8 * across for within, across in steps)

"""Finding signals among a table's columns, whatever kind of file holds them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...config.sources import Signal
from ...errors import InputError, listing, suggestion
from ..series import Contents, Hints, Progress, Series, Source, dated, merged
from .labels import LabelColumn, find_key, numeric_columns, value_column
from .layout import plain
from .numbers import is_blank, is_number
from .sheet import Sheet
from .timed import TimedSheet

_UNIT = re.compile(r"\s*[(\[][^\d()\[\]][^()\[\]]*[)\]]$")
_UNTIMED = "has no times, so it cannot be lined up with the others"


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
        places = [self._labelled(each) or self._whole(each, source) for each in signals]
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
        return any(each.has(signal) for each in self._tables)

    def contents(self, progress: Progress) -> Contents:
        found = [each.contents(progress) for each in self._tables]
        timed = [each for each in found if each.source.timed]
        untimed = (s.name for each in found if not each.source.timed for s in each.signals)
        signals = [signal for each in timed for signal in each.signals]
        return Contents(signals, self.read(signals, progress), dict.fromkeys(untimed, _UNTIMED))

    def read(self, signals: Sequence[Signal], progress: Progress) -> Source:
        asked: dict[Table, list[Signal]] = {}
        for signal in signals:
            owner = next((each for each in self._tables if each.has(signal)), None)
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
        return replace(merged(sources), series=[series[each] for each in signals])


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

"""Reading signals from a text table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...config.fleet import Signal
from ...errors import InputError, suggestion
from ...estimation.arrays import Floats, Integers
from ...files import open_text
from ..series import Progress, Series, Source, no_progress
from .layout import COMMENTS, Layout, find_layout, plain, split
from .numbers import BadCell, NumberColumn, is_blank, is_number
from .times import MomentColumn, even_rows, is_moment, numeric_seconds, time_rank

_HEAD_LINES = 1000
_CELLS_AT_ONCE = 100_000
_UNIT = re.compile(r"\s*[(\[][^\d()\[\]][^()\[\]]*[)\]]$")


class Table:
    """A table on disk. ``time`` names its time column, or is ``none``; by default it is found."""

    def __init__(self, path: Path, signals: Sequence[Signal] = (), time: str = "") -> None:
        self._path = path
        with open_text(path) as file:
            head = list(islice(file, _HEAD_LINES))
        wanted = [name for signal in signals for name in _spellings(signal)]
        try:
            self._layout: Layout = find_layout(head, wanted)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self._time = self._time_columns(time, {self._match(signal) for signal in signals})

    def numeric_columns(self) -> list[str]:
        """Return the names of the columns that start out as numbers or blanks."""
        names = self._layout.names
        return [
            name
            for index, name in enumerate(names)
            if name and index not in self._time and names.count(name) == 1
            if all(is_number(cell) or is_blank(cell) for cell in self._sample(index))
        ]

    def read(self, signals: Sequence[Signal], progress: Progress = no_progress) -> Source:
        """Return the signals. Only their columns, and the time, are converted."""
        indices = [self._column(signal) for signal in signals]
        dated = bool(self._time) and any(map(is_moment, self._sample(self._time[-1])))
        moments = MomentColumn()
        groups: list[tuple[int, ...]] = [(index,) for index in indices] + (
            [self._time] if self._time else []
        )
        readers = [NumberColumn(self._layout.mark).read for _ in groups]
        if dated:
            readers[-1] = moments.read
        pieces: list[list[Floats]] = [[] for _ in groups]
        for numbers, columns in self._pieces(progress):
            for group, read, parts in zip(groups, readers, pieces, strict=True):
                joined = zip(*(columns[index] for index in group), strict=True)
                try:
                    parts.append(read([*map(" ".join, joined)] if group[1:] else columns[group[0]]))
                except BadCell as error:
                    where = f"line {numbers[error.row]}, column {self._layout.names[group[-1]]!r}"
                    raise InputError(f"{self._path}: {where}: {error}") from None
        if not pieces[0] or sum(map(len, pieces[0])) < 3:
            raise InputError(f"{self._path}: too few samples; the table has under 3 rows of data")
        values = [np.concatenate(pieces.pop(0)) for _ in groups]
        if not self._time:
            stamps = np.arange(len(values[0])) * 1_000_000_000
            return Source([Series(stamps, column) for column in values], rate=1.0, timed=False)
        warnings: list[str] = []
        label = f"{self._layout.names[self._time[0]]} {self._layout.units[self._time[0]]}"
        try:
            times = values.pop()
            seconds = moments.seconds(times) if dated else numeric_seconds(times, label, warnings)
            return _timed(seconds, values, warnings)
        except InputError as error:
            raise InputError(f"{self._path}: column {label.strip()!r}: {error}") from None

    def _sample(self, index: int) -> list[str]:
        return [row[index] for row in self._layout.sample[:50] if index < len(row)]

    def _matches(self, signal: Signal) -> list[int]:
        names = self._layout.names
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
            advice = suggestion(name, filter(None, self._layout.names))
            raise InputError(f"{self._path}: no column {name!r}; {advice}")
        return found[0]

    def _time_columns(self, asked: str, taken: set[int | None]) -> tuple[int, ...]:
        """Return the time column, the date's and the time of day's, or none."""
        if asked:
            return () if asked == "none" else (self._column(Signal(asked, column=asked)),)
        free = [index for index in range(len(self._layout.names)) if index not in taken]
        dated = [index for index in free if any(map(is_moment, self._sample(index)))]
        days = [index for index in dated if not any(":" in cell for cell in self._sample(index))]
        clocks = [index for index in dated if index not in days]
        if days and clocks and not re.search(r"\d[-/.]\d+[-/.]", self._sample(clocks[0])[0]):
            return days[0], clocks[0]
        ranked = sorted(
            (index in days, rank, index)
            for index in free
            if (rank := time_rank(self._layout.names[index])) is not None
            if self._layout.names[index].strip() != "T" or index == 0  # Else a temperature.
        )
        return (ranked[0][-1],) if ranked else tuple((clocks or days)[:1])

    def _pieces(self, progress: Progress) -> Iterator[tuple[Sequence[int], list[Sequence[str]]]]:
        """Yield the data in pieces: their line numbers, and their cells column by column."""
        layout, width = self._layout, len(self._layout.names)
        size, done = max(self._path.stat().st_size, 1), 0
        with open_text(self._path) as file:
            lines, number = islice(file, layout.first_line, None), layout.first_line + 1
            while piece := list(islice(lines, max(_CELLS_AT_ONCE // width, 100))):
                numbers, rows = [], []
                for line, row in zip(piece, split(piece, layout.delimiter), strict=True):
                    if len(row) != width or not row[0][:1].isdigit():
                        row = self._odd_row(row, line, number)
                    if row:
                        numbers.append(number)
                        rows.append(row)
                    number += 1
                if rows:
                    yield numbers, list(zip(*rows, strict=True))
                done += sum(map(len, piece))
                progress("reading", min(done / size, 1.0))

    def _odd_row(self, row: list[str], line: str, number: int) -> list[str]:
        """Return a row at the header's width, or nothing for a blank, a comment or a header."""
        names, width = self._layout.names, len(self._layout.names)
        cells = [cell.strip() for cell in row]
        comment = line.lstrip().startswith(COMMENTS) and not is_blank(cells[0])
        if not any(cells) or comment or cells == names:
            return []
        if not line.endswith("\n") and len(row) < width:  # The logger was cut off in mid-line.
            return []
        if any(cells[width:]) or (len(row) < width and self._layout.delimiter == " "):
            raise InputError(
                f"{self._path}: line {number} has {len(row)} cells under {width} column names; "
                "if numbers have decimal commas or cells are empty, separate them with semicolons"
            )
        return (row + [""] * width)[:width]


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


def _timed(seconds: Floats, columns: list[Floats], warnings: list[str]) -> Source:
    """Attach times to the columns. An empty cell is a gap, unless the column is sparse."""
    rows = _in_order(seconds, warnings)
    seconds = seconds[rows] - seconds[rows[0]]
    if seconds[-1] > 4e9:
        raise InputError("the times span over a century; remove the stray one, or name the unit")
    even = even_rows(seconds)
    stamps = np.rint(seconds * 1e9).astype(np.int64)
    if even is not None:
        stamps = even[0] * max(round(1e9 / even[1]), 1)
    series, rate = [], None if even is None else even[1]
    while columns:
        values = columns.pop(0)[rows]
        filled = np.flatnonzero(~np.isnan(values))
        if len(filled) > 1 and np.mean(np.diff(filled) == 1) < (0.5 if even else 0.9):
            series.append(Series(stamps[filled], values[filled]))
            rate = None
        else:
            series.append(Series(stamps, values))
    repeats = np.count_nonzero(np.diff(series[-1].stamps) == 0)
    if repeats > 0.1 * len(rows):
        raise InputError(
            f"{repeats} rows repeat an earlier time, so it is too coarse or starts again; "
            "keep one run, or count rows with --time none --rate HZ"
        )
    return Source(series, rate, warnings=warnings)


def _in_order(seconds: Floats, warnings: list[str]) -> Integers:
    """Return the rows that have a time, in its order."""
    rows = np.flatnonzero(np.isfinite(seconds))
    if len(rows) < 3 or np.ptp(seconds[rows]) == 0:
        raise InputError("it holds no times that advance; name another with --time, or --time none")
    if len(rows) < len(seconds):
        warnings.append(f"{len(seconds) - len(rows)} rows have no time, and are left out")
    steps = np.diff(seconds[rows])
    if (steps <= 0).all():
        return rows[::-1]
    back = np.flatnonzero(steps < 0)
    if len(back) == 1 and 2 < back[0] < len(steps) - 3:
        before, after = seconds[rows[: back[0] + 1]], seconds[rows[back[0] + 1 :]]
        if after[2] < before[-3] and after[-1] > before[0]:
            raise InputError(
                f"time starts again at row {rows[back[0]] + 2} of the data; keep one run"
            )
    if len(back):
        warnings.append("the rows are not in order of time, and have been sorted")
    return rows[np.argsort(seconds[rows], kind="stable")]

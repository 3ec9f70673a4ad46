"""Tables with a row for each joint, or for each reading: several tables, told apart by a label."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...config.guesses import Role, role_of
from ...estimation.arrays import Floats
from ..series import Source, no_progress
from .clock import joined_stamps
from .layout import plain
from .numbers import is_blank, is_number
from .sheet import Sheet
from .timed import TimedSheet
from .times import is_moment

_SAMPLED = 6  # Columns that are read to tell what a label is.
_VALUE = re.compile(r"_?(value|val|state|reading|data|mean)", re.I)
_UNIT = re.compile(r"joint|motor|axis|wheel|servo|channel", re.I)
_REMARK = re.compile(r"quality|status|updated|table", re.I)  # What historians add to a reading.
_RUN = re.compile(r"run|trial|test|experiment|episode", re.I)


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
                bool(_UNIT.search(sheet.names[index]))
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

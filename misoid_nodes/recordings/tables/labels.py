"""Tables with a row for each joint, or for each reading: several tables, told apart by a label."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats
from .numbers import is_blank, is_number
from .sheet import Sheet
from .times import is_moment

_VALUE = re.compile(r"_?(value|val|state|reading|data|mean)", re.I)
_RUN = re.compile(r"run|trial|test|experiment|episode", re.I)


class Key(NamedTuple):
    """The column that says what each row is of."""

    column: int
    labels: list[str]
    mixed: bool
    """Whether the labels take turns, and do not stand in one block each."""


class LabelColumn:
    """Reads labels in pieces, as their numbers in ``labels``."""

    def __init__(self) -> None:
        self.labels: dict[str, int] = {}

    def read(self, cells: Sequence[str]) -> Floats:
        known = self.labels
        return np.array([known.setdefault(cell.strip(), len(known)) for cell in cells], float)


def is_text(sheet: Sheet, index: int) -> bool:
    """Return whether most of a column's first cells are words."""
    filled = [cell for cell in sheet.sample(index) if not is_blank(cell)]
    return 2 * sum(is_number(cell) or is_moment(cell) for cell in filled) < len(filled)


def possible_keys(sheet: Sheet, free: Sequence[int]) -> list[int]:
    """Return the columns of words, and those of a few whole numbers that take turns."""

    def takes_turns(cells: list[str]) -> bool:
        whole = all(re.fullmatch(r"\s*\d+(\.0)?\s*", cell) for cell in cells)
        changes = sum(a != b for a, b in zip(cells, cells[1:], strict=False))
        return whole and 2 <= len(set(cells)) <= len(cells) / 3 and changes > 0.8 * len(cells)

    free = [index for index in free if not _RUN.search(sheet.names[index])]
    return [index for index in free if is_text(sheet, index) or takes_turns(sheet.sample(index))]


def value_column(sheet: Sheet, numeric: Sequence[int]) -> int | None:
    """Return the column that holds every kind of reading, if the table has such a one."""
    return next((index for index in numeric if _VALUE.fullmatch(sheet.names[index].strip())), None)


def side_by_side(codes: Floats, times: Floats) -> bool:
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
            on_time += np.count_nonzero(interrupted & (np.abs(intervals - usual) < 0.5 * usual))
            returns += np.count_nonzero(interrupted)
    return returns > 0.1 * len(codes) and on_time > 0.85 * returns


def smoother_apart(codes: Floats, columns: Sequence[Floats]) -> bool:
    """Return whether some column moves less within a label than from row to row.

    This tells a motor's number from a counter that rolls over, which keeps its pace as well.
    """
    order = np.argsort(codes, kind="stable")
    steps = [
        [np.abs(np.diff(each[np.isfinite(each)])).sum() for each in (values[order], values)]
        for values in columns
    ]
    return any(within < 0.8 * across for within, across in steps)

"""Which of a table's columns are its time: by their names, or else by how their values rise."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import chain, islice

import numpy as np

from ...estimation.arrays import Floats, lag_one
from ..series import DATE, no_progress
from .numbers import is_number
from .sheet import Sheet
from .times import is_moment, split_seconds, time_rank, time_word, unit_of

_FEWEST_ROWS = 8


def named_time(sheet: Sheet, free: Sequence[int]) -> tuple[int, ...]:
    """Return the time column among the ``free``, the date's and the time of day's, or none."""
    if pair := split_seconds(sheet.names):
        return pair
    dated = [index for index in free if any(map(is_moment, sheet.sample(index)))]
    days = [index for index in dated if not any(":" in cell for cell in sheet.sample(index))]
    clocks = [index for index in dated if index not in days]
    if days and clocks and not re.search(r"\d[-/.]\d+[-/.]", sheet.sample(clocks[0])[0]):
        return days[0], clocks[0]
    ranked = sorted(
        (index in days, rank, index)
        for index in free
        if (rank := time_rank(sheet.names[index])) is not None
    )
    borne_out = (index for *_, index in ranked if index in dated or _may_be_time(sheet, index))
    return tuple(islice(chain(borne_out, clocks or days), 1))


def _may_be_time(sheet: Sheet, index: int) -> bool:
    """Some names of a time are also a temperature's or a duration's. Then the values decide."""
    name, word = sheet.names[index].strip(), time_word(sheet.names[index])
    if word not in ("t", "temps", "elapsed", "duration"):
        return True
    (values,) = sheet.columns([index], (), [], no_progress, lenient=True)
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2 or _ticks(values):
        return True
    if word == "duration" or (name == "T" and not unit_of(sheet.units[index])):
        # What heats up rises too, but by steps that change smoothly.
        return bool((steps > 0).all()) and lag_one(steps - steps.mean()) < 0.5
    return abs(np.sign(steps).sum()) > np.count_nonzero(steps) / 2 or _ticks(np.sort(values))


def rising_time(sheet: Sheet, free: Sequence[int]) -> tuple[int, ...]:
    """Return the first free column that rises as a clock does, or seconds and their fraction."""
    numeric = [i for i in free if sheet.sample(i) and all(map(is_number, sheet.sample(i)))]
    # Time is at one edge of a table, and reading a wide one whole would be slow.
    numeric = list(dict.fromkeys([*numeric[:6], *numeric[-2:]]))
    if not numeric:
        return ()
    columns = dict(
        zip(numeric, sheet.columns(numeric, (), [], no_progress, lenient=True), strict=True)
    )
    for index, values in columns.items():
        if (part := columns.get(index + 1)) is not None and _is_fraction(values, part):
            return index, index + 1
        if _ticks(values) and not _counts_rows(values):
            return (index,)
    return ()


def fraction_unit(part: Floats) -> float:
    """Return the seconds in a unit of a stamp's second half: nano, micro or milli."""
    return next((1 / size for size in (1e3, 1e6) if np.nanmax(part) < size), 1e-9)


def joined_stamps(whole: Floats, part: Floats) -> Floats:
    """Return the seconds since the first whole one, of stamps in two halves."""
    return whole - whole[0] + part * fraction_unit(part)


def _is_fraction(whole: Floats, part: Floats) -> bool:
    both = np.concatenate([whole, part])
    if not (len(both) and np.isfinite(both).all() and (both == np.rint(both)).all()):
        return False
    # The seconds stand still while the fraction rises.
    return np.median(np.diff(whole)) == 0 and _ticks(joined_stamps(whole, part))


def _ticks(values: Floats) -> bool:
    """Return whether the steps are equal, but for jitter, a few gaps and rare restarts."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < _FEWEST_ROWS or not (usual := np.median(steps)) > 0:
        return False
    regular = steps[np.abs(steps - usual) <= 0.5 * usual] / usual
    if len(regular) < 0.8 * len(steps) or np.mean(steps < 0) > 0.02:
        return False
    # A position may rise too, but its steps change smoothly, and a clock's jitter does not.
    return regular.std() < 1e-3 or lag_one(regular - regular.mean()) < 0.5


def _counts_rows(values: Floats) -> bool:
    """A row's number says nothing of the rate."""
    return np.nanmedian(np.diff(values)) == 1 and np.nanmax(values) < DATE

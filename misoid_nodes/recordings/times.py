"""A table's time: which columns hold it, and from that to the rows' stamps."""

import re
from collections.abc import Sequence
from itertools import chain, islice, pairwise

import numpy as np

from ..arrays import Floats, Integers, lag_one
from ..errors import InputError
from .cells import is_moment, is_number, split_seconds, time_rank, time_word, unit_of
from .series import BREAK, DATE, JOIN, Series, Source, no_progress
from .text import Sheet

_FEWEST_ROWS = 8
_COUNTERS = 2.0 ** np.array([15, 16, 24, 31, 32])
_SHORTEST_RUN = 8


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


def unwrapped(times: Floats, source: Source) -> Floats:
    """Return a counter's values as if it had never overflowed."""
    known = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[known])
    if len(steps) < 3 or steps.min() > -_COUNTERS[0] / 2:
        return times
    usual = np.median(steps)
    for size in _COUNTERS[np.ptp(times[known]) < _COUNTERS][:1]:
        wraps = np.abs(steps + size - usual) <= 3 * usual
        if wraps.any():
            source.warnings.append(f"time wraps at {size:.0f}, and has been unwrapped")
            times = times.copy()
            times[known[1:]] += size * np.cumsum(wraps)
    return times


def attach(seconds: Floats, columns: list[Floats], source: Source) -> None:
    """Give ``source`` the columns with their times. An empty cell is a gap, unless most are."""
    rows, seconds, joins = _in_order(seconds, source.warnings)
    source.origin += round(seconds[0] * 1e9)
    seconds = seconds - seconds[0]
    if seconds[-1] > 4e9:
        raise InputError("the times span over a century; remove the stray one, or name the unit")
    even = even_rows(seconds)
    stamps = np.rint(seconds * 1e9).astype(np.int64)
    if even is not None:
        stamps, source.rate = even[0] * max(round(1e9 / even[1]), 1), even[1]
    # A gap that no timeout can bridge, so that no regressor reaches from one run into the next.
    breaks = stamps[joins - 1] + (stamps[joins] - stamps[joins - 1]) // JOIN
    source.runs = bool(len(joins))
    while columns:
        own, values = stamps, columns.pop(0)[rows]
        filled = ~np.isnan(values)
        count = np.count_nonzero(filled)
        if count > 1 and np.count_nonzero(filled[1:] & filled[:-1]) < (0.5 if even else 0.9) * (
            count - 1
        ):
            own, values, source.rate = stamps[filled], values[filled], None
        if len(joins):
            places = np.searchsorted(own, breaks)
            own, values = np.insert(own, places, breaks), np.insert(values, places, BREAK)
        source.series.append(Series(own, values))
    repeats = np.count_nonzero(np.diff(source.series[-1].stamps) == 0)
    if repeats > 0.1 * len(stamps):
        raise InputError(
            f"{repeats} rows repeat an earlier time, so it is too coarse or starts again; "
            "keep one run, or count rows with --time none --rate HZ"
        )


def _in_order(seconds: Floats, warnings: list[str]) -> tuple[Integers | slice, Floats, Integers]:
    """Return the rows that have a time in its order, their times, and where new runs begin."""
    rows, no_joins = np.flatnonzero(np.isfinite(seconds)), np.empty(0, int)
    if len(rows) < 3 or np.ptp(seconds[rows]) == 0:
        raise InputError("it holds no times that advance; name another with --time, or --time none")
    if len(rows) < len(seconds):
        warnings.append(f"{len(seconds) - len(rows)} rows have no time, and are left out")
    times = seconds[rows]
    steps = np.diff(times)
    if steps.min() >= 0:
        return slice(None) if len(rows) == len(seconds) else rows, times, no_joins
    if steps.max() <= 0:
        return rows[::-1], times[::-1], no_joins
    usual = np.median(steps[steps > 0])
    joins = 1 + np.flatnonzero(steps < -JOIN * usual)
    runs = np.split(times, joins)
    overlap = any(b.min() <= a.max() for a, b in pairwise(sorted(runs, key=np.min)))
    if overlap and min(map(len, runs[:-1])) >= _SHORTEST_RUN:
        warnings.append(f"time starts again, so the rows are read as {len(runs)} runs, one by one")
        for before, run in pairwise(runs):
            run += before.max() + JOIN * usual - run.min()
    else:
        warnings.append("the rows are not in order of time, and have been sorted")
        joins = no_joins
    order = np.argsort(times, kind="stable")
    return rows[order], times[order], joins


def even_rows(seconds: Floats) -> tuple[Integers, float] | None:
    """Return each row's sample number and the rate, if rising times lie on an even grid.

    Rows may be missing, and the times may be rounded or jitter a little.
    """
    steps = np.diff(seconds)
    usual = np.median(steps)
    if not usual > 0 or steps.max() > 1e9 * usual:
        return None
    usual = steps[np.abs(steps - usual) <= 0.5 * usual].mean() if len(steps) > 2 else usual
    counts = np.rint(steps / usual)
    if counts.min() < 1 or np.mean(counts == 1) < 0.6:
        return None
    index = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    period = (seconds[-1] - seconds[0]) / index[-1]
    off_grid = np.ptp(seconds - period * index) / period
    if off_grid > 0.5 and np.abs(steps / usual - counts).max() > 0.25:
        return None
    return index, round_rate(1 / period, 2 * min(off_grid, 0.5) / index[-1] + 1e-12)


def round_rate(rate: float, tolerance: float) -> float:
    """Return the roundest rate, or rate with a round period, within a relative tolerance."""
    for digits in range(15):
        for candidate in (float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")):
            if abs(candidate / rate - 1) <= tolerance:
                return candidate
    return rate

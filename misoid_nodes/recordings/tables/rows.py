"""From a table's times to its rows' stamps: order, restarts, wraps and even spacing."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ...errors import InputError
from ...estimation.arrays import Floats, Integers
from ..series import BREAK, JOIN, Series, Source

_COUNTERS = 2.0 ** np.array([15, 16, 24, 31, 32])
_SHORTEST_RUN = 8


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

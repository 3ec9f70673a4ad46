"""From a table or a bag to signals on one grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..config.fleet import Signal
from ..errors import InputError
from ..estimation.arrays import Floats
from ..refinement.settings import MOST_WINDOW
from ..signals.buffer import LARGEST
from ..signals.sampler import Sampler, hold_time, usual_interval
from .bags.read import is_bag, read_bag
from .series import Progress, Series, Source, no_progress
from .tables.table import Table
from .tables.times import round_rate

MOST_VALUES = 250_000_000
"""Samples times signals on the grid: 2 GB."""


@dataclass(frozen=True)
class Recording:
    """Signals of one length, with NaN in their gaps. ``rate`` is None if nothing gives it."""

    inputs: list[Floats]
    output: Floats
    rate: float | None
    warnings: list[str] = field(default_factory=list)
    references: list[Floats] = field(default_factory=list)

    def with_references(self, count: int) -> Recording:
        """Return the recording with the last of its inputs as references."""
        first = len(self.inputs) - count
        return replace(self, inputs=self.inputs[:first], references=self.inputs[first:])


def load_recording(
    path: Path,
    inputs: Sequence[Signal],
    output: Signal,
    rate: float | None = None,
    time: str = "",
    progress: Progress = no_progress,
) -> Recording:
    """Read signals and sample them at ``rate``; by default, at the rate that the data suggests."""
    signals = [*inputs, output]
    if is_bag(path):
        source = read_bag(path, signals, progress)
    else:
        source = Table(path, signals, time).read(signals, progress)
    for signal, series in zip(signals, source.series, strict=True):
        if np.count_nonzero(np.isfinite(series.values)) < (2 if signal is output else 1):
            raise InputError(f"{path}: too few samples; {signal.source} has next to no values")
    if not source.timed:
        if rate is None:
            source.warnings.append("found no time column, so time is in samples; give --rate")
        grid = [np.where(np.abs(s.values) <= LARGEST, s.values, np.nan) for s in source.series]
    else:
        rate = rate or source.rate or natural_rate(source.series)
        grid = _sample(source, signals, rate)
    return Recording(grid[:-1], grid[-1], rate, source.warnings)


def message_rate(series: Series) -> float | None:
    """Return a signal's messages per second, not counting its long silences."""
    intervals = np.diff(series.stamps)
    usual = intervals[intervals <= 3 * usual_interval(series.stamps)]
    return 1e9 / float(usual.mean()) if usual.any() else None


def natural_rate(series: Sequence[Series]) -> float:
    """Return the output's rate, which is the last, or the fastest input's if that is lower."""
    *inputs, output = [message_rate(each) for each in series]
    if output is None:
        raise InputError("too few samples: the output has under 3; record for longer")
    # A command that is only sent on change says little about how fast the plant is.
    fastest = max(max(filter(None, inputs), default=output), output / 10)
    return round_rate(min(output, fastest), 0.02)


def _check_overlap(signals: Sequence[Signal], spans: Sequence[tuple[int, int]]) -> None:
    starts, ends = np.array(spans).T
    if ends.min() <= starts.max():
        raise InputError(
            f"the signals never overlap in time: {signals[ends.argmin()].source} ends "
            f"{(starts.max() - ends.min()) / 1e9:.6g} s before {signals[starts.argmax()].source} "
            "begins; if their clocks differ use --clock receive, and if one is sent only on "
            "change use --timeout never"
        )


def _sample(source: Source, signals: Sequence[Signal], rate: float) -> list[Floats]:
    """Sample every signal over the time that they share. This empties ``source.series``."""
    row = round(1e9 / source.rate) if source.rate else 0
    # Rows that are evenly spaced at about this rate are the samples themselves.
    period = row if source.rate and abs(rate / source.rate - 1) < 1e-3 else round(1e9 / rate)
    holds, starts, ends, spans = [], [], [], []
    for signal, series in zip(signals, source.series, strict=True):
        interval = row or usual_interval(series.stamps)
        # Where the spacing is known, a missing row or message is a gap and not a slow signal.
        spacing = row or (signal.sample_rate and round(1.5e9 / signal.sample_rate))
        tight = spacing and signal.hold is None
        holds.append(int(spacing) if tight else hold_time(signal.hold, interval, period))
        starts.append(int(series.stamps[0]))
        ends.append(int(series.stamps[-1]) + (interval if signal is signals[-1] else holds[-1]))
        known = series.stamps[np.isfinite(series.values)]
        spans.append((int(known[0]), int(known[-1]) + holds[-1]))
    _check_overlap(signals, spans)
    origin, end = max(starts), min(ends)
    count = (end - origin) // period
    if count > min(MOST_WINDOW, MOST_VALUES // len(signals)):
        silence = np.diff(source.series[-1].stamps).max() / 1e9
        stray = silence > 0.5 * (end - origin) / 1e9
        raise InputError(
            f"{(end - origin) / 1e9:.6g} s at {rate:g} Hz is {count:,} samples, past the limit of "
            f"{min(MOST_WINDOW, MOST_VALUES // len(signals)):,}; "
            + (
                f"time jumps by {silence:.6g} s, so remove the stray stamp"
                if stray
                else "lower --rate, or cut the recording"
            )
        )
    if count < 2:
        raise InputError(f"too few samples: the signals share {(end - origin) / 1e9:.3g} s")
    grid = []
    for hold in holds:
        series, sampler = source.series.pop(0), Sampler(period, 0)
        sampler.add(series.stamps - origin, series.values)
        grid.append(sampler.take(count, hold))
        grid[-1][np.abs(grid[-1]) > LARGEST] = np.nan
    return grid

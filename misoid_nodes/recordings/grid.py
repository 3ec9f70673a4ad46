"""Putting recorded signals on one grid, over the time that they share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Flags, Floats
from ..config.sources import Signal
from ..errors import InputError
from ..identification.responses import REACH, forward_filled
from ..identification.settings import MOST_WINDOW
from ..signals.sampling import LARGEST, Sampler, hold_time, usual_interval
from .series import BREAK, Series, Source

MOST_VALUES = 250_000_000
"""Samples times signals on the grid: 2 GB."""
_MANY = 4  # Messages in a sample.
_SILENT = 0.03  # The share of an input's samples from which its silences are worth advice.
_PAUSED = 0.2  # The share of the time, likewise, in pauses that the timeout happens to bridge.

Resample = Callable[[int, "float | None"], Floats]
"""Returns a signal on the grid, given how many ns a message is held and the value after that."""


def _check_overlap(signals: Sequence[Signal], spans: Sequence[tuple[int, int]]) -> None:
    starts, ends = np.array(spans).T
    if ends.min() <= starts.max():
        raise InputError(
            f"the signals never overlap in time: {signals[ends.argmin()].source} ends "
            f"{(starts.max() - ends.min()) / 1e9:.6g} s before {signals[starts.argmax()].source} "
            "begins; if their clocks differ use --clock receive, and if one holds until "
            "its next message use --timeout SIGNAL=never"
        )


def sample_all(
    source: Source, signals: Sequence[Signal], rate: float | None, per_second: float
) -> tuple[list[Floats], dict[int, Resample], list[int]]:
    """Sample every signal over the time that they share, and say where the runs start.

    This empties ``source.series``. Without a ``rate``, each row is a sample.
    Derivatives go by ``per_second``.
    """
    rate = rate or 1.0
    row = round(1e9 / source.rate) if source.rate else 0
    # Rows that are evenly spaced at about this rate are the samples themselves.
    period = row if source.rate and abs(rate / source.rate - 1) < 1e-3 else round(1e9 / rate)
    holds, starts, ends, spans = [], [], [], []
    for index, (signal, series) in enumerate(zip(signals, source.series, strict=True)):
        interval = row or max(usual_interval(series.stamps), int(series.clock.burst * 1e9))
        # Where the spacing is known, a missing row or message is a gap and not a slow signal.
        spacing = row or (signal.sample_rate and round(1.5e9 / signal.sample_rate))
        tight = spacing and signal.hold is None
        holds.append(int(spacing) if tight else hold_time(signal.hold, interval, period))
        if 0 < _MANY * interval <= period and signal.hold is None and signal.released is None:
            holds[-1] = max(holds[-1], period // 2)
            source.series[index] = _without_blanks(series)
        if signal.released is not None and signal is not signals[-1]:  # It always has a value.
            continue
        starts.append(int(series.stamps[0]))
        ends.append(int(series.stamps[-1]) + (interval if signal is signals[-1] else holds[-1]))
        known = series.stamps[np.isfinite(series.values)]
        spans.append((int(known[0]), int(known[-1]) + holds[-1]))
    _check_overlap([s for s in signals if s.released is None or s is signals[-1]], spans)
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
    last = source.series[-1]
    firsts = (
        -((origin - last.stamps[1:][last.values[:-1] == BREAK]) // period) if source.runs else []
    )
    grid: list[Floats] = []
    silent: dict[int, Resample] = {}
    for index, (signal, hold) in enumerate(zip(signals, holds, strict=True)):
        series = source.series.pop(0)
        resample = partial(_on_grid, signal, series, origin, period, count, per_second)
        grid.append(resample(hold, signal.released))
        unknown = np.isnan(grid[-1]).mean() - np.isnan(series.values).mean()
        pauses = not source.rate and _pauses(signal, series)
        if signal is not signals[-1] and (unknown > _SILENT or pauses):
            silent[index] = resample
    return grid, silent, sorted({0, *(int(each) for each in firsts if 0 < each < count)})


def _pauses(signal: Signal, series: Series) -> bool:
    """Return whether messages come by fits and starts, as from keys, and no timeout is set."""
    intervals = np.diff(series.stamps)
    if signal.hold is not None or signal.released is not None or len(intervals) < _MANY:
        return False
    usual = max(np.median(intervals), series.clock.burst * 1e9)
    return bool(intervals[intervals > 2 * usual].sum() > _PAUSED * intervals.sum())


def _without_blanks(series: Series) -> Series:
    """A sample that is the mean of many rows can do without a few of them."""
    kept = ~np.isnan(series.values)
    if kept.all():
        return series
    return replace(series, stamps=series.stamps[kept], values=series.values[kept])


def _on_grid(
    signal: Signal,
    series: Series,
    origin: int,
    period: int,
    count: int,
    per_second: float,
    hold: int,
    after_timeout: float | None,
) -> Floats:
    derivation, stamps = signal.derivation(), series.stamps
    values = derivation.of_messages(series.values)
    on_grid = stamps[0] == origin and len(stamps) == count and hold >= period
    if not (on_grid and (np.diff(stamps) == period).all()):
        sampler = Sampler(period, 0, derivation.of_silence(after_timeout))
        sampler.add(stamps - origin, values)
        values = sampler.take(count, hold)
    if not np.abs(values).max() <= LARGEST:
        values = np.where(np.abs(values) <= LARGEST, values, np.nan)
    return derivation.of_samples(values, per_second)


@dataclass(frozen=True)
class LeadIns:
    """Samples that are put before the runs, so that no run's past is the run before it.

    An input is taken to have had its first value, as at the start of any record, or else the level
    that the user gives. In that case the output is taken to have rested at its first reading.
    """

    starts: Sequence[int]
    """The runs' first samples, in the recording without lead-ins."""
    length: int
    """Of that recording."""
    stepped: bool = False
    """Whether some input has been given a level."""

    def of_input(self, signal: Floats, level: float | None) -> Floats:
        """Return an input with its lead-ins."""
        parts = []
        for run, (forgetting, resting) in zip(self._runs(signal), self._sizes(), strict=True):
            lead = np.full(forgetting + resting, forward_filled(run)[0] if level is None else level)
            if not self.stepped:  # An automatic response bridges the gap, and is wary of it.
                lead[1:] = np.nan
            parts += [lead, run]
        return np.concatenate(parts)

    def of_output(self, signal: Floats) -> Floats:
        """Return the output with its lead-ins."""
        parts = []
        for run, (forgetting, resting) in zip(self._runs(signal), self._sizes(), strict=True):
            parts += [np.full(forgetting, np.nan), np.full(resting, forward_filled(run)[0]), run]
        return np.concatenate(parts)

    @property
    def added(self) -> Flags:
        """Which samples are lead-ins."""
        lengths = np.diff([*self.starts, self.length])
        counts = np.column_stack([np.sum(self._sizes(), axis=1), lengths]).ravel()
        return np.repeat(np.arange(len(counts)) % 2 == 0, counts)

    def _runs(self, signal: Floats) -> list[Floats]:
        return np.split(signal, self.starts[1:])

    def _sizes(self) -> list[tuple[int, int]]:
        """Return for each run the samples to forget the last one in, and those to rest for."""
        lengths = np.minimum(np.diff([*self.starts, self.length]), REACH)
        return [(size * (run > 0), size * self.stepped) for run, size in enumerate(lengths)]

"""From a table or a bag to signals on one grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Flags, Floats
from ..config.names import Role, role_of
from ..config.sources import Signal
from ..errors import InputError
from ..identification.responses import REACH, forward_filled
from ..identification.settings import MOST_WINDOW
from ..signals import doubts
from ..signals.doubts import Doubt
from ..signals.sampling import LARGEST, Sampler, hold_time, usual_interval
from .logs import read_signals
from .series import BREAK, Contents, Hints, Levels, Progress, Series, Source
from .times import round_rate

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


@dataclass(frozen=True)
class Recording:
    """Signals of one length, with NaN in their gaps. ``rate`` is None if nothing gives it."""

    inputs: list[Floats]
    output: Floats
    rate: float | None
    warnings: list[str] = field(default_factory=list)
    references: list[Floats] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    silent: dict[int, Resample] = field(default_factory=dict)
    """The inputs that often fall silent, by their number."""
    from_output: frozenset[int] = frozenset()
    """The numbers of the inputs and references that are made from the output's own readings."""
    sensed: Mapping[int, Signal] = field(default_factory=dict)
    """The inputs that are made from those or from the output's topic, if only in their factor."""
    highest_rate: float | None = None
    """The rate that the data offers, if it came with times and so can be sampled at any."""
    transform: str = ""
    """What has been done to the output."""
    at_rate: Callable[[float], Recording] | None = None
    """Samples the signals afresh. It is there if the rate was not given."""
    added: Flags | None = None
    """Which samples were not recorded, but put before a run; see ``LeadIns``."""
    step: float = 0.0
    """The largest step from a level that the user has given for the time before a run."""
    lateness: Sequence[float] = ()
    """For each input, by how many seconds more the output has arrived after its stamps."""

    def training_length(self, holdout: float) -> int:
        """Return how many samples come before the hold-out, which is a share of those recorded."""
        if self.added is None:
            return int(len(self.output) * (1 - holdout) + 1e-9)
        recorded = np.append(np.flatnonzero(~self.added), len(self.output))
        return int(recorded[int((len(recorded) - 1) * (1 - holdout) + 1e-9)])

    def with_references(self, count: int) -> Recording:
        """Return the recording with the last of its inputs as references."""
        first = len(self.inputs) - count
        return replace(self, inputs=self.inputs[:first], references=self.inputs[first:])


def with_factors(inputs: Sequence[Signal], output: Signal) -> list[Signal]:
    """Return all that is to be read for these signals, in the order that ``sampled`` takes."""
    return [*inputs, *filter(None, (input.factor for input in inputs)), output]


class Reader:
    """Reads a recording once, and then gives any of its signals on a grid."""

    def __init__(
        self, paths: Sequence[Path], signals: Sequence[Signal], hints: Hints, progress: Progress
    ) -> None:
        signals = list(dict.fromkeys(signals))
        self._source = read_signals(paths, signals, hints, progress)
        self._series = dict(zip(signals, self._source.series, strict=True))
        self._paths, self._hints = paths, hints

    def load(self, inputs: Sequence[Signal], output: Signal, rate: float | None) -> Recording:
        """Return some of the signals on a grid, by default at the rate that they suggest."""
        signals = with_factors(inputs, output)
        source = self._source.concerning({signal.topic for signal in signals})
        source.series = [self._series[signal] for signal in signals]
        for signal, series in zip(signals, source.series, strict=True):
            if np.count_nonzero(np.isfinite(series.values)) < (2 if signal is output else 1):
                raise InputError(
                    f"{self._paths[0]}: too few samples; {signal.source} has next to no values"
                )
        return sampled(source, signals, rate, self._hints.before)


def sampled(
    source: Source, signals: Sequence[Signal], rate: float | None, before: Levels
) -> Recording:
    """Return the signals, of which the last is the output, on a grid. This empties ``source``.

    The inputs' factors come just before the output.
    """
    at_rate, highest = None, source.rate or natural_rate(signals, source) if source.timed else None
    if source.timed and rate is None:
        kept = replace(source, series=list(source.series))
        rate = highest

        def at_rate(other: float) -> Recording:
            return sampled(replace(kept, series=list(kept.series)), signals, other, before)

    warnings = list(dict.fromkeys(source.warnings))
    if rate is None:
        warnings.append("found no time column, so time is in samples; give --rate")
    found = [Doubt(text) for text in dict.fromkeys(source.doubts)]
    lateness = [each.clock.offset - source.series[-1].clock.offset for each in source.series]
    found += _doubts(signals, source.series, lateness, 1 / (rate or 1))
    same, topic = _made_from_output(source.series), signals[-1].topic
    sensed = {i: e for i, e in enumerate(signals[:-1]) if i in same or (topic and e.topic == topic)}
    grid, silent, starts = sample_all(source, signals, rate if source.timed else None, rate or 1.0)
    recording = Recording(grid[:-1], grid[-1], rate, warnings, [], found, silent, same, sensed)
    if before or starts[1:]:
        recording = _led_in(recording, starts, [before.get(signal.name) for signal in signals[:-1]])
    for index in reversed([index for index, signal in enumerate(signals) if signal.times]):
        recording = _multiplied(recording, index, signals[index])
    recording = replace(recording, lateness=lateness[:-1], transform=signals[-1].transform)
    return replace(recording, highest_rate=highest, at_rate=at_rate)


def _multiplied(recording: Recording, index: int, signal: Signal) -> Recording:
    """Return the recording with one input times the last, and without the last."""
    *inputs, factor = recording.inputs
    last, own = len(inputs), recording.silent.get(index)
    product = inputs[index] * factor
    inputs[index] = np.where(np.abs(product) <= LARGEST, product, np.nan)
    silent = {number: each for number, each in recording.silent.items() if number != last}
    if own:
        silent[index] = lambda hold, after: own(hold, after) * factor
    return replace(
        recording,
        inputs=inputs,
        doubts=[e._replace(input=index) if e.input == last else e for e in recording.doubts],
        silent=silent,
        from_output=recording.from_output - {last},
        sensed={
            index if n == last else n: signal if n == last else e
            for n, e in recording.sensed.items()
        },
    )


def _led_in(recording: Recording, starts: list[int], levels: list[float | None]) -> Recording:
    """Return the recording with something before each run. ``levels`` are the inputs' there."""
    steps = [
        abs(forward_filled(signal[start:])[0] - level)
        for signal, level in zip(recording.inputs, levels, strict=True)
        for start in starts
        if level is not None
    ]
    leads = LeadIns(starts, len(recording.output), bool(steps))

    def resampled(index: int, hold: int, after: float | None) -> Floats:
        return leads.of_input(recording.silent[index](hold, after), levels[index])

    return replace(
        recording,
        inputs=list(map(leads.of_input, recording.inputs, levels)),
        output=leads.of_output(recording.output),
        silent={index: partial(resampled, index) for index in recording.silent},
        added=leads.added,
        step=max(steps, default=0.0),
    )


def _made_from_output(series: Sequence[Series]) -> frozenset[int]:
    """Return which series have the readings of the last, as under another spelling of its name."""
    *others, output = (each.values for each in series)
    if np.nanmin(output) == np.nanmax(output):
        return frozenset()
    return frozenset(
        i for i, other in enumerate(others) if np.array_equal(other, output, equal_nan=True)
    )


def _doubts(
    signals: Sequence[Signal], series: Sequence[Series], lateness: Sequence[float], period: float
) -> Iterator[Doubt]:
    for index, (signal, own) in enumerate(zip(signals, series, strict=True)):
        if text := doubts.bursts(own.clock.burst, period):
            yield Doubt(f"{signal.topic}: {text}")
        if not signal.is_angle and (text := doubts.wrapping(own.values)):
            yield Doubt(f"{signal.source}: {text}")
        if signals[-1].clock == "auto" and (text := doubts.mixed_clocks(lateness[index], period)):
            yield Doubt(f"{signal.topic}: {text}", index, if_instant=True)


def message_rate(series: Series) -> float | None:
    """Return a signal's messages per second, not counting its long silences."""
    intervals = np.diff(series.stamps)
    longest = 3 * max(usual_interval(series.stamps), series.clock.burst * 1e9)
    usual = intervals[intervals <= longest]
    return 1e9 / float(usual.mean()) if usual.any() else None


def natural_rate(signals: Sequence[Signal], source: Source) -> float:
    """Return the output's rate, which is the last, unless all the inputs are slower sensors."""
    *inputs, output = [message_rate(each) for each in source.series]
    if output is None:
        raise InputError("too few samples: the output has under 3; record for longer")
    # A command holds until the next, so it is known at every moment. A measurement is not.
    measured = all(
        signal.topic in source.types
        and role_of(signal.source, source.types[signal.topic]) is Role.MEASUREMENT
        for signal in signals[:-1]
    )
    fastest = max(filter(None, inputs), default=output) if measured else output
    return round_rate(min(output, max(fastest, output / 10)), 0.02)


@dataclass(frozen=True)
class Found:
    """One numeric signal. ``gaps`` counts its NaN and its silences of over 3 usual intervals."""

    signal: Signal
    messages: int
    rate: float | None
    gaps: int
    skew: float | None
    least: float | None
    most: float | None


def survey(contents: Contents) -> list[Found]:
    """Return the figures of every signal."""
    source = contents.source
    return [
        _describe(signal, series, source.rate or message_rate(series) if source.timed else None)
        for signal, series in zip(contents.signals, source.series, strict=True)
    ]


def _describe(signal: Signal, series: Series, rate: float | None) -> Found:
    known = series.values[np.isfinite(series.values)]
    interval = usual_interval(series.stamps)
    silences = int(np.count_nonzero(np.diff(series.stamps) > 3 * interval)) if interval else 0
    least, most = (float(known.min()), float(known.max())) if len(known) else (None, None)
    gaps = silences + len(series.values) - len(known)
    return Found(signal, len(series.values), rate, gaps, series.clock.skew, least, most)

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
from ..identification.responses import forward_filled
from ..signals import doubts
from ..signals.doubts import Doubt
from ..signals.sampling import LARGEST, usual_interval
from .grid import LeadIns, Resample, sample_all
from .logs import read_signals
from .series import Contents, Hints, Levels, Progress, Series, Source
from .times import round_rate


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
    return [*inputs, *filter(None, (each.factor for each in inputs)), output]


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
        source = self._source.concerning({each.topic for each in signals})
        source.series = [self._series[each] for each in signals]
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
    found += _doubts(signals, source.series, 1 / (rate or 1))
    same, topic = _made_from_output(source.series), signals[-1].topic
    sensed = {i: e for i, e in enumerate(signals[:-1]) if i in same or (topic and e.topic == topic)}
    grid, silent, starts = sample_all(source, signals, rate if source.timed else None, rate or 1.0)
    recording = Recording(grid[:-1], grid[-1], rate, warnings, [], found, silent, same, sensed)
    if before or starts[1:]:
        recording = _led_in(recording, starts, [before.get(each.name) for each in signals[:-1]])
    for index in reversed([index for index, each in enumerate(signals) if each.times]):
        recording = _multiplied(recording, index, signals[index])
    return replace(
        recording, highest_rate=highest, transform=signals[-1].transform, at_rate=at_rate
    )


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
        i for i, each in enumerate(others) if np.array_equal(each, output, equal_nan=True)
    )


def _doubts(signals: Sequence[Signal], series: Sequence[Series], period: float) -> Iterator[Doubt]:
    for index, (signal, own) in enumerate(zip(signals, series, strict=True)):
        if text := doubts.bursts(own.clock.burst, period):
            yield Doubt(f"{signal.topic}: {text}")
        if not signal.is_angle and (text := doubts.wrapping(own.values)):
            yield Doubt(f"{signal.source}: {text}")
        lead = own.clock.offset - series[-1].clock.offset
        if signals[-1].clock == "auto" and (text := doubts.mixed_clocks(lead, period)):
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

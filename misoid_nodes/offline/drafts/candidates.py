"""The signals that could be a plant's, roughly on one grid so that they can be compared."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...config.guesses import COMMANDING, Role, role_of, spaced
from ...config.sources import Signal
from ...estimation.arrays import Floats, Integers, varies
from ...models.responses import bridged, wanders
from ...recordings.series import Contents, Progress, Series
from ...signals.buffer import LARGEST
from ...signals.doubts import wrap_period
from ...signals.sampler import Sampler, hold_time

_VALUES = 600_000  # Rows times signals, within ...
_ROWS = (3000, 20_000)  # ... these numbers of rows.
_FEWEST = 3  # Messages of an output.
_SAMPLED = 2000  # Messages that are enough to tell a signal's habits by.


@dataclass(frozen=True, eq=False)
class Candidate:
    """``values`` are on the common grid, unwrapped and without wild readings."""

    signal: Signal
    role: Role
    series: Series
    values: Floats
    wraps: float
    """The period at which it wraps, or 0."""

    @cached_property
    def holds(self) -> bool:
        """Whether it mostly repeats its last value and then leaps, as a command does."""
        steps = np.abs(np.diff(bridged(self.series.values[: 10 * _SAMPLED])))
        if np.mean(steps == 0) < 0.5 or not steps.any():
            return False
        # A coarse sensor repeats itself too, but it moves on by a small part of its range.
        return bool(np.median(steps[steps > 0]) > 0.1 * self.values.std())

    @cached_property
    def drifts(self) -> bool:
        """Whether it moves so slowly that the record has few independent stretches of it."""
        return wanders(self.values)

    @property
    def may_be_output(self) -> bool:
        return self.role in (Role.MEASUREMENT, Role.UNKNOWN) and len(self.series.values) >= _FEWEST

    def repeats(self, other: Candidate) -> bool:
        """Return whether its values are all another's, as those of a driver's echo are."""
        own = _sample(self.series.values).astype(np.float32)
        return bool(np.isin(own, bridged(other.series.values).astype(np.float32)).mean() > 0.99)


def candidates(
    contents: Contents, named: Collection[Signal], progress: Progress
) -> list[Candidate]:
    """Return those that the user has ``named``, and all that vary and are no times or counters."""
    found = []
    for signal, series in zip(contents.signals, contents.source.series, strict=True):
        role = role_of(signal.name, contents.source.types.get(signal.topic, ""))
        if signal not in named and (role is Role.NONE or not varies(series.values)):
            continue
        if signal in named or role is not Role.UNKNOWN or not _counts(series.values):
            found.append((signal, role, series))
    if not found:
        return []
    edges, made = _grid([(role, series) for _, role, series in found]), []
    for number, (signal, role, series) in enumerate(found):
        progress("comparing", number / len(found))
        values = _calmed(series.values)
        period = wrap_period(values) or (0.0 if role in COMMANDING else _overflow(values))
        values = np.unwrap(values, period=period) if period else values
        made.append(Candidate(signal, role, series, _means(series.stamps, values, edges), period))
    return _as_a_controller_sees_them(made)


def _as_a_controller_sees_them(signals: list[Candidate]) -> list[Candidate]:
    """In a PID's own log, `input` is the plant's output. It shows by following the setpoint."""
    named = {spaced(each.signal.name): each for each in signals}
    setpoints = [each for each in signals if each.role is Role.REFERENCE]
    if not (setpoints and {"input", "output"} <= named.keys()):
        return signals
    pair = named["input"], named["output"]
    near, far = (np.abs(each.values - setpoints[0].values).mean() for each in pair)
    roles = dict(zip(pair, (Role.MEASUREMENT, Role.COMMAND), strict=True)) if near < far else {}
    return [replace(each, role=roles.get(each, each.role)) for each in signals]


def _sample(values: Floats) -> Floats:
    values = values[:: len(values) // _SAMPLED + 1]
    return values[np.abs(values) <= LARGEST]


def _counts(values: Floats) -> bool:
    """Return whether nearly all its steps are alike, as a clock's or a counter's are."""
    steps = np.diff(bridged(values[:_SAMPLED]))
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < 0.1 * usual) > 0.85)


def _overflow(values: Floats) -> float:
    """Return the power of two at which an encoder's count starts again, or 0."""
    span = np.ptp(values)
    if span < 200 or (_sample(values) % 1).any():
        return 0.0
    period = 2.0 ** np.ceil(np.log2(span))
    steps = np.abs(np.diff(values)) / period
    leaps = steps > 0.25
    return float(period) if 0 < leaps.mean() < 0.2 and steps[leaps].min() > 0.75 else 0.0


def _calmed(values: Floats) -> Floats:
    """Return a signal that holds through its gaps, and through leaps far out of its usual range."""
    known = _sample(values)
    least, most = np.quantile(known, (0.01, 0.99)) if len(known) else (0.0, 0.0)
    far = np.abs(values - (least + most) / 2) > 2 * (most - least)
    if far.any():  # A leap is over at once. What stays out there is a rare movement.
        far &= np.convolve(far, np.ones(5))[2:-2] <= 2 * (most > least)
    return bridged(np.where(far | ~(np.abs(values) <= LARGEST), np.nan, values))


def _grid(signals: list[tuple[Role, Series]]) -> Integers:
    """Return the edges of the rows: over the time of most signals, from the first command on."""
    spans = np.array([(series.stamps[0], series.stamps[-1]) for _, series in signals])
    counts = np.array([len(series.stamps) for _, series in signals])
    busy = spans[counts >= np.median(counts)]
    start, end = int(np.sort(busy[:, 0])[len(busy) // 2]), int(np.sort(busy[:, 1])[len(busy) // 2])
    first = min((int(s.stamps[0]) for role, s in signals if role is Role.COMMAND), default=start)
    start = first if start < first < end else start
    rows = max(min(counts.max() - 1, int(np.clip(_VALUES // len(signals), *_ROWS))), 2)
    return start + np.arange(rows + 1) * max((end - start) // rows, 1)


def _means(stamps: Integers, values: Floats, edges: Integers) -> Floats:
    """Return the rows of a signal that holds each value until the next, and its first before."""
    period = int(edges[1] - edges[0])
    sampler = Sampler(period, 0, after_timeout=values[0])
    sampler.add(stamps - edges[0], values)
    return sampler.take(len(edges) - 1, hold_time(np.inf, 0, period))

"""Gathering signals from the messages of one topic, and putting them on a clock."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...config.sources import Signal, parse_source
from ...estimation.arrays import Floats, Integers
from ...signals.clocks import Reading, credible, read_clock
from ...signals.fields import Field, Meanings, numeric_paths
from ..series import Series, Source
from .stacks import Stack, by_kind, check_empty_arrays

Simulated = Callable[[Integers], Integers]
"""Turns the recorder's time into that of the signals."""


class _Piece(NamedTuple):
    """Some messages of one kind. The fields that they have share ``rows`` and ``stamp``."""

    rows: Integers
    stamp: tuple[Integers, Integers] | None
    values: Floats
    """Of shape (samples in a message, messages)."""


class _Timing(NamedTuple):
    stamps: Integers
    order: Integers
    clock: Reading


class Collector:
    """What has been found of one signal."""

    def __init__(self, signal: Signal) -> None:
        self.signal, self.field = signal, Field(signal.field)
        self.meanings = Meanings(self.field)
        self.pieces: list[_Piece] = []
        self.lacking: Any = None
        """A message without the field. Several publishers may share a topic."""

    @property
    def complaint(self) -> str:
        """Why the last message without the field has none."""
        return "" if self.lacking is None else self.field.complaint(self.lacking)


class TopicReader:
    """Collects these signals of a topic, or all that it has if ``signals`` is None."""

    def __init__(self, topic: str, signals: Sequence[Signal] | None) -> None:
        self._topic, self._searching = topic, signals is None
        self.collectors = {signal: Collector(signal) for signal in signals or ()}
        self.count = 0
        self._received: list[Integers] = []
        self._by_path: dict[str, Collector | None] = {}

    def add(self, messages: Sequence[Any], received: Sequence[int], names: list[str]) -> None:
        """Take some messages. ``names`` are their entries', if those come on another topic."""
        rows = self.count + np.arange(len(messages))
        self.count += len(messages)
        self._received.append(np.array(received))
        for own, found in by_kind(messages, rows, partial(self._read, names)):
            for collector, stamp, values in found:
                collector.pieces.append(_Piece(own, stamp, values))

    def _read(self, names: list[str], stack: Stack, first: Any) -> list[tuple[Collector, Any, Any]]:
        collectors = list(self.collectors.values())
        if self._searching:
            check_empty_arrays(stack, first)
            collectors = list(filter(None, map(self._collector, numeric_paths(first, names))))
        found = []
        for collector in collectors:
            field = collector.field
            field.names = names
            try:
                values = field.walk(stack)
            except (AttributeError, LookupError, TypeError):
                values = None
            if values is None or field.find(first) is None:
                collector.lacking = first
                continue
            if field.indexed:
                collector.meanings.note(stack)
            stamp = field.stamp_of(stack)
            halves = None if stamp is None else (stamp.sec, stamp.nanosec)
            found.append((collector, halves, _compact(np.atleast_2d(np.asarray(values, float)))))
        return found

    def _collector(self, path: str) -> Collector | None:
        if path not in self._by_path:
            signal = Signal(f"{self._topic}:{path}", self._topic, path)
            self._by_path[path] = None
            if "topic" in parse_source(signal.name):
                self._by_path[path] = self.collectors[signal] = Collector(signal)
        return self._by_path[path]

    def series(
        self, simulated: Simulated, notes: list[str], source: Source
    ) -> dict[Signal, Series]:
        """Return each signal on its clock. What is amiss goes into the notes or the doubts."""
        received = simulated(np.concatenate(self._received)) if self.count else np.empty(0, int)
        timings: dict[Any, _Timing] = {}
        found = {}
        for signal, collector in self.collectors.items():
            if not (pieces := collector.pieces):
                continue
            shared = [(id(each.rows), each.stamp and id(each.stamp[0])) for each in pieces]
            key = (signal if signal.sample_rate else signal.clock, *shared)
            if key not in timings:
                timings[key] = _timing(signal, pieces, received, notes)
                if doubt := timings[key].clock.doubt:
                    source.doubts.append(source.about([self._topic], doubt))
            stamps, order, clock = timings[key]
            values = np.concatenate([each.values.T.ravel() for each in pieces])[order]
            found[signal] = Series(stamps, _compact(values), clock)
        return found


def _compact(values: Floats) -> Floats:
    """Most of a robot's fields never change, and those need no memory."""
    first = values.flat[0] if values.size else np.nan
    return np.broadcast_to(first, values.shape) if (values == first).all() else values


def _timing(signal: Signal, pieces: list[_Piece], arrivals: Integers, notes: list[str]) -> _Timing:
    """Choose the clock. Return the samples' stamps, and their places among the pieces' values."""
    rows = np.concatenate([each.rows for each in pieces])
    counts = np.concatenate([np.full(len(each.rows), len(each.values)) for each in pieces])
    by_arrival = np.argsort(rows)
    firsts, counts = (counts.cumsum() - counts)[by_arrival], counts[by_arrival]
    spacing = round(1e9 / signal.sample_rate) if signal.sample_rate else 0
    received = arrivals[rows[by_arrival]] - (counts - 1) * spacing
    headers = None
    if all(halves := [each.stamp for each in pieces]):
        whole, part = np.concatenate(halves, axis=1, dtype=np.int64)  # type: ignore[arg-type]
        headers = (whole * 1_000_000_000 + part)[by_arrival]
    clock = read_clock(signal.clock, headers, received)
    stamps, kept = received, np.ones(len(counts), bool)
    if clock.uses_header and headers is not None:
        stamps = headers - clock.shift
        kept = headers != 0 if signal.clock == "header" else credible(stamps - received)
    if clock.note:
        notes.append(clock.note)
    if not kept.all():
        notes.append(f"{np.sum(~kept)} messages with stray stamps left out")
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    stamps, kept = np.repeat(stamps, counts) + within * spacing, np.repeat(kept, counts)
    order = np.flatnonzero(kept)[np.argsort(stamps[kept], kind="stable")]
    return _Timing(stamps[order], (np.repeat(firsts, counts) + within)[order], clock)

"""Reading signals from ROS 2 and ROS 1 bags."""

import gc
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..config.names import COMMANDING, role_of
from ..config.sources import Signal, parse_source
from ..errors import InputError, suggestion
from ..signals import doubts
from ..signals.clocks import Reading, credible, read_clock
from ..signals.fields import Field, Meanings, listed_names, names_topic, numeric_paths
from .bag_files import Raw, Scan, Topic, messages
from .decoding import Decoder, MessageStack, by_kind, check_empty_arrays, why_foreign
from .series import Contents, Hints, Progress, Series, Source

Simulated = Callable[[Integers], Integers]
"""Turns the recorder's time into that of the signals."""
_BULKY = ("Image", "PointCloud2", "CameraInfo", "OccupancyGrid", "/Log", "ParameterEvent")
_CLOCK = "rosgraph_msgs/msg/Clock"
_BATCH, _BATCH_BYTES = 500, 500_000  # Of one topic, decoded at a time.


_Batch = tuple[str, Sequence[Any], Sequence[int], list[str]]
"""A topic, some of its messages, when they came, and the names that another topic gives."""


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


class TopicCollector:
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

    def _read(
        self, names: list[str], stack: MessageStack, first: Any
    ) -> list[tuple[Collector, Any, Any]]:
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
            shared = [(id(piece.rows), piece.stamp and id(piece.stamp[0])) for piece in pieces]
            key = (signal if signal.sample_rate else signal.clock, *shared)
            if key not in timings:
                timings[key] = _timing(signal, pieces, received, notes)
                if doubt := timings[key].clock.doubt:
                    source.doubts.append(source.about([self._topic], doubt))
            stamps, order, clock = timings[key]
            values = np.concatenate([piece.values.T.ravel() for piece in pieces])[order]
            found[signal] = Series(stamps, _compact(values), clock)
        return found


def _compact(values: Floats) -> Floats:
    """Most of a robot's fields never change, and those need no memory."""
    first = values.flat[0] if values.size else np.nan
    return np.broadcast_to(first, values.shape) if (values == first).all() else values


def _timing(signal: Signal, pieces: list[_Piece], arrivals: Integers, notes: list[str]) -> _Timing:
    """Choose the clock. Return the samples' stamps, and their places among the pieces' values."""
    rows = np.concatenate([piece.rows for piece in pieces])
    counts = np.concatenate([np.full(len(piece.rows), len(piece.values)) for piece in pieces])
    by_arrival = np.argsort(rows)
    firsts, counts = (counts.cumsum() - counts)[by_arrival], counts[by_arrival]
    spacing = round(1e9 / signal.sample_rate) if signal.sample_rate else 0
    received = arrivals[rows[by_arrival]] - (counts - 1) * spacing
    headers = None
    if all(halves := [piece.stamp for piece in pieces]):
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


@contextmanager
def _without_cycle_search() -> Iterator[None]:
    """Messages hold no cycles, and Python's search for those would double the time to read."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class Bag:
    """A bag on disk. Only the topics that are asked for are decoded."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self._path = path
        # Definitions are often kept with the bag.
        folder = path if path.is_dir() else path.parent
        self._places = [*hints.definitions, *sorted(folder.glob("*.msg"))]
        self._decoders: dict[Topic, Decoder] = {}
        self._lists: dict[str, dict[int | None, list[str]]] = {}
        self._ticks: list[tuple[int, int]] = []

    def has(self, signal: Signal) -> bool:
        scan = Scan(lambda topic: False)
        list(messages(self._path, scan))
        return signal.topic in scan.topics

    @_without_cycle_search()
    def read(self, signals: Sequence[Signal], progress: Progress) -> Source:
        readers = {
            topic: TopicCollector(topic, [signal for signal in signals if signal.topic == topic])
            for topic in dict.fromkeys(signal.topic for signal in signals)
        }
        scan = Scan(lambda topic: topic.name in readers or topic.type == _CLOCK)
        for name, decoded, received, names in self._batches(scan, progress):
            if name in readers:
                readers[name].add(decoded, received, names)
        for signal in signals:
            self._check(readers[signal.topic].collectors[signal], scan)
        source, series = self._series(readers, scan, signals)
        source.series = [series[signal] for signal in signals]
        return source

    @_without_cycle_search()
    def contents(self, progress: Progress) -> Contents:
        readers: dict[str, TopicCollector] = {}
        scan = Scan(lambda topic: not _why_passed_over(topic))
        for name, decoded, received, names in self._batches(scan, progress):
            readers.setdefault(name, TopicCollector(name, None)).add(decoded, received, names)
        with_numbers = {name: readers[name] for name in sorted(readers) if readers[name].collectors}
        unread = {
            name: _why_passed_over(topic)
            or ("it holds no numbers" if name in readers else self._why_empty(name))
            for name, topic in sorted(scan.topics.items())
            if name not in with_numbers
        }
        source, series = self._series(with_numbers, scan, ())
        source.series = list(series.values())
        return Contents(list(series), source, unread)

    def _batches(self, scan: Scan, progress: Progress) -> Iterator[_Batch]:
        """Yield the wanted messages, decoded, some hundreds of one topic at a time."""
        waiting: dict[Topic, list[Raw]] = defaultdict(list)
        for done, raw in enumerate(messages(self._path, scan)):
            batch = waiting[raw.topic]
            batch.append(raw)
            if len(batch) >= _BATCH or len(batch) * len(raw.data) >= _BATCH_BYTES:
                yield from self._decoded(raw.topic, waiting.pop(raw.topic))
            if done % 1000 == 0:
                total = sum(
                    scan.counts[n] for n, topic in scan.topics.items() if scan.wanted(topic)
                )
                progress("reading", min(done / total, 1.0) if total else 0.0)
        for topic, batch in waiting.items():
            yield from self._decoded(topic, batch)

    def _decoded(self, topic: Topic, batch: Sequence[Raw]) -> Iterator[_Batch]:
        decode = self._decoder(topic).decode
        found = [(each, raw.received) for raw in batch if (each := decode(raw)) is not None]
        if topic.type == _CLOCK and topic.name == "/clock":
            self._ticks += [(at, m.clock.sec * 1_000_000_000 + m.clock.nanosec) for m, at in found]
        lists = self._names(topic.name)
        runs = groupby(found, lambda each: _version(each[0])) if lists else [(None, iter(found))]
        for version, run in runs if found else ():
            decoded, received = zip(*run, strict=True)
            yield topic.name, decoded, received, lists.get(version, [])

    def _decoder(self, topic: Topic) -> Decoder:
        if topic not in self._decoders:
            self._decoders[topic] = Decoder(topic, self._places)
        return self._decoders[topic]

    def _names(self, topic: str) -> dict[int | None, list[str]]:
        """Return the names that another topic gives to this one's entries, by their version.

        They are read by themselves, since a recorder may get them after the first values.
        """
        if topic not in self._lists:
            other = names_topic(topic)
            raws = messages(self._path, Scan(lambda each: each.name == other)) if other else ()
            found = (self._decoder(raw.topic).decode(raw) for raw in raws)
            self._lists[topic] = {_version(each): listed_names(each) for each in found if each}
        return self._lists[topic]

    def _why_empty(self, name: str) -> str:
        problems = (each.problem for topic, each in self._decoders.items() if topic.name == name)
        return next(problems, "it has no messages")

    def _check(self, collector: Collector, scan: Scan) -> None:
        signal = collector.signal
        damage = "".join(f" ({text})" for text in scan.warnings[:1])
        if signal.topic not in scan.topics:
            name = signal.topic or signal.column
            form = "" if signal.topic else " (in a bag, a signal is /topic:field)"
            advice = suggestion(name, sorted(scan.topics))
            raise InputError(f"{self._path}: no topic {name!r}{form}; {advice}{damage}")
        problem = collector.meanings.problem
        if not any(piece.values.size for piece in collector.pieces):
            problem = (collector.complaint or self._why_empty(signal.topic)) + damage
        if problem:
            raise InputError(f"{self._path}: {signal.topic}: {problem}")

    def _series(
        self, readers: Mapping[str, TopicCollector], scan: Scan, asked: Sequence[Signal]
    ) -> tuple[Source, dict[Signal, Series]]:
        """Return what is amiss, and the signals. Commands and those ``asked`` get a closer look."""
        source = Source([], warnings=scan.warnings)
        source.types = {name: topic.type for name, topic in scan.topics.items()}
        for topic, decoder in self._decoders.items():
            if decoder.failures and topic.name in readers:
                text = f"{decoder.failures} messages cannot be decoded"
                source.warnings.append(source.about([topic.name], text))
        simulated = _simulated_time(self._ticks, source.warnings)
        found: dict[Signal, Series] = {}
        topics: dict[str, list[str]] = defaultdict(list)
        for name, reader in readers.items():
            notes: list[str] = []
            found |= reader.series(simulated, notes, source)
            # Static frames are stamped once, long before a recording.
            for note in () if name.endswith("/tf_static") else dict.fromkeys(notes):
                topics[note].append(name)
        source.warnings += [source.about(names, note) for note, names in topics.items()]
        for signal, series in found.items():
            suspect = signal in asked or (
                role_of(signal.name) in COMMANDING and np.ptp(series.values)
            )
            single = suspect and not signal.sample_rate
            if single and doubts.interleaved(series.stamps, series.values):
                source.doubts.append(source.about([signal.topic], doubts.INTERLEAVED))
        return source, found


def _version(message: Any) -> int | None:
    return getattr(message, "names_version", None)


def _why_passed_over(topic: Topic) -> str:
    if foreign := why_foreign(topic):
        return foreign
    if "/msg/" not in topic.type:
        return f"it is no message topic, but {topic.type or 'of no type'}"
    return f"a {topic.type} is not searched for signals" if topic.type.endswith(_BULKY) else ""


def _simulated_time(ticks: list[tuple[int, int]], warnings: list[str]) -> Simulated:
    """Return what turns the recorder's time into that of ``/clock``, if the bag has that."""
    if len(ticks) < 2:
        return lambda received: received
    walls, clocks = np.array(sorted(ticks)).T
    if np.median(np.abs(walls - clocks)) < 1e8:  # The recorder followed it already.
        return lambda received: received
    steps = np.diff(clocks)
    pace = steps.clip(0).sum() / max(walls[-1] - walls[0], 1)
    warnings.append(f"time is that of /clock, which ran {pace:.2g} times as fast as the recorder's")
    passed = np.append(0, np.cumsum(steps.clip(0)))  # It goes on through a reset.

    def simulated(received: Integers) -> Integers:
        since = received - walls[0]
        outside = since - since.clip(0, walls[-1] - walls[0])
        within = np.interp(since, walls - walls[0], passed)
        return clocks[0] + np.rint(within + pace * outside).astype(np.int64)

    return simulated

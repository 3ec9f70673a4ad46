"""Reading signals from ROS 2 and ROS 1 bags."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...config.fleet import Signal, parse_source
from ...errors import InputError, suggestion
from ...estimation.arrays import Integers
from ...signals import doubts
from ...signals.clocks import credible, read_clock
from ...signals.fields import Field, Meanings, header_stamp, numeric_paths
from ..series import Contents, Hints, Progress, Series, Source
from .decoding import Decoder, why_foreign
from .files import messages
from .stream import Raw, Scan, Topic

_BULKY = ("Image", "PointCloud2", "CameraInfo", "OccupancyGrid", "/Log", "ParameterEvent")
_CLOCK = "rosgraph_msgs/msg/Clock"
_SEARCHED = 200  # A topic's first messages, which are all searched for signals ...
_STRIDE = 37  # ... and the step between those that are after that.


class _Collector:
    """Gathers one signal from its topic's messages."""

    def __init__(self, signal: Signal) -> None:
        self.signal, self._field = signal, Field(signal.field)
        self.meanings = Meanings(self._field)
        self.values, self._counts = array("d"), array("q")
        self._headers, self._received = array("q"), array("q")
        self._lacking: Any = None
        self._has_header = False

    def add(self, message: Any, received: int) -> None:
        values = self._field.find(message)
        if values is None:  # Several publishers may share a topic, each with its joints.
            self._lacking = message
            return
        self.meanings.note(message)
        self.values.extend(values)
        self._counts.append(len(values))
        header = header_stamp(message, self._field)
        self._has_header = header is not None
        self._headers.append(header or 0)
        self._received.append(received)

    @property
    def complaint(self) -> str:
        """Why the last message without the field has none."""
        return "" if self._lacking is None else self._field.complaint(self._lacking)

    def series(self, simulated: Callable[[Integers], Integers], source: Source) -> Series:
        """Choose the clock, and return the signal on it. What is amiss goes into ``source``."""
        signal, counts = self.signal, np.array(self._counts)
        spacing = round(1e9 / signal.sample_rate) if signal.sample_rate else 0
        headers = np.array(self._headers)
        received = simulated(np.array(self._received)) - (counts - 1) * spacing
        clock = read_clock(signal.clock, headers if self._has_header else None, received)
        stamps, kept = received, np.ones(len(counts), bool)
        if clock.uses_header:
            stamps = headers - clock.shift
            kept = headers != 0 if signal.clock == "header" else credible(stamps - received)
        if clock.note:
            source.warnings.append(f"{signal.topic}: {clock.note}")
        if not kept.all():
            source.warnings.append(
                f"{signal.topic}: {np.sum(~kept)} messages with stray stamps left out"
            )
        if clock.doubt:
            source.doubts.append(f"{signal.topic}: {clock.doubt}")
        values = np.array(self.values)
        if not spacing and doubts.interleaved(received, values):
            source.doubts.append(f"{signal.topic}: {doubts.INTERLEAVED}")
        within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        stamps, kept = np.repeat(stamps, counts) + within * spacing, np.repeat(kept, counts)
        order = np.flatnonzero(kept)[np.argsort(stamps[kept], kind="stable")]
        return Series(stamps[order], values[order], clock)


class Bag:
    """A bag on disk. Only the topics that are asked for are decoded."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self._path = path
        # Definitions are often kept with the bag.
        folder = path if path.is_dir() else path.parent
        self._places = [*hints.definitions, *sorted(folder.glob("*.msg"))]
        self._decoders: dict[Topic, Decoder] = {}
        self._ticks: list[tuple[int, int]] = []

    def has(self, signal: Signal) -> bool:
        scan = Scan(lambda topic: False)
        list(messages(self._path, scan))
        return signal.topic in scan.topics

    def read(self, signals: Sequence[Signal], progress: Progress) -> Source:
        collectors = [_Collector(signal) for signal in signals]
        by_topic = defaultdict(list)
        for collector in collectors:
            by_topic[collector.signal.topic].append(collector)
        scan = Scan(lambda topic: topic.name in by_topic or topic.type == _CLOCK)
        for raw, message in self._decoded(scan, progress):
            for collector in by_topic.get(raw.topic.name, ()):
                collector.add(message, raw.received)
        for collector in collectors:
            self._check(collector, scan)
        return self._source(collectors, scan)

    def contents(self, progress: Progress) -> Contents:
        found: dict[str, dict[str, _Collector]] = defaultdict(dict)
        seen: Counter[str] = Counter()
        sizes: set[tuple[str, int]] = set()
        scan = Scan(lambda topic: not _why_passed_over(topic))
        for raw, message in self._decoded(scan, progress):
            name, size = raw.topic.name, (raw.topic.name, len(raw.data))
            seen[name] += 1
            # Another publisher's messages, with other joints, mostly differ in size.
            if seen[name] <= _SEARCHED or seen[name] % _STRIDE == 0 or size not in sizes:
                sizes.add(size)
                for field in numeric_paths(message):
                    if field not in found[name] and "topic" in parse_source(f"{name}:{field}"):
                        found[name][field] = _Collector(Signal(f"{name}:{field}", name, field))
            for collector in found[name].values():
                collector.add(message, raw.received)
        collectors = [each for name in sorted(found) for each in found[name].values()]
        unread = {
            name: _why_passed_over(topic)
            or ("it holds no numbers" if seen[name] else self._why_empty(name))
            for name, topic in sorted(scan.topics.items())
            if not found[name]
        }
        return Contents(
            [each.signal for each in collectors], self._source(collectors, scan), unread
        )

    def _decoded(self, scan: Scan, progress: Progress) -> Iterator[tuple[Raw, Any]]:
        for done, raw in enumerate(messages(self._path, scan)):
            if raw.topic not in self._decoders:
                self._decoders[raw.topic] = Decoder(raw.topic, self._places)
            message = self._decoders[raw.topic].decode(raw)
            if message is not None:
                if raw.topic.type == _CLOCK and raw.topic.name == "/clock":
                    tick = message.clock
                    self._ticks.append((raw.received, tick.sec * 1_000_000_000 + tick.nanosec))
                yield raw, message
            if done % 1000 == 0:
                total = sum(
                    scan.counts[n] for n, topic in scan.topics.items() if scan.wanted(topic)
                )
                progress("reading", min(done / total, 1.0) if total else 0.0)

    def _why_empty(self, name: str) -> str:
        problems = (each.problem for topic, each in self._decoders.items() if topic.name == name)
        return next(problems, "it has no messages")

    def _check(self, collector: _Collector, scan: Scan) -> None:
        signal = collector.signal
        damage = "".join(f" ({text})" for text in scan.warnings[:1])
        if signal.topic not in scan.topics:
            name = signal.topic or signal.column
            form = "" if signal.topic else " (in a bag, a signal is /topic:field)"
            advice = suggestion(name, sorted(scan.topics))
            raise InputError(f"{self._path}: no topic {name!r}{form}; {advice}{damage}")
        problem = collector.meanings.problem
        if not len(collector.values):
            problem = (collector.complaint or self._why_empty(signal.topic)) + damage
        if problem:
            raise InputError(f"{self._path}: {signal.topic}: {problem}")

    def _source(self, collectors: Sequence[_Collector], scan: Scan) -> Source:
        source = Source([], warnings=scan.warnings)
        read = {each.signal.topic for each in collectors}
        for topic, decoder in self._decoders.items():
            if decoder.failures and topic.name in read:
                source.warnings.append(
                    f"{topic.name}: {decoder.failures} messages cannot be decoded"
                )
        simulated = _simulated_time(self._ticks, source.warnings)
        source.series = [each.series(simulated, source) for each in collectors]
        return source


def _why_passed_over(topic: Topic) -> str:
    if foreign := why_foreign(topic):
        return foreign
    if "/msg/" not in topic.type:
        return f"it is no message topic, but {topic.type or 'of no type'}"
    return f"a {topic.type} is not searched for signals" if topic.type.endswith(_BULKY) else ""


def _simulated_time(
    ticks: list[tuple[int, int]], warnings: list[str]
) -> Callable[[Integers], Integers]:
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

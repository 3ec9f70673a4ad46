"""Reading signals from ROS 2 and ROS 1 bags, with no ROS installed."""

from __future__ import annotations

import shutil
import tempfile
from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...config.fleet import Signal, parse_source
from ...errors import InputError, suggestion
from ...signals.fields import Field, header_stamp, numeric_paths
from ...signals.sampler import FAR_SKEW
from ..series import Progress, Series, Source, no_progress

_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd")
_BULKY = ("Image", "PointCloud2", "CameraInfo", "OccupancyGrid", "/Log", "ParameterEvent")


def is_bag(path: Path) -> bool:
    """Return whether a path names a bag rather than a table."""
    return path.is_dir() or path.suffix.lower() in _SUFFIXES or path.name == "metadata.yaml"


def _parts(path: Path, scratch: ExitStack) -> list[Path]:
    """Return what to open. A recorder that was killed leaves a folder with no metadata."""
    folder = path.parent if path.name == "metadata.yaml" else path
    if (folder / "metadata.yaml").is_file():
        return [folder]
    files = (
        sorted(f for f in folder.iterdir() if f.suffix in _SUFFIXES) if folder.is_dir() else [path]
    )
    if not files:
        raise InputError(f"{path}: this folder holds no bag; name the one with metadata.yaml in it")
    return [_unpacked(file, scratch) if file.suffix == ".zstd" else file for file in files]


def _unpacked(path: Path, scratch: ExitStack) -> Path:
    # rosbags brings one of these, depending on its version and on Python's.
    names = ("compression.zstd", "backports.zstd", "zstandard")
    for name in names:
        with suppress(ImportError):
            zstandard = import_module(name)
            break
    target = Path(scratch.enter_context(tempfile.TemporaryDirectory())) / path.stem
    with zstandard.open(path, "rb") as packed, target.open("wb") as file:
        shutil.copyfileobj(packed, file)
    return target


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError("reading bags needs the rosbags library: pip install rosbags") from None
    if not path.exists():
        raise InputError(f"cannot read {path}: No such file or directory")
    try:
        with ExitStack() as stack:
            standard = get_typestore(Stores.LATEST)
            yield stack.enter_context(AnyReader(_parts(path, stack), default_typestore=standard))
    except InputError:
        raise
    except Exception as error:  # A damaged file can make any of the decoders raise anything.
        reason = (str(error).splitlines() or [type(error).__name__])[0][:200].rstrip(".")
        raise InputError(
            f"{path}: the bag is damaged or of an unknown kind ({reason}); "
            "try `ros2 bag reindex`, `mcap recover` or `rosbag reindex` on a copy"
        ) from None


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


def bag_signals(path: Path) -> list[Signal]:
    """Return the numbers in the first message of each topic that can be decoded."""
    signals = []
    with _opened(path) as reader:
        for topic, info in sorted(reader.topics.items()):
            if info.msgtype not in reader.typestore.types or info.msgtype.endswith(_BULKY):
                continue
            for connection, _, raw in reader.messages(info.connections):
                for field in numeric_paths(reader.deserialize(raw, connection.msgtype)):
                    name = f"{_absolute(topic)}:{field}"
                    if "topic" in parse_source(name):
                        signals.append(Signal(name, _absolute(topic), field))
                break
    return signals


class _Collector:
    """Gathers one signal from its topic's messages."""

    def __init__(self, signal: Signal) -> None:
        self.signal, self._field = signal, Field(signal.field)
        self._values, self._counts = array("d"), array("q")
        self._headers, self._received = array("q"), array("q")
        self.problem = "it has no messages"
        self._skipped, self._has_header = 0, False

    def __len__(self) -> int:
        return len(self._values)

    def add(self, message: Any, received: int) -> None:
        values = self._field.find(message)
        if values is None:  # Several publishers may share a topic, each with its joints.
            self.problem, self._skipped = self._field.complaint(message), self._skipped + 1
            return
        self._values.extend(values)
        self._counts.append(len(values))
        header = header_stamp(message)
        self._has_header = header is not None
        self._headers.append(header or 0)
        self._received.append(received)

    def series(self, warnings: list[str]) -> Series:
        """Choose the clock, and return the signal on it."""
        signal, counts = self.signal, np.array(self._counts)
        spacing = round(1e9 / signal.sample_rate) if signal.sample_rate else 0
        headers = np.array(self._headers)
        received = np.array(self._received) - (counts - 1) * spacing
        stamped = headers != 0
        skews = (headers - received) / 1e9
        skew = float(np.median(skews[stamped])) if stamped.any() else None
        # A late message is still rightly stamped; an early or an ancient one is not.
        credible = stamped & (skews <= FAR_SKEW) & (skews > -60)
        stamps, kept = received, np.ones(len(counts), bool)
        if signal.clock == "header":
            if skew is None:
                raise InputError(f"{signal.topic} has no header stamps; use clock: auto or receive")
            stamps, kept = headers, stamped
        elif signal.clock == "auto" and skew is not None:
            if abs(skew) > FAR_SKEW:
                warnings.append(
                    f"{signal.topic}: header stamps are {abs(skew):.2f} s "
                    f"{'ahead of' if skew > 0 else 'behind'} receive time, so receive time is "
                    "used; synchronise the clocks to remove this skew"
                )
            elif credible.mean() < 0.9:
                warnings.append(
                    f"{signal.topic}: many header stamps are wrong; receive time is used"
                )
            else:
                stamps, kept = headers, credible
        elif signal.clock == "auto" and self._has_header:
            warnings.append(f"{signal.topic}: header stamps are zero, so receive time is used")
        if not kept.all():
            warnings.append(f"{signal.topic}: {np.sum(~kept)} messages with stray stamps left out")
        if self._skipped:
            warnings.append(f"{signal.source}: {self._skipped} messages lack this field")
        within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        stamps, kept = np.repeat(stamps, counts) + within * spacing, np.repeat(kept, counts)
        order = np.flatnonzero(kept)[np.argsort(stamps[kept], kind="stable")]
        return Series(stamps[order], np.array(self._values)[order], skew)


def read_bag(path: Path, signals: Sequence[Signal], progress: Progress = no_progress) -> Source:
    """Return the signals. Only their topics are decoded."""
    collectors = [_Collector(signal) for signal in signals]
    by_topic: dict[str, list[_Collector]] = {}
    for collector in collectors:
        by_topic.setdefault(collector.signal.topic, []).append(collector)
    with _opened(path) as reader:
        topics = {_absolute(connection.topic) for connection in reader.connections}
        for signal in signals:
            if signal.topic not in topics:
                name = signal.topic or signal.column
                form = "" if signal.topic else " (in a bag, a signal is /topic:field)"
                raise InputError(
                    f"{path}: no topic {name!r}{form}; {suggestion(name, sorted(topics))}"
                )
        connections = [each for each in reader.connections if _absolute(each.topic) in by_topic]
        for connection in connections:
            if connection.msgtype not in reader.typestore.types:
                raise InputError(
                    f"{path}: the bag does not define {connection.msgtype}, the type of "
                    f"{connection.topic}; record it as MCAP, which stores the definitions"
                )
        total = max(sum(connection.msgcount for connection in connections), 1)
        for done, (connection, received, raw) in enumerate(reader.messages(connections)):
            message = reader.deserialize(raw, connection.msgtype)
            for collector in by_topic[_absolute(connection.topic)]:
                collector.add(message, received)
            if done % 1000 == 0:
                progress("reading", done / total)
    for collector in collectors:
        if not len(collector):
            raise InputError(f"{path}: {collector.signal.topic}: {collector.problem}")
    warnings: list[str] = []
    series = [collector.series(warnings) for collector in collectors]
    return Source(series, warnings=list(dict.fromkeys(warnings)))

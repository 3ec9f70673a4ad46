"""Reading a user's topic as it is, and saying why nothing comes.

In CDR a number's place depends only on the strings and array lengths before it, and a topic's
messages nearly always share those. So one message is walked to find the places, and each later one
that has the same size, strings and lengths is read with a single ``struct`` call.
"""

from __future__ import annotations

import math
import struct
import time
from collections.abc import Iterator, Sequence
from importlib import import_module
from operator import itemgetter
from types import SimpleNamespace
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rosidl_parser import definition as idl

from ..errors import InputError, nearest
from ..live.reports import ERROR, OVERLOADED, WARN, Problem
from ..live.sensor import Sensor
from ..live.topics import DISCOVERY
from ..signals.clocks import Arrivals
from ..signals.feed import LoadShedding
from ..signals.fields import Field, listed_names, names_topic
from .spin import SimTime, message_type, subscribe, take, take_serialised

_PLAIN_CDR = b"\x00\x01"  # Little-endian, as on every platform that ROS 2 supports.
_PREAMBLE = 4
_LONGEST_ARRAY = 256
_CODES = {
    "boolean": "?",
    "octet": "B",
    "char": "B",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float": "f",
    "double": "d",
}
_DEPTH = 5000
_MOST_LAYOUTS = 64
_IF_A_COMMAND = (
    "If it is a command, set timeout: never where the last one goes on acting, or timeout and "
    "after_timeout: 0 where the base stops by itself"
)


class _Place(NamedTuple):
    offset: int
    code: str


class _Walk:
    """Builds a stand-in for a message, which holds a ``_Place`` wherever that holds a number."""

    def __init__(self, data: bytes) -> None:
        self._data, self._offset = data, _PREAMBLE
        self.structure = [_Place(0, "2s")]
        """The bytes that decide where the numbers lie, and what they are named."""

    def message(self, kind: Any) -> SimpleNamespace:
        members = zip(kind.get_fields_and_field_types(), kind.SLOT_TYPES, strict=True)
        return SimpleNamespace(**{name: self._member(slot) for name, slot in members})

    def _member(self, slot: Any) -> Any:
        if isinstance(slot, idl.BasicType):
            return self._number(_CODES[slot.typename])
        if isinstance(slot, idl.AbstractString):
            size, start = self._length(), self._offset
            self.structure.append(_Place(start, f"{size}s"))
            self._offset += size
            return self._data[start : start + size - 1].decode(errors="replace")
        if isinstance(slot, idl.NamespacedType):
            return self.message(getattr(import_module(".".join(slot.namespaces)), slot.name))
        if not isinstance(slot, idl.AbstractNestedType):
            raise LookupError(slot)
        size = slot.size if isinstance(slot, idl.Array) else self._length()
        if size > _LONGEST_ARRAY:
            raise LookupError(slot)
        return [self._member(slot.value_type) for _ in range(size)]

    def _number(self, code: str) -> _Place:
        size = struct.calcsize(code)
        start = self._offset + (_PREAMBLE - self._offset) % size
        self._offset = start + size
        return _Place(start, code)

    def _length(self) -> int:
        self.structure.append(self._number("I"))
        return int(struct.unpack_from("<I", self._data, self.structure[-1].offset)[0])


class CdrLayout:
    """Where some fields and their stamps lie in all the messages that are built like ``data``.

    Raises:
        LookupError: If one of them is not a plain number there. Build the message instead.
    """

    def __init__(self, kind: type, data: bytes, fields: Sequence[Field]) -> None:
        if not data.startswith(_PLAIN_CDR):
            raise LookupError("not plain CDR")
        walk = _Walk(data)
        try:
            stand_in = walk.message(kind)
            wanted = [_places(field, stand_in) for field in fields]
        except (AttributeError, TypeError, ValueError, struct.error) as error:
            raise LookupError(error) from None
        places = sorted({*walk.structure, *(place for each in wanted for place in each)})
        layout, end = "<", 0
        for offset, code in places:
            layout += f"{offset - end}x{code}"
            end = offset + struct.calcsize(code)
        if end > len(data):
            raise LookupError("cut short")
        self._size, self._unpack = len(data), struct.Struct(layout).unpack_from
        self._structure_of = itemgetter(*map(places.index, walk.structure))
        self._structure = self._structure_of(self._unpack(data))
        self._wanted = [[places.index(place) for place in each] for each in wanted]

    def read(self, messages: Sequence[bytes]) -> list[tuple[list[float], list[int] | None]] | None:
        """Return each field's values and stamps; None if some message is built otherwise."""
        if set(map(len, messages)) != {self._size}:
            return None
        rows = list(map(self._unpack, messages))
        if set(map(self._structure_of, rows)) != {self._structure}:
            return None
        return [
            (
                [float(row[at[0]]) for row in rows],
                [row[at[1]] * 1_000_000_000 + row[at[2]] for row in rows] if at[1:] else None,
            )
            for at in self._wanted
        ]


def _places(field: Field, stand_in: Any) -> list[_Place]:
    """Return the place of a field, and then those of its stamp's two parts if it has one."""
    stamp = field.stamp_of(stand_in)
    places = [field.walk(stand_in), *([] if stamp is None else [stamp.sec, stamp.nanosec])]
    if not all(isinstance(place, _Place) for place in places):
        raise LookupError(field.path)
    return places


def _full_type(name: str) -> str:
    return name if name.count("/") != 1 else name.replace("/", "/msg/")


def readers_for(
    node: Node, sensors: Sequence[Sensor], sim_time: SimTime | None
) -> list[TopicReader]:
    """Return one tap for all the sensors that read one topic on the same terms."""
    groups: dict[tuple[str, str, str], list[Sensor]] = {}
    for sensor in sensors:
        terms = (sensor.topic, _full_type(sensor.signal.type), sensor.signal.reliability)
        groups.setdefault(terms, []).append(sensor)
    return [TopicReader(node, group, sim_time) for group in groups.values()]


class TopicReader:
    """Takes a topic's messages, and hands each of its sensors their number."""

    def __init__(self, node: Node, sensors: Sequence[Sensor], sim_time: SimTime | None) -> None:
        self._node, self._sensors, self._sim_time = node, sensors, sim_time
        self._signal, self.topic = sensors[0].signal, sensors[0].topic
        self.subscription: Any = None
        self.arrivals = Arrivals()
        self._load, self._shedding = LoadShedding(), False
        self._terms: tuple[str, bool, bool] | None = None
        self._publishers: list[Any] = []
        self._published = False
        self._type_problem = ""
        self._layouts: dict[int, CdrLayout | None] = {}
        self._names: Any = None
        self._await_discovery()

    def _await_discovery(self) -> None:
        """Take silence for no command only once a publisher has had time to find this node."""
        self._discovered_by = time.monotonic() + DISCOVERY
        for sensor in self._sensors:
            sensor.feed.listening = False

    def connect(self) -> None:
        """Subscribe on terms that suit the topic's present publishers."""
        if self._shedding:
            return
        signal = self._signal
        self._connect_names()
        self._publishers = self._node.get_publishers_info_by_topic(self.topic)
        types = sorted({publisher.topic_type for publisher in self._publishers})
        kind = _full_type(signal.type) or next(iter(types), "")
        if self._terms is not None and self._terms[0] in types:
            kind = self._terms[0]
        offers = [each.qos_profile for each in self._publishers if each.topic_type == kind]
        if not kind or (self._terms is not None and not offers):
            return
        reliable = {offer.reliability for offer in offers} == {ReliabilityPolicy.RELIABLE}
        reliable = reliable if signal.reliability == "auto" else signal.reliability == "reliable"
        latched = {offer.durability for offer in offers} == {DurabilityPolicy.TRANSIENT_LOCAL}
        if (kind, reliable, latched) != self._terms:
            self._terms = (kind, reliable, latched)
            self._subscribe(kind, reliable, latched)

    def release_outputs(self, now: int) -> None:
        """Hold no output's reading once its publishers have gone. A command goes on acting."""
        feeds = [sensor.feed for sensor in self._sensors if sensor.is_output]
        published = bool(feeds) and self._node.count_publishers(self.topic) > 0
        if self._published and not published:
            self.drain()
            for feed in feeds:
                feed.abandon(now)
        self._published = published

    def _connect_names(self) -> None:
        """Subscribe to the topic that names the entries, if there is one. It is latched."""
        topic = names_topic(self.topic)
        found = self._node.get_publishers_info_by_topic(topic) if topic and not self._names else []
        if found:
            offer = found[0].qos_profile
            qos = QoSProfile(depth=1, reliability=offer.reliability, durability=offer.durability)
            try:
                self._names = subscribe(self._node, message_type(found[0].topic_type), topic, qos)
            except InputError as error:
                self._type_problem = str(error)

    def _take_names(self) -> None:
        for message, _ in take(self._names) if self._names else ():
            self._layouts.clear()
            for sensor in self._sensors:
                sensor.field.names = listed_names(message)

    def relieve(self, now: int) -> bool:
        """Leave an overloaded topic for a stretch, and return whether that has lately been done."""
        feed = self._sensors[0].feed
        self._shedding = self._load.sheds(now, feed.latency, feed.interval)
        if self._shedding and self.subscription is not None:
            self.drain()
            self._unsubscribe()
            self._terms = None
        return self._load.lately(now)

    def _unsubscribe(self) -> None:
        self._await_discovery()
        if self.subscription is not None:
            self._node.destroy_subscription(self.subscription)
            self.subscription = None

    def _subscribe(self, kind: str, reliable: bool, latched: bool) -> None:
        self._unsubscribe()
        qos = QoSProfile(
            depth=_DEPTH,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        try:
            self.subscription = subscribe(self._node, message_type(kind), self._signal.topic, qos)
            self._layouts.clear()
            self._type_problem = ""
        except InputError as error:
            self._type_problem = str(error)

    def drain(self) -> None:
        """Take the queued messages."""
        if not self._shedding and time.monotonic() > self._discovered_by:
            for sensor in self._sensors:
                sensor.feed.listening = True
        if self.subscription is None:
            return
        self._take_names()
        asked = time.time_ns()
        taken = take_serialised(self.subscription)
        done = time.time_ns()
        for sensor in self._sensors if len(taken) == _DEPTH else ():
            sensor.feed.counts["dropped"] += 1  # The queue was full, so DDS has dropped older ones.
        messages = [data for data, _ in taken]
        arrivals = [
            self.arrivals.time(info["source_timestamp"], info["received_timestamp"], asked, done)
            for _, info in taken
        ]
        if arrivals and self._sim_time:
            arrivals = self._sim_time.at(arrivals)
        if not arrivals or self._read(messages, arrivals):
            return
        for data, arrival in zip(messages, arrivals, strict=True):
            if not self._read([data], [arrival]):
                self._build(data, arrival)

    def _read(self, messages: Sequence[bytes], arrivals: Sequence[int]) -> bool:
        """Take the numbers straight from the bytes, if all are of one known layout."""
        layout = self._layouts.get(len(messages[0]))
        numbers = layout.read(messages) if layout else None
        if numbers is None:
            return False
        for sensor, (values, stamps) in zip(self._sensors, numbers, strict=True):
            sensor.feed.add_each(values, stamps, arrivals)
        return True

    def _build(self, data: bytes, arrival: int) -> None:
        """Read a message in full, and note where its numbers lie for the next of its size."""
        kind = self.subscription.msg_type
        try:
            message = deserialize_message(data, kind)
        except (UnicodeDecodeError, RuntimeError):
            for sensor in self._sensors:
                sensor.feed.counts["unreadable"] += 1
            return
        for sensor in self._sensors:
            sensor.add(message, arrival)
        if len(data) not in self._layouts and len(self._layouts) < _MOST_LAYOUTS:
            try:
                layout: CdrLayout | None = CdrLayout(
                    kind, data, [sensor.field for sensor in self._sensors]
                )
            except LookupError:
                layout = None
            self._layouts[len(data)] = layout

    def problems(self, now: int, among: Sequence[Sensor]) -> Iterator[Problem]:
        """Yield what is wrong with those of some signals that are the topic's, with the fix."""
        sensors = [each for each in among if each in self._sensors]
        if sensors and self._load.lately(now):
            yield OVERLOADED
        for sensor in sensors:
            sensor.inspect(len(self._publishers))
            silence = sensor.silence(now)
            yield from [self._why_silent(sensor, silence)] if silence else sensor.problems()

    def _why_silent(self, sensor: Sensor, silence: float) -> Problem:
        topic, publishers = self.topic, self._publishers
        types = sorted({publisher.topic_type for publisher in publishers})
        if self._type_problem or (sensor.complaint and publishers):
            return Problem(ERROR, f"{topic}: {self._type_problem or sensor.complaint}")
        if not publishers:
            others = [
                name
                for name, kinds in self._node.get_topic_names_and_types()
                if name != topic and not kinds[0].startswith("misoid_msgs/")
            ]
            advice = f": {question}" if (question := nearest(topic, others)) else ""
            return Problem(
                WARN, f"nothing publishes {topic}; start its node, or fix `topic`{advice}"
            )
        if self._terms is not None and self._terms[0] not in types:
            return Problem(ERROR, f"{topic} is a {types[0]}, not a {self._terms[0]}; remove `type`")
        offered = {publisher.qos_profile.reliability for publisher in publishers}
        if self._signal.reliability == "reliable" and ReliabilityPolicy.RELIABLE not in offered:
            return Problem(
                ERROR, f"QoS mismatch: {topic} is published best-effort; set reliability: auto"
            )
        since = f"for {silence / 1e9:.0f} s" if silence < math.inf else "so far"
        text = f"{topic} has a publisher but is silent {since}; check the sensor and the network"
        return Problem(WARN, text if sensor.is_output else f"{text}. {_IF_A_COMMAND}")

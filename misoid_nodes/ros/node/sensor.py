"""Subscribing to a user's topic as it is, and saying why nothing comes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ...config.fleet import Signal
from ...errors import InputError, suggestion
from ...protocol.settings import Rules
from ...signals.buffer import Buffer
from ...signals.feed import Feed
from ...signals.fields import Field, header_stamp
from ...signals.sampler import FAR_SKEW
from .health import ERROR, WARN, Problem
from .spin import message_type, subscribe, take

_DEPTH = 2000
_SILENT = 2_000_000_000


def _full_type(name: str) -> str:
    return name if name.count("/") != 1 else name.replace("/", "/msg/")


class Sensor:
    """Carries one signal from its topic to row ``row`` of a buffer."""

    def __init__(self, node: Node, signal: Signal, rules: Rules, buffer: Buffer, row: int) -> None:
        self._node, self.signal, self._buffer, self._row = node, signal, buffer, row
        self.topic = node.resolve_topic_name(signal.topic)
        """Its full name, after any remapping."""
        self._field = Field(signal.field)
        self.feed = Feed(rules.grid, signal.clock, signal.hold, signal.sample_rate)
        self.subscription: Any = None
        self.timed_by_dds = True
        """False once a message has come without a receive time; those must be taken at once."""
        self._terms: tuple[str, bool, bool] | None = None
        self._publishers: list[Any] = []
        self._type_problem = self._field_problem = ""

    def connect(self) -> None:
        """Subscribe on terms that suit the topic's present publishers."""
        signal = self.signal
        self._publishers = self._node.get_publishers_info_by_topic(self.topic)
        types = sorted({each.topic_type for each in self._publishers})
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

    def _subscribe(self, kind: str, reliable: bool, latched: bool) -> None:
        if self.subscription is not None:
            self._node.destroy_subscription(self.subscription)
            self.subscription = None
        qos = QoSProfile(
            depth=_DEPTH,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        try:
            self.subscription = subscribe(self._node, message_type(kind), self.signal.topic, qos)
            self._type_problem = ""
        except InputError as error:
            self._type_problem = str(error)

    def drain(self, now: int, simulated: bool) -> None:
        """Take the queued messages. DDS's receive time is of no use under simulated time."""
        if self.subscription is None:
            return
        taken = take(self.subscription)
        if len(taken) == _DEPTH:  # The queue was full, so DDS has probably dropped older ones.
            self.feed.counts["dropped"] += 1
        for message, received in taken if now or not simulated else ():
            self.timed_by_dds = received > 0
            values = self._field.find(message)
            if values is None:
                self._field_problem = self._field.complaint(message)
                self.feed.counts["unreadable"] += 1
                continue
            self._field_problem = ""
            received = now if simulated or not received else received
            self.feed.add(values, header_stamp(message), received)

    def close_samples(self, now: int) -> None:
        """Move the samples that have closed to the buffer."""
        start, values = self.feed.take(now)
        if len(values):
            self._buffer.write(self._row, start, values)

    def problems(self, now: int) -> Iterator[Problem]:
        """Yield what is wrong with the signal, each with its fix."""
        topic, feed = self.topic, self.feed
        silence = np.inf if feed.received is None else now - feed.received
        if silence > max(feed.hold, _SILENT) or feed.received is None:
            yield self._why_silent(silence)
        elif feed.skew is None and self.signal.clock == "header":
            yield Problem(ERROR, f"{topic} has no header stamps; use clock: auto or receive")
        elif feed.skew is not None and abs(feed.skew) > FAR_SKEW and self.signal.clock != "receive":
            used = "header" if feed.uses_header else "receive"
            yield Problem(
                WARN,
                f"{topic}: header stamps are {abs(feed.skew):.2f} s "
                f"{'ahead of' if feed.skew > 0 else 'behind'} this node's clock, and {used} time "
                "is used; synchronise the clocks, or check use_sim_time, to remove this skew",
            )

    def _why_silent(self, silence: float) -> Problem:
        topic, publishers = self.topic, self._publishers
        types = sorted({each.topic_type for each in publishers})
        if self._type_problem or (self._field_problem and publishers):
            return Problem(ERROR, f"{topic}: {self._type_problem or self._field_problem}")
        if not publishers:
            others = [name for name, _ in self._node.get_topic_names_and_types() if name != topic]
            advice = suggestion(topic, others)
            advice = f": {advice}" if advice.startswith("did") else ""
            return Problem(
                WARN, f"nothing publishes {topic}; start its node, or fix `topic`{advice}"
            )
        if self._terms is not None and self._terms[0] not in types:
            return Problem(ERROR, f"{topic} is a {types[0]}, not a {self._terms[0]}; remove `type`")
        offered = {each.qos_profile.reliability for each in publishers}
        if self.signal.reliability == "reliable" and ReliabilityPolicy.RELIABLE not in offered:
            return Problem(
                ERROR, f"QoS mismatch: {topic} is published best-effort; set reliability: auto"
            )
        since = f"for {silence / 1e9:.0f} s" if silence < np.inf else "so far"
        return Problem(
            WARN,
            f"{topic} has a publisher but is silent {since}; check the sensor and the network, "
            "or set timeout: never if it is sent only on change",
        )

"""Publishing values within their limits and on their ticks, and coming to a stop."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node

from ....estimation.arrays import Floats
from ....signals.excitation import Limiter
from ....signals.fields import Field
from ...node import qos
from .commands import with_values
from .pace import Pace

_STOPS = 5  # A best-effort subscriber may miss some.
_MATCHING = 0.5  # Seconds for the subscribers to find a new publisher.


class Sender:
    """A publisher of some ``fields`` of a message, which start from the limiter's value."""

    def __init__(
        self,
        node: Node,
        topic: str,
        kind: type,
        fields: Sequence[str],
        limiter: Limiter,
        pace: Pace,
    ) -> None:
        self._node, self._topic, self._limiter, self._pace = node, topic, limiter, pace
        self._fields = list(map(Field, fields))
        self._publisher = node.create_publisher(kind, topic, qos.reliable(10))
        self.due = 0
        """The tick of the next message."""
        self.announce: Callable[[], None] = lambda: None
        """Is called when the limiter has the next values, before they are published."""

    def connect(self) -> bool:
        """Give the topic's subscribers a moment to find the publisher; return whether any has."""
        deadline, matched = time.monotonic() + _MATCHING, self._publisher.get_subscription_count
        while matched() < self._node.count_subscribers(self._topic) and time.monotonic() < deadline:
            time.sleep(0.01)
        self.due = self._pace.next_tick()
        return bool(matched())

    def is_heard(self) -> bool:
        """Return whether it has subscribers, and the reliable ones have acknowledged all."""
        matched = self._publisher.get_subscription_count()
        return bool(matched and self._publisher.wait_for_all_acked(Duration(seconds=1)))

    def send(self, base: Any, wanted: Floats, stop: Floats) -> None:
        """Publish, and set when the next is due. After a stall, ticks are skipped, not made up."""
        self.due = max(self.due + 1, self._pace.next_tick())
        values = self._limiter.toward(wanted, 1 / self._pace.rate)
        self.announce()
        self._publisher.publish(with_values(base, self._fields, values, self._limiter, stop))

    def come_to_stop(self, base: Any, stop: Floats, waiting: Callable[[], object] = bool) -> None:
        """Go to the last values within the slew, and repeat them. Meanwhile, call ``waiting``."""
        repeats = _STOPS
        while repeats:
            self._pace.wait(self.due, lambda: bool(waiting()) or self._pace.stands_still())
            self.send(base, stop, stop)
            repeats -= bool((self._limiter.value == stop).all())
        time.sleep(0.2)  # For DDS to repeat what was lost.

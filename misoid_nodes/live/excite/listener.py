"""The topics that an excitation depends on."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from ....errors import InputError
from ....signals.fields import Field
from ...node import qos
from ...node.spin import message_type, subscribe, take

_PATIENCE = 8.0


class Listener:
    """A topic that must keep coming, by the seconds that ``now`` gives."""

    def __init__(self, node: Node, topic: str, timeout: float, now: Callable[[], float]) -> None:
        self.topic, self._timeout, self._now = topic, timeout, now
        found = eventually(lambda: node.get_publishers_info_by_topic(topic))
        if not found:
            raise InputError(f"nothing publishes {topic}; start its node first")
        self.type = found[0].topic_type
        self._subscription = subscribe(node, message_type(self.type), topic, qos.best_effort(100))
        self.last: Any = None
        self._heard = 0.0
        if not eventually(self.messages):
            raise InputError(f"{topic} has a publisher, but is silent")

    def messages(self) -> list[Any]:
        """Return those that have come since the last call."""
        messages = [message for message, _ in take(self._subscription)]
        if messages:
            self.last, self._heard = messages[-1], self._now()
        elif self.last is not None and self._now() - self._heard > self._timeout:
            raise InputError(f"stopped, since {self.topic} has been silent for {self._timeout:g} s")
        return messages


def eventually(find: Callable[[], Any]) -> Any:
    """Return the first true value of a search, or its last if discovery has had its time."""
    deadline = time.monotonic() + _PATIENCE
    while not (found := find()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return found


def read(field: Field, message: Any, topic: str) -> float:
    """Return a field's number, or say what the message has instead."""
    values = field.find(message)
    if not values:
        raise InputError(f"{topic}: {field.complaint(message)}")
    return values[-1]

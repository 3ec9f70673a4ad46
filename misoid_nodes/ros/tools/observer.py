"""Gathering a running fleet's models and health from its topics."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from misoid_msgs import msg
from rclpy.node import Node

from ...errors import InputError, listing
from ...live import topics
from ...live.overview import Overview
from ..node import qos
from ..node.convert import fleet_from_ros, input_from_ros, status_from_ros
from ..node.spin import subscribe, take
from .finding import Finder, FleetTopics

_SEARCH_INTERVAL = 0.2
_PATIENCE = 8.0  # Seconds, for a fleet to answer.


class Observer(Overview):
    """Follows the fleet in a namespace, by default the node's. Call ``update`` often."""

    def __init__(self, node: Node, namespace: str = "") -> None:
        super().__init__(namespace or node.get_namespace(), time.monotonic)
        self._node = node
        self._diagnostics = subscribe(
            node, DiagnosticArray, topics.DIAGNOSTICS, qos.best_effort(500)
        )
        self._subscriptions: dict[str, tuple[str, Any]] = {}
        self._searched = 0.0
        self._follow("", msg.FleetModel, topics.within(self.namespace, topics.MODEL))

    def _follow(self, output: str, kind: type, topic: str) -> None:
        if topic not in self._subscriptions:
            self._subscriptions[topic] = output, subscribe(self._node, kind, topic, qos.LATCHED)

    def update(self) -> None:
        """Take what has come."""
        now = time.monotonic()
        if now - self._searched > _SEARCH_INTERVAL * (1 + len(self._subscriptions) / 20):
            self._searched = now
            for each in FleetTopics(self._node).of(self.namespace):
                self._follow(each.output, getattr(msg, each.kind), each.topic)
        for output, subscription in self._subscriptions.values():
            if subscription.msg_type is msg.FleetModel:
                for message, _ in take(subscription):
                    self.add_fleet(output, fleet_from_ros(message))
            elif fleet := self._stars[output].fleet:  # Until then, its last message stays queued.
                for message, _ in take(subscription):
                    self.add_input(output, input_from_ros(message, fleet.sample_time))
        for message, _ in take(self._diagnostics):
            for status in filter(None, map(status_from_ros, message.status)):
                self.add_status(status)

    def listen(self, least: float, most: float) -> None:
        """Update until every node has spoken, for a number of seconds between these.

        Every node reports once a second, so a shorter time could miss one that nobody expects.
        """
        started = time.monotonic()
        while (waited := time.monotonic() - started) < most:
            self.update()
            heard = all(each.values for each in self.health().values())
            if waited > least and self.consistent and heard:
                return
            time.sleep(0.05)


def whole_fleet(node: Node, namespace: str, tell: Callable[[str], None]) -> Observer:
    """Return an observer of the fleet that ``--namespace`` means, once all its models have come."""
    finder = Finder(node, namespace)
    if not (found := finder.wait(_PATIENCE)):
        raise InputError(finder.absence())
    if finder.note:
        tell(finder.note)
    observer, deadline = Observer(node, found), time.monotonic() + _PATIENCE
    while missing := observer.missing():
        if time.monotonic() > deadline:
            raise InputError(f"no whole fleet answers in {found}; start {listing(missing)} first")
        time.sleep(0.05)
        observer.update()
    return observer

"""Pause, resume, reset and acknowledge: for one output, or for all of a fleet's."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from misoid_msgs import msg
from rclpy.node import Node
from std_srvs.srv import Trigger

from ...errors import listing
from ...live import topics
from ...protocol.roles.core import Core
from . import qos
from .seat import Seat
from .spin import subscribe, take


def _acknowledge(core: Core) -> None:
    assert core.combiner is not None
    core.combiner.alarm.acknowledge()


_SERVICES: dict[str, tuple[Callable[[Core], None], str]] = {
    "reset": (lambda core: core.reset(time.time_ns()), "the model is forgotten"),
    "pause": (lambda core: core.pause(True), "learning is paused"),
    "resume": (lambda core: core.pause(False), "learning has resumed"),
    "acknowledge": (_acknowledge, "the change alarm is cleared"),
}


class Services:
    """Serves the seats that lead a problem.

    The node of a fleet's first output also offers each service for the whole fleet, and passes
    the call on as an order. Every node of such a fleet takes the orders, its own included; tools
    know the fleet by that topic.
    """

    def __init__(self, node: Node, seats: Sequence[Seat]) -> None:
        self._node, self._leaders = node, [each for each in seats if each.core.leads]
        settings = seats[0].settings
        root = settings.namespace.rpartition("/")[0]
        self._orders, self._outputs = topics.within(root, topics.ORDERS), settings.outputs
        self.subscriptions: list[Any] = []
        if self._outputs:
            self.subscriptions.append(subscribe(node, msg.Order, self._orders, qos.reliable(10)))
        for seat in self._leaders:
            self._offer(seat.settings.namespace, partial(self._serve, seat))
            if self._outputs[:1] == (seat.settings.problem,):
                self._publisher = node.create_publisher(msg.Order, self._orders, qos.reliable(10))
                self._offer(root, self._pass_on)

    def _offer(self, namespace: str, action: Callable[[str], tuple[bool, str]]) -> None:
        def answer(service: str, request: Any, response: Any) -> Any:
            response.success, response.message = action(service)
            return response

        for service in _SERVICES:
            name = topics.within(namespace, service)
            self._node.create_service(Trigger, name, partial(answer, service))

    def _serve(self, seat: Seat, service: str) -> tuple[bool, str]:
        action, outcome = _SERVICES[service]
        action(seat.core)
        seat.keep(at_once=True)
        self._node.get_logger().info(": ".join(filter(None, [seat.settings.problem, outcome])))
        return True, outcome

    def _pass_on(self, service: str) -> tuple[bool, str]:
        self._publisher.publish(msg.Order(service=service))
        root, outcome = self._orders.rpartition("/")[0], _SERVICES[service][1]
        models = {name: f"{root}/{name}/{topics.MODEL}" for name in self._outputs}
        if absent := [n for n, topic in models.items() if not self._node.count_publishers(topic)]:
            return False, f"{outcome}, but not for {listing(absent)}; call again once those run"
        return True, outcome

    def obey(self) -> None:
        """Carry out the orders that have come."""
        for message, _ in (each for own in self.subscriptions for each in take(own)):
            for seat in self._leaders if message.service in _SERVICES else ():
                self._serve(seat, message.service)

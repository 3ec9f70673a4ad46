"""Pause, resume, reset and acknowledge: for one output, or for all of a fleet's."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from misoid_msgs import msg
from rclpy.node import Node
from std_srvs.srv import Trigger

from ...errors import listing
from ...live import topics
from ...live.node import LiveNode
from ...live.seat import SERVICES, Seat
from . import qos
from .spin import subscribe, take


class Services:
    """Serves the seats that lead a problem.

    The node of a fleet's first output also offers each service for the whole fleet, and passes
    the call on as an order. Every node of such a fleet takes the orders, its own included; tools
    know the fleet by that topic.
    """

    def __init__(self, node: Node, live: LiveNode) -> None:
        self._node, self._live, settings = node, live, live.seats[0].settings
        self._leaders = [each for each in live.seats if each.core.leads]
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

        for service in SERVICES:
            name = topics.within(namespace, service)
            self._node.create_service(Trigger, name, partial(answer, service))

    def _serve(self, seat: Seat, service: str) -> tuple[bool, str]:
        return True, self._live.serve(seat, service)

    def _pass_on(self, service: str) -> tuple[bool, str]:
        self._publisher.publish(msg.Order(service=service))
        root, outcome = self._orders.rpartition("/")[0], SERVICES[service][1]
        models = {name: f"{root}/{name}/{topics.MODEL}" for name in self._outputs}
        if absent := [n for n, topic in models.items() if not self._node.count_publishers(topic)]:
            return False, f"{outcome}, but not for {listing(absent)}; call again once those run"
        return True, outcome

    def obey(self) -> None:
        """Carry out the orders that have come."""
        for message, _ in (each for own in self.subscriptions for each in take(own)):
            for seat in self._leaders if message.service in SERVICES else ():
                self._serve(seat, message.service)

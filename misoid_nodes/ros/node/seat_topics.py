"""The topics on which a node takes part in one output's fleet."""

from __future__ import annotations

from functools import partial
from typing import Any

from misoid_msgs import msg
from rclpy.node import Node

from ...live import topics
from ...live.reports import Report
from ...live.seat import Seat
from ...protocol.messages import Error, Now, Prediction, Reply
from . import qos
from .convert import fleet_from_ros, fleet_to_ros, from_ros, input_to_ros, set_stamp, to_ros
from .spin import subscribe, take


class SeatTopics:
    """Carries a ``seat``'s messages. The node waits on the ``subscriptions``."""

    def __init__(self, node: Node, seat: Seat) -> None:
        self.seat, core, settings = seat, seat.core, seat.settings
        self._rules, within = settings.rules, partial(topics.within, settings.namespace)
        self._publishers: dict[type, Any] = {}
        for link in core.sends:
            kind, depth = getattr(msg, link.kind.__name__), 100 if link.kind is Error else 4
            self._publishers[link.kind] = node.create_publisher(
                kind, within(topics.of(link)), qos.reliable(depth)
            )
        self.subscriptions: list[Any] = []
        for link in core.takes:
            # All the estimators reply on one topic.
            depth = 8 + 2 * len(settings.nodes) if link.kind is Reply else 8
            kind, profile = getattr(msg, link.kind.__name__), qos.best_effort(depth)
            self.subscriptions.append(subscribe(node, kind, within(topics.of(link)), profile))
        self._inputs = [
            node.create_publisher(msg.InputModel, within(topics.model(e.module.name)), qos.LATCHED)
            for e in settings.inputs
        ]
        if core.leads:
            self._output = node.create_publisher(
                msg.Output, within(topics.OUTPUT), qos.reliable(100)
            )
            self._fleet = node.create_publisher(msg.FleetModel, within(topics.MODEL), qos.LATCHED)
        self._leader = None
        if settings.inputs and not settings.rules.recording:
            self._leader = subscribe(node, msg.FleetModel, within(topics.MODEL), qos.LATCHED)

    @property
    def listened_to(self) -> bool:
        """Whether some node takes its predictions, if it has any."""
        predictions = self._publishers.get(Prediction)
        return predictions is None or predictions.get_subscription_count() > 0

    def receive(self, ready: set[Any], now: Now) -> None:
        """Hand the seat what has come on those of its subscriptions that are ``ready``."""
        for subscription in self.subscriptions:
            for message, _ in take(subscription) if subscription in ready else ():
                self.seat.receive(from_ros(message), now)

    def send(self, now: Now) -> None:
        """Publish what the seat has to say to the rest of the fleet."""
        period = self._rules.period
        for plain in self.seat.poll(now):
            self._publishers[type(plain)].publish(to_ros(plain, period))
            if isinstance(plain, Error):
                self._publish_output((plain.start + len(plain.values)) * period)

    def _publish_output(self, stamp: int) -> None:
        assert self.seat.core.combiner is not None
        if self._output.get_subscription_count():
            measured, predicted = self.seat.core.combiner.newest
            message = msg.Output(measured=measured, predicted=predicted)
            set_stamp(message, stamp)
            self._output.publish(message)

    def hear_leader(self) -> None:
        """Hand the seat what the fleet's leader has last said of the output."""
        for message, _ in take(self._leader) if self._leader else ():
            self.seat.reporter.context.fleet = fleet_from_ros(message)

    def publish(self, report: Report, now: Now) -> None:
        """Publish the seat's part of the model."""
        for publisher, each in zip(self._inputs, report.inputs, strict=True):
            publisher.publish(input_to_ros(each, 1 / self._rules.rate))
        if report.fleet:
            self._fleet.publish(fleet_to_ros(report.fleet, now.stamp))

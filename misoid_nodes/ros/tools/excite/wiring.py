"""An excitation's clock and topics, on a ROS node."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node

from ....errors import InputError
from ....live.excite.exciter import Exciter
from ....live.excite.listener import Listener
from ....live.excite.pace import Pace
from ....live.excite.plan import Options, Target
from ....live.topics import DISCOVERY
from ...node import qos
from ...node.sensing.sim_time import SimTime
from ...node.spin import message_type, subscribe, take
from ..controllers import has_parameters
from .target import OF_CONTROLLERS, find_target
from .waiting import eventually

SIMULATED = ("--ros-args", "-p", "use_sim_time:=true")
"""The arguments of a node that keeps to ``/clock``."""
_RIVALS = 2.0  # Seconds in which another publisher has mostly shown itself. A later one stops it.
_MATCHING = 0.5  # Seconds for the subscribers to find a new publisher.
_NAMELESS = "another node"


def make_exciter(node: Node, options: Options) -> Exciter:
    """Find all that an excitation depends on, or say what is missing."""
    started, pace = time.monotonic(), pace_of(node, options.excitation.rate)
    through, kind = None, options.type
    if options.through:
        through, own = _listen(node, options.through, options.timeout, pace)
        kind = kind or own
        if message_type(own) is not message_type(kind):
            raise InputError(f"{options.through} is a {own}, not a {kind}")
    watched = [_listen(node, each.topic, options.timeout, pace)[0] for each in options.watches]
    kind = kind or _type_of(node, options.topic)
    time.sleep(max(started + _RIVALS - time.monotonic(), 0))
    if kind.endswith(OF_CONTROLLERS):
        has_parameters(node, options.topic.rpartition("/")[0], started + DISCOVERY)
    topic = _CommandTopic(node, options, kind)
    eventually(lambda: options.shared or _NAMELESS not in topic.rivals())
    return Exciter(options, topic, pace, through, watched)


def pace_of(node: Node, rate: float) -> Pace:
    """Return the machine's time, or that of ``/clock`` if the node has ``use_sim_time``."""
    if not node.get_parameter("use_sim_time").value:
        return Pace(rate, time)
    simulation = SimTime(node)

    def read() -> float:
        simulation.advance()
        return float(node.get_clock().now().nanoseconds / 1e9)

    if not eventually(read):
        raise InputError("--use-sim-time: nothing comes on /clock; start the simulation first")
    return Pace(rate, time, read)


def _listen(node: Node, topic: str, timeout: float, pace: Pace) -> tuple[Listener, str]:
    """Return a listener that has heard a first message, and the topic's type."""
    found = eventually(lambda: node.get_publishers_info_by_topic(topic))
    if not found:
        raise InputError(f"nothing publishes {topic}; start its node first")
    kind = found[0].topic_type
    subscription = subscribe(node, message_type(kind), topic, qos.best_effort(100))
    listener = Listener(topic, lambda: [each for each, _ in take(subscription)], timeout, pace.now)
    if not eventually(listener.messages):
        raise InputError(f"{topic} has a publisher, but is silent")
    return listener, kind


def _type_of(node: Node, topic: str) -> str:
    found = eventually(lambda: dict(node.get_topic_names_and_types()).get(topic))
    if not found or len(found) > 1:
        raise InputError(f"cannot tell the type of {topic}; start its subscriber, or give --type")
    return str(found[0])


class Outlet:
    """A new publisher of commands."""

    def __init__(self, node: Node, kind: str, topic: str) -> None:
        self._node, self._topic = node, topic
        self._publisher = node.create_publisher(message_type(kind), topic, qos.reliable(10))
        self.publish: Callable[[Any], None] = self._publisher.publish

    def connect(self) -> bool:
        """Give the topic's subscribers a moment to find the publisher; return whether any has."""
        deadline, matched = time.monotonic() + _MATCHING, self._publisher.get_subscription_count
        while matched() < self._node.count_subscribers(self._topic) and time.monotonic() < deadline:
            time.sleep(0.01)
        return bool(matched())

    def is_heard(self) -> bool:
        """Return whether it has subscribers, and the reliable ones have acknowledged all."""
        matched = self._publisher.get_subscription_count()
        return bool(matched and self._publisher.wait_for_all_acked(Duration(seconds=1)))


class _CommandTopic:
    def __init__(self, node: Node, options: Options, kind: str) -> None:
        self._node, self._options, self._kind = node, options, kind

    def rivals(self) -> list[str]:
        publishers = self._node.get_publishers_info_by_topic(self._options.topic)
        # The name of a publisher's node can come seconds after the publisher itself.
        names = [each.node_name.replace("_NODE_NAME_UNKNOWN_", _NAMELESS) for each in publishers]
        return [name for name in names if name != self._node.get_name()]

    def target(self, passed: Any) -> Target:
        return find_target(self._node, self._options, self._kind, passed)

    def connect(self, signalled: Callable[[], bool]) -> Callable[[Any], None]:
        outlet = Outlet(self._node, self._kind, self._options.topic)
        if not eventually(lambda: signalled() or outlet.connect()):
            raise InputError(f"nothing subscribes to {self._options.topic}; start the robot first")
        return outlet.publish

"""Waiting for messages and taking them, at a tenth of the executor's cost.

rclpy's executor spends about 150 µs on each message. Here a loop waits on a wait set, and then
takes all that a subscription holds. The executor only serves parameters and services. This is the
one module that reaches below rclpy's public interface; what it uses is alike from Humble on.
"""

import faulthandler
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from itertools import islice
from typing import Any

import rclpy
from rclpy.callback_groups import CallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

from ..errors import InputError
from ..signals.clocks import TICKS, Arrivals, Ticks
from .environment import configure_fast_dds
from .processes import Stop

_LONGEST_WAIT = 0.2
_SHUTDOWN = 2.0
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@contextmanager
def ros_node(
    name: str, arguments: Sequence[str] = (), namespace: str = "/misoid", stop: Stop | None = None
) -> Iterator[Node]:
    """Start ROS with one node and its executor, and shut them down afterwards.

    Fast DDS can spin for ever in that, if it is just taking note of another node that leaves, as
    when a whole fleet stops. So after a ``stop``, a slow shutdown ends the process, with status 1.
    """
    configure_fast_dds()
    try:
        rclpy.init(args=[name, *arguments], signal_handler_options=SignalHandlerOptions.NO)
        node = Node(name, namespace=namespace)
    except (_rclpy.RCLError, _rclpy.RCLInvalidROSArgsError, _rclpy.UnknownROSArgsError) as error:
        raise InputError(
            f"ROS did not start: {str(error).split(', at ')[0]}. If Cyclone DDS has no free "
            "participant index, group inputs with `node:`, or raise MaxAutoParticipantIndex"
        ) from None
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        yield node
    finally:
        with open(os.devnull, "w") as nowhere:
            if stop:  # This timer's thread needs no lock of the interpreter's.
                faulthandler.dump_traceback_later(_SHUTDOWN, exit=True, file=nowhere)
            executor.shutdown()  # Left to the garbage collector, rclpy may print a traceback.
            node.destroy_node()
            rclpy.shutdown()
            faulthandler.cancel_dump_traceback_later()


def message_type(name: str) -> Any:
    """Return the class of a type such as ``std_msgs/msg/Float64`` or ``std_msgs/Float64``."""
    package, kind = name.split("/")[0], name.split("/")[-1]
    try:
        return getattr(import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError, ValueError):
        raise InputError(
            f"the type {name} cannot be loaded; install and source {package}"
        ) from None


class NodeGraph:
    """The ``Graph`` that a real node sees."""

    def __init__(self, node: Node) -> None:
        self._node, self.namespace = node, node.get_namespace()

    def resolved(self, topic: str) -> str:
        return str(self._node.resolve_topic_name(topic))

    def subscribers(self, topic: str) -> list[str]:
        found = self._node.get_subscriptions_info_by_topic(topic)
        return [f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in found]

    def topics_of(self, node: str) -> tuple[dict[str, str], dict[str, str]]:
        namespace, _, name = node.rpartition("/")
        try:
            taken = self._node.get_subscriber_names_and_types_by_node(name, namespace or "/")
            published = self._node.get_publisher_names_and_types_by_node(name, namespace or "/")
        except (_rclpy.NodeNameNonExistentError, _rclpy.RCLError):
            return {}, {}
        return {t: kinds[0] for t, kinds in taken}, {t: kinds[0] for t, kinds in published}


def parameter_overrides(node: Node) -> dict[str, Any]:
    """Return the parameters that the node was started with, declared or not."""
    return {name: parameter.value for name, parameter in node._parameter_overrides.items()}


class _NotForTheExecutor(CallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        """Nothing ever began."""


def subscribe(node: Node, kind: type, topic: str, qos: QoSProfile) -> Any:
    """Return a subscription whose messages wait for ``take``."""
    return node.create_subscription(
        kind, topic, lambda message: None, qos, callback_group=_NotForTheExecutor()
    )


def take(subscription: Any) -> list[tuple[Any, int]]:
    """Return the queued messages, each with when DDS received it (wall clock, ns; 0 if unknown)."""
    handle, kind = subscription.handle, subscription.msg_type
    taken = []
    with handle:
        for _ in range(subscription.qos_profile.depth):  # A flood must not hold the loop for ever.
            try:
                found = handle.take_message(kind, False)
            except UnicodeDecodeError:
                continue
            if found is None:
                break
            taken.append((found[0], found[1]["received_timestamp"]))
    return taken


def take_serialised(subscription: Any) -> list[tuple[bytes, dict[str, int]]]:
    """Return the queued messages as bytes, each with what the middleware says of its times."""
    handle, kind = subscription.handle, subscription.msg_type
    with handle:
        queued = iter(partial(handle.take_message, kind, True), None)
        return list(islice(queued, subscription.qos_profile.depth))


class Spinner:
    """Waits on up to ``capacity`` subscriptions at a time, and keeps the node's services going.

    It must be made after the services.
    """

    def __init__(self, node: Node, capacity: int) -> None:
        self._executor = node.executor
        self._services, self._called = list(node.services), False
        self._wait_set = _rclpy.WaitSet(
            capacity, 0, 0, 0, len(self._services), 0, node.context.handle
        )

    def wait(self, subscriptions: Sequence[Any], timeout: float) -> set[Any]:
        """Return the subscriptions that hold messages, after at most ``timeout`` or 0.2 s.

        A service call also ends the wait, and is left to ``serve``.
        """
        self._wait_set.clear_entities()
        for subscription in subscriptions:
            self._wait_set.add_subscription(subscription.handle)
        for service in self._services:
            self._wait_set.add_service(service.handle)
        self._wait_set.wait(int(min(max(timeout, 0.0), _LONGEST_WAIT) * 1e9))
        self._called = bool(self._wait_set.get_ready_entities("service"))
        ready = set(self._wait_set.get_ready_entities("subscription"))
        return {each for each in subscriptions if each.handle.pointer in ready}

    def serve(self) -> None:
        """Answer a service call if there is one."""
        if self._called:
            self._executor.spin_once(timeout_sec=0)


def reliable(depth: int) -> QoSProfile:
    """Return the profile of the fleet's publishers, which any tool's subscription matches."""
    return QoSProfile(depth=depth)


def best_effort(depth: int) -> QoSProfile:
    """Return the profile of the protocol's subscriptions.

    The protocol repeats a lost message within tens of milliseconds. Reliable DDS can take
    seconds to, and holds back every later message meanwhile.
    """
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class SimTime:
    """Stands in for rclpy's own subscription, which keeps only the newest tick."""

    def __init__(self, node: Node) -> None:
        own = next(each for each in node.subscriptions if each.msg_type is Clock)
        self._set_clock = own.callback
        node.destroy_subscription(own)
        self.subscription = subscribe(node, Clock, "/clock", best_effort(TICKS))
        self._arrivals, self._ticks = Arrivals(), Ticks()

    def advance(self) -> None:
        """Set the node's clock to the newest tick."""
        asked = time.time_ns()
        taken = take_serialised(self.subscription)
        done = time.time_ns()
        for data, info in taken:
            tick = deserialize_message(data, Clock)
            arrival = self._arrivals.time(
                info["source_timestamp"], info["received_timestamp"], asked, done
            )
            self._ticks.add(arrival, tick.clock.sec * 1_000_000_000 + tick.clock.nanosec)
            self._set_clock(tick)

    def at(self, arrivals: Sequence[int]) -> list[int]:
        """Return the simulated times of moments that have passed; none before the first tick."""
        self.advance()
        return list(map(self._ticks.at, arrivals)) if self._ticks else []

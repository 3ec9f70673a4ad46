"""Waiting for messages and taking them, at a tenth of the executor's cost.

rclpy's executor spends about 150 µs on each message. Here a loop waits on a wait set, and then
takes all that a subscription holds. The executor only serves parameters and services. This is the
one module that reaches below rclpy's public interface; what it uses is alike from Humble on.
"""

from __future__ import annotations

import faulthandler
import os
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
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions

from ...errors import InputError
from ..setup.environment import configure_fast_dds
from ..setup.stop import Stop

_LONGEST_WAIT = 0.2
_SHUTDOWN = 2.0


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

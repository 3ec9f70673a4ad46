"""An excitation on ROS: what its topic's messages must hold, its clock and its publisher.

A number that is not moved is one that the user gave, a position that was read, or a speed of 0.
"""

import copy
import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from rcl_interfaces.srv import GetParameters
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python

from ..config.names import EFFORT, POSITION, VELOCITY, joint_of, quantity_of
from ..errors import InputError, listing, suggestion
from ..live.excitation_plan import Entry, Options, Target, as_yaml, leaves, numbers_of
from ..live.exciter import Exciter, Listener, Timekeeper
from ..live.topics import DISCOVERY
from ..signals.fields import Field
from .spin import SimTime, best_effort, message_type, reliable, subscribe, take

_PATIENCE = 8.0
_SERVICE_PATIENCE = 15.0
_ARRAY, _TRAJECTORY = "/Float64MultiArray", "/JointTrajectory"
OF_CONTROLLERS = (_ARRAY, _TRAJECTORY)
"""The ends of the types whose controllers tell their joints."""
_Interfaces = dict[str, tuple[str, str]]
"""The joint and the interface of some of a message's numbers, by their paths."""
SIMULATED = ("--ros-args", "-p", "use_sim_time:=true")
"""The arguments of a node that keeps to ``/clock``."""
_RIVALS = 2.0  # Seconds in which another publisher has mostly shown itself. A later one stops it.
_MATCHING = 0.5  # Seconds for the subscribers to find a new publisher.
_NAMELESS = "another node"


def eventually(find: Callable[[], Any]) -> Any:
    """Return the first true value of a search, or its last if discovery has had its time."""
    deadline = time.monotonic() + _PATIENCE
    while not (found := find()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return found


def has_parameters(node: Node, other: str, deadline: float = 0.0) -> bool:
    """Return whether a node is there to be asked, waiting until a time on the steady clock."""
    while f"{other}/get_parameters" not in dict(node.get_service_names_and_types()):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def parameter_of(node: Node, other: str, name: str) -> Any:
    """Return another node's parameter; None if that node or that parameter is not there.

    Discovery must have had its time. One is asked for at a time, since a node that lacks any of
    several gives none.
    """
    if not has_parameters(node, other):
        return None
    service = f"{other}/get_parameters"
    client = node.create_client(GetParameters, service)
    deadline = time.monotonic() + _SERVICE_PATIENCE
    try:
        while time.monotonic() < deadline:  # An answer is lost until the way back is matched.
            answer = client.call_async(GetParameters.Request(names=[name]))
            node.executor.spin_until_future_complete(answer, timeout_sec=1.0)
            if answer.done():
                return next(map(parameter_value_to_python, answer.result().values), None)
    finally:
        node.destroy_client(client)
    raise InputError(f"{other} does not answer; check that it runs, and the network")


def find_target(node: Node, options: Options, kind: str, passed: Any) -> Target:
    """Ask the controller and the robot. ``passed`` is the last message of ``--add-to``, if any."""
    message, given, interfaces = _blank(node, options, kind, passed)
    moved = [_path_of(Field(field), message) for field in options.fields]
    if len(set(moved)) < len(moved):
        raise InputError("--fields: two of them are the same number")
    if interfaces and numbers_of(message).keys() != interfaces.keys():
        joints = listing((joint for joint, _ in interfaces.values()), 24)
        raise InputError(f"{options.topic} takes exactly {len(interfaces)} numbers, for {joints}")
    for path, field in zip(moved, options.fields, strict=True):
        if joint := joint_of({"field": field}):
            interfaces.setdefault(path, (joint, quantity_of(field)))
    readings, entries, lacking = _read_joints(node, options.topic, interfaces), {}, []
    for path, value in numbers_of(message).items():
        joint, quantity = interfaces.get(path, ("", quantity_of(path, options.topic, kind)))
        present = readings.get((joint, quantity), math.nan)
        last: float | None = None
        if path in moved:
            present = value if passed and quantity == POSITION and math.isnan(present) else present
        elif path in given:
            last = given[path]
        elif quantity == VELOCITY or (passed and quantity == EFFORT):
            last = 0.0
        elif passed and (quantity == POSITION or not isinstance(value, float)):
            pass  # It stays as it was passed on.
        elif quantity == POSITION and math.isfinite(present):
            last = present
        else:
            lacking.append(f"{path} ({joint})" if joint else path)
        entries[path] = Entry(joint, quantity, present, last)
    if lacking:
        fix = f"give all that is not moved, as in --message '{_example(message)}'"
        fix = "start the joint state broadcaster" if options.joints else fix
        raise InputError(f"no safe value is known for {listing(lacking)}; {fix}")
    return Target(kind, message, moved, entries)


def _blank(
    node: Node, options: Options, kind: str, passed: Any
) -> tuple[Any, Mapping[str, float], _Interfaces]:
    """Return a message of the right shape, the numbers that were given, and their interfaces."""
    controller = options.topic.rpartition("/")[0]
    is_trajectory = kind.endswith(_TRAJECTORY)
    if options.joints:
        if not is_trajectory:
            raise InputError(f"--joints: {options.topic} is a {kind}, so use --fields")
        joints = _trajectory_joints(node, controller, list(options.joints))
        places = {f"points[0].positions[{n}]": (joint, POSITION) for n, joint in enumerate(joints)}
        return _trajectory(joints), {}, places
    if is_trajectory and not passed:
        raise InputError(f"{options.topic} takes a trajectory, so name its joints with --joints")
    own = _filled(kind, options.others)
    named = leaves(options.others)
    given = {path: e for path, e in numbers_of(own).items() if path in named}
    message, interfaces = copy.deepcopy(passed) if passed else own, {}
    if kind.endswith(_ARRAY):
        pairs = _forwarded(node, controller)
        interfaces = {f"data[{index}]": pair for index, pair in enumerate(pairs)}
        message.data = message.data or [0.0] * len(pairs)
    return message, given, interfaces


def _filled(kind: str, values: Any) -> Any:
    """Return a message of a type, with the fields that some nested dictionaries give."""
    _fill(message := message_type(kind)(), values)
    return message


def _fill(message: Any, values: Any, where: str = "--message") -> None:
    if not isinstance(values, dict):
        raise InputError(f"{where}: expected fields and values, such as {{name: [left]}}")
    for name, value in values.items():
        try:
            old = getattr(message, name)
            if hasattr(old, "get_fields_and_field_types"):
                _fill(old, value, f"{where}: {name}")
            elif (
                "double" in (kind := message.get_fields_and_field_types()[name]) or "float" in kind
            ):
                setattr(message, name, np.asarray(value, float).tolist())
            else:
                setattr(message, name, value)
        except (AttributeError, AssertionError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{where}: cannot set {name} ({error})") from None


def _trajectory(joints: Sequence[str]) -> Any:
    """Return a trajectory of one point, which is due at once.

    To a later point the controller would interpolate from the measured position. Its command would
    then fall back at every message, by as much as the joint lags or sags.
    """
    point = message_type("trajectory_msgs/msg/JointTrajectoryPoint")(positions=[0.0] * len(joints))
    kind = message_type("trajectory_msgs/msg/JointTrajectory")
    return kind(joint_names=list(joints), points=[point])


def _forwarded(node: Node, controller: str) -> list[tuple[str, str]]:
    """Return the joint and the interface of each number, if it is a forward command controller."""
    if joints := parameter_of(node, controller, "joints"):
        interface = parameter_of(node, controller, "interface_name") or ""
        return [(joint, interface) for joint in joints]
    interfaces = parameter_of(node, controller, "interface_names") or []
    return [(parameter_of(node, controller, "joint"), each) for each in interfaces]


def _trajectory_joints(node: Node, controller: str, moved: list[str]) -> list[str]:
    """Return the joints that a trajectory must name, the moved ones first."""
    joints = parameter_of(node, controller, "joints") or moved
    for name in (each for each in moved if each not in joints):
        raise InputError(f"--joints: {controller} has no {name!r}; {suggestion(name, joints)}")
    if parameter_of(node, controller, "allow_partial_joints_goal"):
        return moved  # The controller goes on commanding the others as it did.
    return list(dict.fromkeys([*moved, *joints]))


def _path_of(field: Field, message: Any) -> str:
    """Return the path, by indices, of the number that a field sets. An array grows to hold it."""
    field.write(message, (field.find(message) or [0.0])[-1])
    probes = copy.deepcopy(message), copy.deepcopy(message)
    for value, probe in enumerate(probes):
        field.write(probe, value)
    low, high = (numbers_of(each) for each in probes)
    for path in (each for each in low if (low[each], high[each]) == (0, 1)):
        return path
    raise InputError(f"--fields: {field.path} is no command")


def _read_joints(
    node: Node, command_topic: str, wanted: _Interfaces
) -> dict[tuple[str, str], float]:
    """Return what the ``joint_states`` beside a controller tell, by joint and interface."""
    topic = command_topic.rsplit("/", 2)[0] + "/joint_states"
    joints = {joint for joint, _ in wanted.values()}
    found: dict[tuple[str, str], float] = {}
    needed = any(quantity == POSITION for _, quantity in wanted.values())
    if not joints or not (needed or node.count_publishers(topic)):
        return found
    kind = message_type("sensor_msgs/msg/JointState")
    subscription = subscribe(node, kind, topic, best_effort(100))

    def complete() -> bool:
        for message, _ in take(subscription):  # Each may have only some of the joints.
            joints.difference_update(message.name)
            for quantity in (POSITION, VELOCITY, EFFORT):
                pairs = zip(message.name, getattr(message, quantity), strict=False)
                found.update({(name, quantity): e for name, e in pairs if np.isfinite(e)})
        return not joints

    eventually(complete)
    node.destroy_subscription(subscription)
    return found


def _example(message: Any) -> str:
    """Return a message as YAML, with dots for its numbers."""
    return re.sub(r"(?<=[ \[])-?\d[\d.e+-]*", "...", as_yaml(message))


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
    topic = _RosCommandTopic(node, options, kind)
    eventually(lambda: options.shared or _NAMELESS not in topic.rivals())
    return Exciter(options, topic, pace, through, watched)


def pace_of(node: Node, rate: float) -> Timekeeper:
    """Return the machine's time, or that of ``/clock`` if the node has ``use_sim_time``."""
    if not node.get_parameter("use_sim_time").value:
        return Timekeeper(rate, time)
    simulation = SimTime(node)

    def read() -> float:
        simulation.advance()
        return float(node.get_clock().now().nanoseconds / 1e9)

    if not eventually(read):
        raise InputError("--use-sim-time: nothing comes on /clock; start the simulation first")
    return Timekeeper(rate, time, read)


def _listen(node: Node, topic: str, timeout: float, pace: Timekeeper) -> tuple[Listener, str]:
    """Return a listener that has heard a first message, and the topic's type."""
    found = eventually(lambda: node.get_publishers_info_by_topic(topic))
    if not found:
        raise InputError(f"nothing publishes {topic}; start its node first")
    kind = found[0].topic_type
    subscription = subscribe(node, message_type(kind), topic, best_effort(100))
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
        self._publisher = node.create_publisher(message_type(kind), topic, reliable(10))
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


class _RosCommandTopic:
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

"""What a command topic's message must hold: which numbers are what, and where the robot is.

A number that is not moved is one that the user gave, a position that was read, or a speed of 0.
"""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from rclpy.node import Node

from ....config.quantities import EFFORT, POSITION, VELOCITY, joint_of, quantity_of
from ....errors import InputError, listing, suggestion
from ....live.excite.commands import as_yaml, leaves, numbers_of
from ....live.excite.plan import Entry, Options, Target
from ....signals.fields import Field
from ...node import qos
from ...node.spin import message_type, subscribe, take
from ..controllers import parameter_of
from .waiting import eventually

_ARRAY, _TRAJECTORY = "/Float64MultiArray", "/JointTrajectory"
OF_CONTROLLERS = (_ARRAY, _TRAJECTORY)
"""The ends of the types whose controllers tell their joints."""
_Interfaces = dict[str, tuple[str, str]]
"""The joint and the interface of some of a message's numbers, by their paths."""


def find_target(node: Node, options: Options, kind: str, passed: Any) -> Target:
    """Ask the controller and the robot. ``passed`` is the last message of ``--add-to``, if any."""
    message, given, interfaces = _blank(node, options, kind, passed)
    moved = [_path_of(Field(each), message) for each in options.fields]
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
        places = {f"points[0].positions[{n}]": (e, POSITION) for n, e in enumerate(joints)}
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
    subscription = subscribe(node, kind, topic, qos.best_effort(100))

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

"""The messages that carry a test signal: fields of any type, or an arm's trajectory."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from rclpy.node import Node

from ....errors import InputError, suggestion
from ....estimation.arrays import Floats
from ....signals.excitation import Limiter
from ....signals.fields import Field
from ...node import topics
from ...node.spin import message_type, subscribe, take
from .listener import eventually

TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"


def filled(kind: str, values: Any) -> Any:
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


def with_values(
    base: Any, fields: Sequence[Field], values: Floats, limiter: Limiter, exact: Floats
) -> Any:
    """Return a copy of a message with values that rounding does not take out of their bounds.

    The ``exact`` ones are never moved for a float32's sake.
    """
    message = copy.deepcopy(base)
    for field, value, least, most in zip(fields, values, limiter.least, limiter.most, strict=True):
        field.write(message, value)
        # A whole number is rounded, and so is a float32 when it is sent.
        (written,) = field.find(message) or [value]
        if not least <= written <= most:
            field.write(message, written - np.sign(written - value))
        elif not least <= (single := np.float32(written)).item() <= most and value not in exact:
            inward = np.float32(np.sign(written - single.item()) * np.inf)
            field.write(message, float(np.nextafter(single, inward)))
    return message


def trajectory(joints: Sequence[str], period: float) -> Any:
    """Return a trajectory of one point, which is to be reached when the next is sent.

    Its stamp stays 0, which means now. A controller whose clock is ahead would drop any other.
    """
    point = message_type("trajectory_msgs/msg/JointTrajectoryPoint")(positions=[0.0] * len(joints))
    point.time_from_start.sec, point.time_from_start.nanosec = divmod(round(period * 1e9), 10**9)
    return message_type(TRAJECTORY)(joint_names=list(joints), points=[point])


def positions_of(node: Node, command_topic: str, joints: Sequence[str]) -> Floats:
    """Return where some joints are, by the ``joint_states`` beside their controller."""
    topic = command_topic.rsplit("/", 2)[0] + "/joint_states"
    kind = message_type("sensor_msgs/msg/JointState")
    subscription = subscribe(node, kind, topic, topics.best_effort(100))
    found: dict[str, float] = {}

    def complete() -> bool:
        for message, _ in take(subscription):  # Each may have only some of the joints.
            pairs = zip(message.name, message.position, strict=False)
            found.update((name, value) for name, value in pairs if np.isfinite(value))
        return found.keys() >= set(joints)

    if not eventually(complete):
        lacking = next(each for each in joints if each not in found)
        fix = suggestion(lacking, found) if found else "start the joint state broadcaster"
        raise InputError(f"--joints: {topic} does not tell where {lacking!r} is; {fix}")
    node.destroy_subscription(subscription)
    return np.array([found[name] for name in joints])

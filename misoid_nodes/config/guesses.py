"""What signals are likely to be, going by names and types. These are only ever suggestions."""

from __future__ import annotations

import re
from collections.abc import Iterable
from enum import Enum


class Role(Enum):
    """The value says it in words."""

    COMMAND = "a command"
    REFERENCE = "a setpoint"
    MEASUREMENT = "a measurement"
    UNKNOWN = "a signal whose name says little"
    NONE = "no signal of a plant"


COMMANDING = (Role.COMMAND, Role.REFERENCE)


def _any_of(words: str) -> re.Pattern[str]:
    """Return what finds one of these words, in a name that ``spaced`` has split."""
    return re.compile(rf"\b({'|'.join(words.split())})\b")


_REFERENCE = _any_of("reference setpoint set.point desired ref sp target goal")
_COMMAND = _any_of(r"\w*cmd\w* commands? commanded pwm duty throttle demand ctrl input u")
_FEEDBACK = _any_of("feedback actual measured meas process.value state.interface")
_MEASURED = _any_of(
    "states? status report odom odometry imu accel gyro encoders? sensors? speed velocity vel rpm "
    "position pos angle rate temperature temp output response y"
)
_BOOKKEEPING = _any_of(
    "time timestamp stamp secs? nanosec nsecs? seq sequence counter id index version triggers "
    "is.limited error err covariance mode flags?"
)
_QUATERNION_PART = re.compile(r"(orientation|rotation|quaternion)[./][xyzw]$")
_CONTROLLER = re.compile(r"controller|pid")
_NO_PLANT = re.compile(
    r"(rosgraph|visualization|diagnostic|action|statistics|lifecycle|map|misoid)_msgs/|rcl_interfaces/"
    r"|.*/(Path|PoseArray|LaserScan|MapMetaData|PolygonStamped|ParticleCloud|TimeReference)$"
)
_SENSORS = re.compile(r"sensor_msgs/msg/(?!Joy)|nav_msgs/msg/Odometry|tf2?_msgs/")


def spaced(name: str) -> str:
    """Return a name's words in lower case, with spaces between and no digits."""
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def role_of(name: str, message_type: str = "") -> Role:
    """Return what a column, or a ``/topic:field``, is. A field's name outweighs its topic's."""
    topic, _, field = name.partition(":") if name.startswith("/") else ("", "", name)
    if _NO_PLANT.match(message_type) or topic.endswith("tf_static"):
        return Role.NONE
    own = spaced(field)
    # In brackets stands a joint's or a frame's name, which may be any word.
    bare = spaced(re.sub(r"\[[^]./]*\]", "", field))
    if _BOOKKEEPING.search(bare) or _QUATERNION_PART.search(field):
        return Role.NONE
    if _FEEDBACK.search(own):
        return Role.MEASUREMENT
    if _CONTROLLER.search(name.lower() + message_type.lower()) and "output" in bare.split():
        return Role.COMMAND
    for words in (bare, spaced(topic)):
        if _REFERENCE.search(words):
            return Role.REFERENCE
        if _COMMAND.search(words) or "Ackermann" in message_type:
            return Role.COMMAND
    named = bare if not topic else spaced(topic)
    return (
        Role.MEASUREMENT
        if _SENSORS.match(message_type) or _MEASURED.search(named)
        else Role.UNKNOWN
    )


def likely_references(names: Iterable[str]) -> list[str]:
    """Return the topics, fields or columns that are named as a controller's setpoint is."""
    return [name for name in names if _REFERENCE.search(spaced(name))]

"""What the names and types of signals suggest: their roles, and their quantities.

What is safe to do with a signal depends on that, so only the word that the name ends on counts:
``speed_cmd`` is a speed, and ``speed_pid_output`` is unknown. What is unknown is empty.
"""

import re
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any

POSITION, VELOCITY, ACCELERATION, EFFORT = "position", "velocity", "acceleration", "effort"
"""As ros2_control names its interfaces."""

_MEANINGS = {
    word: quantity
    for quantity, words in (
        (POSITION, "position positions pos angle orientation"),
        (VELOCITY, "velocity velocities vel speed twist"),
        (ACCELERATION, "acceleration accelerations accel acc"),
        (EFFORT, "effort torque force wrench"),
    )
    for word in words.split()
}
_QUALIFIERS = {"x", "y", "z", "w", "linear", "angular", "left", "right", "data", "stamped"}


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


_QUALIFIERS |= {"cmd", "command", "commands", "controller", "measured"}
_DERIVATIVES = {POSITION: VELOCITY, VELOCITY: ACCELERATION}
_INTERFACE = re.compile(r"values\[(?:[^]]*/)?(\w+)\]$")
_JOINT = re.compile(r"(?<!transforms)\[['\"]?(?:\w+_interface\.)?([A-Za-z_][^]'\"/]*)")


def quantity_of(name: str, topic: str = "", message_type: str = "") -> str:
    """Return what a column or a field is. For such as ``data[0]``, its type or its topic tells."""
    # In brackets is a unit or a joint's name, which may be any word; or else an interface.
    bare = re.sub(r"\[[^]]*\]|\([^)]*\)", "", _INTERFACE.sub(r"\1", name))
    if words := _telling_words(bare):
        return _MEANINGS.get(words[-1], "")
    endings = (word for text in (message_type, topic) for word in _telling_words(text)[-1:])
    return next((_MEANINGS[word] for word in endings if word in _MEANINGS), "")


def _telling_words(name: str) -> list[str]:
    return [word for word in spaced(name).split() if word not in _QUALIFIERS]


def quantity_in_model(name: str, source: Mapping[str, Any]) -> str:
    """Return what a model's signal is after its derivatives, by its source or else its name."""
    quantity = quantity_of(source.get("column") or source.get("field", ""), source.get("topic", ""))
    if not quantity and not source.get("transform"):
        return quantity_of(name)
    for _ in range(source.get("transform", "").count("derivative")):
        quantity = _DERIVATIVES.get(quantity, "")
    return quantity


def joint_of(source: Mapping[str, Any]) -> str:
    """Return the joint that a signal's field names."""
    named = _JOINT.search(source.get("field", ""))
    return named[1] if named else ""

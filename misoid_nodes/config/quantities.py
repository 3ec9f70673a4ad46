"""Whether a signal is a position, a speed or an effort, where its name leaves no doubt.

What is safe to do with a signal depends on that, so only the word that the name ends on counts:
``speed_cmd`` is a speed, and ``speed_pid_output`` is unknown. What is unknown is empty.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from .guesses import spaced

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

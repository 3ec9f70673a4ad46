"""The kinds of value that a setting can have. Each reads text as well as typed values."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..signals.derived import TRANSFORMS

MOST_REFERENCES = 16


@dataclass(frozen=True)
class Kind:
    """``read`` returns the value, or raises ValueError; ``expected`` tells the user what fits."""

    read: Callable[[Any], Any]
    expected: str
    numeric: bool = False


def _number(value: Any) -> float:
    if isinstance(value, bool):
        raise ValueError
    return float(value)


def number(least: float, most: float) -> Kind:
    """Return the kind of a number in a closed range."""

    def read(value: Any) -> float:
        if not least <= _number(value) <= most:
            raise ValueError
        return _number(value)

    return Kind(read, f"a number from {least:g} to {most:g}", numeric=True)


def whole(least: int, most: int) -> Kind:
    """Return the kind of a whole number in a closed range; 1.0 and 1e3 count as whole."""

    def read(value: Any) -> int:
        if not (least <= _number(value) <= most and _number(value).is_integer()):
            raise ValueError
        return int(_number(value))

    return Kind(read, f"a whole number from {least} to {most}", numeric=True)


def choice(*words: str) -> Kind:
    """Return the kind of one of some words, in any case."""

    def read(value: Any) -> str:
        return words[words.index(str(value).strip().lower())]

    return Kind(read, " or ".join(words))


def matching(pattern: str, expected: str) -> Kind:
    """Return the kind of text of a given form."""

    def read(value: Any) -> str:
        if not isinstance(value, str) or not re.fullmatch(pattern, value.strip(), re.ASCII):
            raise ValueError
        return value.strip()

    return Kind(read, expected)


def _flag(value: Any) -> bool:
    return ["false", "true", "no", "yes", "off", "on", "0", "1"].index(str(value).lower()) % 2 == 1


def _timeout(value: Any) -> float | str:
    word = str(value).strip().lower()
    if word == "auto":
        return word
    if word in ("never", "none", "inf", ".inf", "infinity"):
        return "never"
    if not 0 < _number(value) < math.inf:
        raise ValueError
    return _number(value)


def _taps(value: Any) -> int | str:
    return "auto" if str(value).strip().lower() == "auto" else _COUNT.read(value)


def _signal(value: Any) -> str:
    """A signal in the long form becomes JSON, since a ROS parameter can hold only text."""
    return json.dumps(value) if isinstance(value, dict) else TEXT.read(value)


def _signals(value: Any) -> list[str]:
    texts = list(map(_signal, value if isinstance(value, list | tuple) else [value]))
    if not 0 < len(set(texts)) == len(texts) <= MOST_REFERENCES:
        raise ValueError
    return texts


def _transform(value: Any) -> str:
    words = [
        choice(*TRANSFORMS).read(e) for e in (value.split(",") if isinstance(value, str) else value)
    ]
    if "unwrap" in words[1:] or len(words) > 4:
        raise ValueError
    return ",".join(words)


def _factor(value: Any) -> float:
    if not 1e-50 <= abs(_number(value)) <= 1e50:
        raise ValueError
    return _number(value)


def _names(value: Any) -> list[str]:
    names = [NAME.read(each) for each in (value.split(",") if isinstance(value, str) else value)]
    if len(set(names)) < len(names) or not names:
        raise ValueError
    return names


def _links(value: Any) -> dict[str, dict[str, Any]]:
    """Each source's own settings. In a list, a name may stand alone or with those."""
    entries = value.split(",") if isinstance(value, str) else value
    pairs: list[tuple[Any, Any]] = []
    for entry in [entries] if isinstance(entries, dict) else entries:
        pairs += entry.items() if isinstance(entry, dict) else [(entry, None)]
    found = {NAME.read(name): own or {} for name, own in pairs}
    if len(found) < len(pairs) or not all(isinstance(own, dict) for own in found.values()):
        raise ValueError
    return found


_TOKEN = r"[A-Za-z_]\w{0,99}"
_COUNT = whole(1, 4096)
TAPS = Kind(_taps, f"{_COUNT.expected}, or auto", numeric=True)
FLAG = Kind(_flag, "true or false")
TIMEOUT = Kind(_timeout, "auto, never, or seconds above 0")
TEXT = matching(r".+", "text")
TEXTS = Kind(lambda value: list(map(TEXT.read, value)), "a list of texts")
NAME = matching(r"[A-Za-z]\w{0,99}", "ASCII letters, digits and _, starting with a letter")
SIGNAL = Kind(_signal, "a signal such as /odom:twist.twist.linear.x")
SIGNALS = Kind(
    _signals, f"a signal such as /pid/setpoint:data, or a list of up to {MOST_REFERENCES}"
)
TRANSFORM = Kind(_transform, f"a list of up to four of {', '.join(TRANSFORMS)}; unwrap comes first")
FACTOR = Kind(_factor, "a number other than 0", numeric=True)
NAMES = Kind(_names, "a list of different node names, such as [left, right]")
LINKS = Kind(_links, "a list of different names, such as [left, right, yaw: {delay: 2}]")
TOPIC = matching(rf"/?{_TOKEN}(/{_TOKEN})*", "a topic name such as /cmd_vel")
NAMESPACE = matching(rf"/?{_TOKEN}(/{_TOKEN})*/?", "a namespace such as /misoid")
TYPE = matching(r"[a-z]\w*/(msg/)?[A-Z]\w*", "a message type such as sensor_msgs/msg/Imu")
FIELD = matching(
    r"[A-Za-z]\w*(\[[^\[\]]+\])?(\.[A-Za-z]\w*(\[[^\[\]]+\])?)*",
    "a path such as twist.linear.x, velocity[1] or velocity[left_wheel]",
)

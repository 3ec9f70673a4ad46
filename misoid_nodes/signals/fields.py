"""Finding a number in a message by its path. Works on rclpy's messages and on rosbags'."""

import re
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import InputError, listing, suggestion

_LISTED = 16  # Entries of an unnamed array that ``numeric_paths`` goes through.
_NAME_LISTS = ("name", "names", "joint_names", "interface_names", "dof_names", "interface_groups")
_NAME_FIELDS = ("child_frame_id", "name", "key")
_ANGLES = ("roll", "pitch", "yaw")


class Field:
    """A path such as ``twist.linear.x``, ``velocity[1]``, ``velocity[left]`` or ``data[:]``.

    A word in brackets is looked up among the entries' names, in every message. A quaternion has
    ``roll``, ``pitch`` and ``yaw`` besides its own fields.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self.steps: list[tuple[str, int | str]] = [
            (name, int(key) if re.fullmatch(r"-?[0-9]+", key) else key.strip("'\" "))
            for name, key in re.findall(r"(\w+)(?:\[([^\]]+)\])?", path)
        ]
        self._many = self.steps[-1][1] == ":"
        self.indexed = any(isinstance(key, int) for _, key in self.steps)
        """Whether it picks an entry by its place, which may not mean the same in each message."""
        self.names: list[str] = []
        """The entries' names, where they come on another topic; see ``names_topic``."""

    def find(self, message: Any) -> list[float] | None:
        """Return the number, or for ``[:]`` all of them; None if the message has no such."""
        try:
            return self._numbers(self.walk(message))
        except (AttributeError, LookupError, TypeError, ValueError):
            return None

    def complaint(self, message: Any) -> str:
        """Return why ``find`` has found nothing, and what the message offers."""
        problem = "is not a number"
        try:
            self.walk(message)
        except KeyError as error:
            problem = f"names {error.args[0]!r}, which is not in the message"
        except (AttributeError, IndexError, TypeError):
            problem = "is not in the message"
        paths = list(numeric_paths(message, self.names))
        inside = [path for path in paths if path.startswith((self.path + ".", self.path + "["))]
        advice = suggestion("" if inside else self.path, inside or paths)
        return f"field {self.path!r} {problem}; {advice if paths else 'the message has no numbers'}"

    def named_path(self, message: Any) -> str:
        """Return the path with the names that its indices have in a message that has the field."""
        parts, value, outer = [], message, _outer_names(message, self.names)
        for name, key in self.steps:
            owner, value = value, _member(value, name)
            names = entry_names(owner, value, outer) if isinstance(key, int) else None
            shown = _quoted(names[key]) if names and isinstance(key, int) else key
            parts.append(name if key == "" else f"{name}[{shown}]")
            value = _entry(owner, value, key, outer)
        return ".".join(parts)

    def write(self, message: Any, number: float) -> None:
        """Set the number in one of rclpy's messages. An array of numbers grows as far as needed."""
        name, key = self.steps[-1]
        try:
            owner = self.walk(message, len(self.steps) - 1)
            old = getattr(owner, name)
            if key == "":
                setattr(owner, name, _like(old, number))
                return
            names = entry_names(owner, old, whole=False) or []
            index = key if isinstance(key, int) else names.index(key)
            while len(old) <= index:
                old.append(0)
            old[index] = _like(old[index], number)
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError, AssertionError):
            found = self.find(message)
            reason = f"field {self.path!r} cannot be set to {number:g}"
            raise InputError(reason if found else self.complaint(message)) from None

    def stamp_of(self, message: Any) -> Any:
        """Return the header's stamp, or None. On ``/tf`` it is in the field's entry."""
        owner = message
        if not hasattr(owner, "header") and self.steps[0][1] not in ("", ":"):
            owner = self.walk(message, 1)
        stamp = getattr(getattr(owner, "header", None), "stamp", None)
        return stamp if hasattr(stamp, "nanosec") else None

    def walk(self, message: Any, depth: int | None = None) -> Any:
        """Return whatever lies at the path, or at its first steps."""
        value, outer = message, _outer_names(message, self.names)
        for name, key in self.steps[:depth]:
            value = _entry(value, _member(value, name), key, outer)
        return value

    def _numbers(self, value: Any) -> list[float]:
        if self._many and not isinstance(value, str):
            return list(map(_number, value))
        return [_number(value)]


class Meanings:
    """The names that a field's indices have had. With several, it is not one signal."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._paths: dict[str, None] = {}

    def note(self, message: Any) -> None:
        """Take a message that has the field."""
        if self._field.indexed and len(self._paths) < _LISTED:
            self._paths[self._field.named_path(message)] = None

    @property
    def problem(self) -> str:
        """What is wrong and the fix, if anything is."""
        if len(self._paths) < 2:
            return ""
        return (
            f"{self._field.path} is a different entry in different messages; "
            f"name the one that you mean: {listing(self._paths)}"
        )


def _number(value: Any) -> float:
    if isinstance(value, bytes) and len(value) == 1:  # rclpy's `byte`.
        return float(value[0])
    if hasattr(value, "__len__"):
        raise TypeError
    return float(value)


def _like(old: Any, number: float) -> Any:
    if isinstance(old, bytes):
        return bytes([round(number)])
    if isinstance(old, bool):
        return number > 0.5
    _number(old)  # Raises for what is no number.
    return round(number) if isinstance(old, Integral) else float(number)


def _member(owner: Any, name: str) -> Any:
    if name in _ANGLES and _is_quaternion(owner):
        return _angle(owner, name)
    return getattr(owner, name)


def _entry(owner: Any, value: Any, key: int | str, outer: list[str]) -> Any:
    if isinstance(key, int):
        return value[key]
    if key in ("", ":"):
        return value
    names = entry_names(owner, value, outer) or []
    if key not in names:
        raise KeyError(key)
    return value[names.index(key)]


def _is_quaternion(value: Any) -> bool:
    return hasattr(value, "w") and all(hasattr(value, axis) for axis in "xyz")


def _angle(quaternion: Any, name: str) -> Any:
    """Return an angle about the fixed x, y or z axis, as in REP 103; NaN for an unset one."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    with np.errstate(all="ignore"):
        size = np.float64(x * x + y * y + z * z + w * w)
        if name == "roll":
            angle = np.arctan2(2 * (w * x + y * z), size - 2 * (x * x + y * y))
        elif name == "pitch":
            angle = np.arcsin(np.clip(2 * (w * y - z * x) / size, -1, 1))
        else:
            angle = np.arctan2(2 * (w * z + x * y), size - 2 * (y * y + z * z))
        return np.where((size > 0) & (size < np.inf), angle, np.nan)[()]


def entry_names(
    owner: Any, entries: Any, outer: Sequence[str] = (), whole: bool = True
) -> list[str] | None:
    """Return the names of an array's entries: their own, a list beside it, or else ``outer``."""
    if len(entries) and hasattr(entries[0], "time_from_start"):  # Points, which are no joints.
        return None
    for field in _NAME_FIELDS if len(entries) else ():
        if isinstance(getattr(entries[0], field, None), str):
            return [getattr(entry, field) for entry in entries]
    for names in (*(getattr(owner, field, None) for field in _NAME_LISTS), outer):
        if isinstance(names, list) and names and (len(names) == len(entries) or not whole):
            return names
    return None


def _outer_names(message: Any, given: list[str]) -> list[str]:
    """A controller's state names its joints once, for the arrays of all its parts."""
    return given or getattr(message, "joint_names", given)


def names_topic(topic: str) -> str:
    """Return the topic that names this one's entries, as with ros2_control's introspection."""
    return topic.removesuffix("values") + "names" if topic.endswith("/values") else ""


def listed_names(message: Any) -> list[str]:
    """Return the names in a message of such a topic."""
    lists = (getattr(message, field, None) for field in (*_NAME_LISTS, "keys"))
    return next((each for each in lists if isinstance(each, list)), [])


def _quoted(name: str) -> str:
    return f"'{name}'" if re.fullmatch(r"-?[0-9]+", name) else name


def numeric_paths(message: Any, names: Sequence[str] = ()) -> Iterator[str]:
    """Yield the paths of a message's numbers, but for its header and its long arrays.

    ``names`` are those that come on another topic.
    """
    return _paths(message, "", _outer_names(message, list(names)))


def _paths(message: Any, prefix: str, outer: list[str]) -> Iterator[str]:
    for name in members(message):
        value = getattr(message, name)
        if name in ("header", "layout") or name.endswith("covariance") or isinstance(value, str):
            continue
        if not hasattr(value, "__len__") or isinstance(value, bytes):
            yield from _leaves(value, prefix + name, outer)
            continue
        names = entry_names(message, value, outer)
        if names and all(names) and len(set(names)) == len(names):
            keys = list(map(_quoted, names))
        else:
            keys = list(map(str, range(len(value)))) if len(value) <= _LISTED else []
        for key, entry in zip(keys, value, strict=False):
            yield from _leaves(entry, f"{prefix}{name}[{key}]", outer)
    if _is_quaternion(message):
        yield from (prefix + name for name in _ANGLES)


def _leaves(value: Any, path: str, outer: list[str]) -> Iterator[str]:
    if isinstance(value, bytes) or (hasattr(value, "__float__") and not isinstance(value, str)):
        yield path
    else:
        yield from _paths(value, path + ".", outer)


def members(message: Any) -> list[str]:
    """Return the names of a message's fields; none for what is no message."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [
        name
        for name in getattr(message, "__dataclass_fields__", ())
        if not name.isupper() and not name.startswith(("__", "structure_needs"))
    ]


def header_stamp(message: Any, field: Field | None = None) -> int | None:
    """Return a message's stamp in nanoseconds, if it has one."""
    stamp = (field or _WHOLE).stamp_of(message)
    return None if stamp is None else int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)


_WHOLE = Field("header")

"""Finding a number in a message by its path. Works on rclpy's messages and on rosbags'."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from ..errors import InputError, suggestion

_LISTED = 16  # Entries of an array that ``numeric_paths`` goes through.


class Field:
    """A path such as ``twist.linear.x``, ``velocity[1]``, ``velocity[left]`` or ``data[:]``.

    A word in brackets is looked up in the ``name`` array beside the field, in every message.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self._steps: list[tuple[str, int | str]] = [
            (name, int(key) if re.fullmatch(r"-?[0-9]+", key) else key.strip("'\" "))
            for name, key in re.findall(r"(\w+)(?:\[([^\]]+)\])?", path)
        ]
        self._many = self._steps[-1][1] == ":"

    def read(self, message: Any) -> list[float]:
        """Return the number, or for ``[:]`` all of them."""
        value = message
        try:
            for name, key in self._steps:
                owner, value = value, getattr(value, name)
                if isinstance(key, int):
                    value = value[key]
                elif key not in ("", ":"):
                    value = value[list(owner.name).index(key)]
            if isinstance(value, str):
                raise TypeError
            if self._many:
                return list(map(float, value))
            if not hasattr(value, "__len__"):
                return [float(value)]
            raise TypeError
        except (AttributeError, IndexError):
            problem = "is not in the message"
        except (TypeError, ValueError):
            problem = (
                "is not a number"
                if not isinstance(key, str) or key in ("", ":")
                else (f"names {key!r}, which is not in the message")
            )
        paths = list(numeric_paths(message))
        inside = [path for path in paths if path.startswith((self.path + ".", self.path + "["))]
        advice = suggestion("" if inside else self.path, inside or paths)
        raise InputError(
            f"field {self.path!r} {problem}; {advice if paths else 'the message has no numbers'}"
        )


def numeric_paths(message: Any, prefix: str = "") -> Iterator[str]:
    """Yield the paths of a message's numbers, but for its header and its long arrays."""
    for name in _members(message):
        value = getattr(message, name)
        if name in ("header", "layout") or name.endswith("covariance") or isinstance(value, str):
            continue
        if not hasattr(value, "__len__"):
            yield from _leaves(value, prefix + name)
            continue
        names = getattr(message, "name", None)
        named = isinstance(names, list) and len(names) == len(value)
        if named or len(value) <= _LISTED:
            for key, entry in zip(names if named else range(len(value)), value, strict=True):  # type: ignore[arg-type]
                yield from _leaves(entry, f"{prefix}{name}[{key}]")


def _leaves(value: Any, path: str) -> Iterator[str]:
    if hasattr(value, "__float__"):
        yield path
    else:
        yield from numeric_paths(value, path + ".")


def _members(message: Any) -> list[str]:
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [
        name
        for name in getattr(message, "__dataclass_fields__", ())
        if not name.isupper() and not name.startswith(("__", "structure_needs"))
    ]


def header_stamp(message: Any) -> int | None:
    """Return a message's header stamp in nanoseconds, if it has one."""
    try:
        stamp = message.header.stamp
        return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)
    except AttributeError:
        return None

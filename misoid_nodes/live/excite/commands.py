"""Writing a test signal into a message of any type, and reading what a message commands."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import yaml

from ...estimation.arrays import Floats
from ...signals.excitation import Limiter
from ...signals.fields import Field, members

_NO_COMMANDS = ("header", "layout", "covariance", "time_from_start")


def with_values(
    base: Any, fields: Sequence[Field], values: Floats, limiter: Limiter, exact: Floats
) -> Any:
    """Return a copy of a message with values that rounding does not take out of their bounds.

    The ``exact`` ones are never moved for a float32's sake. The stamp is 0, which to ros2_control
    means now. A controller takes a command's age from any other, and our clock may not be its own.
    """
    message = copy.deepcopy(base)
    if stamp := getattr(getattr(message, "header", None), "stamp", None):
        stamp.sec = stamp.nanosec = 0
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


def plain(value: Any) -> Any:
    """Return what a message commands, as nested dictionaries and lists."""
    if names := members(value):
        return {name: plain(getattr(value, name)) for name in names if name not in _NO_COMMANDS}
    if isinstance(value, bytes):  # rclpy's `byte`.
        return value[0]
    if isinstance(value, np.generic):
        return value.item()
    return (
        list(map(plain, value))
        if hasattr(value, "__len__") and not isinstance(value, str)
        else value
    )


def leaves(value: Any, path: str = "") -> dict[str, Any]:
    """Return all that is in nested dictionaries and lists, by paths such as ``a.b[0]``."""
    if isinstance(value, dict):
        parts = [leaves(each, f"{path}.{name}".lstrip(".")) for name, each in value.items()]
    elif isinstance(value, list):
        parts = [leaves(each, f"{path}[{index}]") for index, each in enumerate(value)]
    else:
        return {path: value}
    return {name: each for part in parts for name, each in part.items()}


def numbers_of(message: Any) -> dict[str, float]:
    """Return the numbers that a message commands, by their paths."""
    return {
        path: each for path, each in leaves(plain(message)).items() if not isinstance(each, str)
    }


def as_yaml(message: Any) -> str:
    """Return what a message commands, on one line."""
    return yaml.safe_dump(
        plain(message), default_flow_style=True, sort_keys=False, width=1e9
    ).strip()

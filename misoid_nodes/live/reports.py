"""What the nodes publish for their users every second, as plain values.

The files of ``misoid_msgs`` say what each field means.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..model.model import InputModel
from .health import Problem


@dataclass(frozen=True)
class FleetReport:
    """A ``FleetModel`` message: the part of one output's model that belongs to no input."""

    name: str
    outputs: Sequence[str]
    carrier: str
    node: str
    nodes: Sequence[str]
    method: str
    sample_time: float
    source: Mapping[str, Any]
    topic: str
    doubt: str
    clock_offset: float
    output_rate: float
    silence: float
    samples: int
    offered: int
    fresh: int
    unrefined: int
    reasons: Sequence[str]
    counts: Sequence[int]
    outliers: int
    incomplete: int
    dropped: int
    level: float
    noise: float
    fit: float
    recent_error: float
    warnings: Sequence[str]
    failure: str
    alarm: str
    alarm_ready: bool
    alarm_time: float
    alarm_input: str
    alarm_rivals: Sequence[str]
    alarm_ratio: float
    alarm_sensor: str
    paused: bool
    revision: int
    finished: bool


@dataclass(frozen=True)
class InputReport:
    """An ``InputModel`` message: one input's filter, and where in the fleet it is learned."""

    stamp: int
    name: str
    node: str
    index: int
    carried: int
    baseline: float
    samples: int
    revision: int
    finished: bool
    model: InputModel


class Status(NamedTuple):
    """One entry of ``/diagnostics``. ``namespace`` is that of the node's output."""

    namespace: str
    node: str
    level: int
    message: str
    values: dict[str, str]
    problems: tuple[str, ...] = ()
    """Those that ``message`` is made of, one by one."""


class Report(NamedTuple):
    """All that one worker has to say. Only the one that leads its ``output`` has a ``fleet``."""

    output: str
    inputs: Sequence[InputReport]
    fleet: FleetReport | None
    status: Status
    problems: Sequence[Problem]


def or_nan(value: float | None) -> float:
    """Return a number that may be unknown, as a message holds it."""
    return math.nan if value is None else float(value)


def or_none(value: float) -> float | None:
    """Undo ``or_nan``."""
    return value if math.isfinite(value) else None

"""What an excitation is to do: where each number starts, rests and ends, and that in words."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import yaml

from ..arrays import Flags, Floats
from ..config.names import ACCELERATION, EFFORT, POSITION, VELOCITY
from ..errors import InputError, listing
from ..report.terminal import table
from ..signals.excitation import Excitation, Limiter, longest_step
from ..signals.fields import Field, members

ENDING_AT_ZERO = (VELOCITY, ACCELERATION, EFFORT)
_NO_COMMANDS = ("header", "layout", "covariance", "time_from_start")


class Watch(NamedTuple):
    """A signal, and the bounds that it must stay within."""

    topic: str
    field: str
    least: float
    most: float


@dataclass(frozen=True)
class Options:
    """All that ``misoid excite`` was told. The arrays have an entry for each field."""

    topic: str
    type: str
    fields: Sequence[str]
    joints: Sequence[str]
    """If the fields are the positions of a trajectory, their names."""
    others: Any
    """Values of the message's other fields, as nested dictionaries."""
    excitation: Excitation
    """What is added to the rest, or to the topic that is passed through."""
    start: Floats
    """NaN where it was not given, as are ``rest`` and ``stop``."""
    rest: Floats
    stop: Floats
    least: Floats
    most: Floats
    slew: Floats
    through: str
    watches: Sequence[Watch]
    timeout: float
    shared: bool

    def limiter(self, start: Floats) -> Limiter:
        """Return the limits, for fields that start from these values."""
        return Limiter(start, self.least, self.most, self.slew)

    def names(self, which: Flags) -> str:
        """Return some of the fields, or of the joints."""
        return listing(np.array(self.joints or self.fields)[which].tolist())


class Entry(NamedTuple):
    """One number of the message. Its joint and its quantity are empty if they are not known."""

    joint: str
    quantity: str
    present: float
    """What the robot is at; NaN if that cannot be read."""
    last: float | None
    """Its value in the last message; None if it is moved, or stays as it was passed on."""


class Target(NamedTuple):
    """A command topic's message, with each of its numbers by its path."""

    type: str
    message: Any
    moved: Sequence[str]
    """The path of each field."""
    entries: Mapping[str, Entry]


class Levels(NamedTuple):
    """Where each field starts, what it moves about, and where it ends."""

    start: Floats
    rest: Floats
    stop: Floats


def levels(options: Options, quantities: Sequence[str], present: Floats) -> Levels:
    """Fill in what was not given. A speed or an effort ends at 0, and a position at its rest."""
    is_position, to_zero = np.isin(quantities, POSITION), np.isin(quantities, ENDING_AT_ZERO)
    start, rest, stop = _or(options.start, present), options.rest, options.stop
    if (unknown := ~is_position & ~to_zero & np.isnan(stop)).any():
        raise InputError(
            f"cannot tell whether {options.names(unknown)} is a speed, an effort or a position, so "
            "give --stop: 0 for a speed or an effort, and for a position where it is now"
        )
    if (unread := is_position & np.isnan(start)).any():
        raise InputError(
            f"cannot read where {options.names(unread)} is, so it could jump; start the joint "
            "state broadcaster, or give --start"
        )
    rest = _or(rest, np.select([is_position, to_zero], [start, 0.0], stop))
    stop = _or(stop, np.where(is_position, rest, 0.0))
    start = np.where(is_position, start, np.clip(_or(start, stop), options.least, options.most))
    for name, values in {"rest": rest, "stop": stop, "start": start}.items():
        if (outside := (values < options.least) | (values > options.most)).any():
            raise InputError(
                f"--{name} must lie between --min and --max, since it is published; for "
                f"{options.names(outside)} it is {values[outside][0]:.4g}"
            )
    far = np.maximum(np.abs(rest - start), np.abs(stop - rest)) > options.excitation.amplitudes
    if (jumps := is_position & far & np.isinf(options.slew)).any():
        raise InputError(f"{options.names(jumps)} would jump to --rest or to --stop; give --slew")
    return Levels(start, rest, stop)


def _or(values: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(values), others, values)


def plan_lines(
    options: Options, target: Target, found: Levels, guided: bool, simulated: bool
) -> Iterator[str]:
    """Yield the plan in words, given whether verdicts and ``/clock`` are followed."""
    excitation = options.excitation
    amplitudes = ",".join(f"{each:g}" for each in excitation.amplitudes)
    added = f", adding up to {amplitudes} to {options.through}" if options.through else ""
    yield f"Plan: {excitation.kind} on {options.topic} ({target.type}){added},"
    time = f"{'at most ' * guided}{excitation.duration:g} s{' of simulated time' * simulated}"
    yield f"at {excitation.rate:g} Hz for {time}."
    reach = math.inf if options.through else excitation.amplitudes  # Anything may be passed on.
    ends = [np.clip(found.rest + side * reach, options.least, options.most) for side in (-1, 1)]
    columns = np.array([found.start, found.rest, *ends, options.slew, found.stop])
    numbers = dict(zip(target.moved, columns.T, strict=True))
    rows = [
        ["field", "is", "start", "rest", "least", "most", "most change per second", "last value"]
    ]
    for path, entry in target.entries.items():
        if path in numbers:
            cells = [f"{each:.4g}" if math.isfinite(each) else "no limit" for each in numbers[path]]
        else:
            last = "as passed on" if entry.last is None else f"{entry.last:.4g}"
            cells = ["passed on" if options.through else last, *"----", last]
        rows.append([path, " ".join(filter(None, [entry.joint, entry.quantity])) or "?", *cells])
    yield table(rows)
    if excitation.kind == "mixed":
        longest = longest_step(excitation.hold, excitation.duration, guided)
        yield f"A step lasts from {excitation.hold:g} to {longest:.3g} s; leave room for that."
    for watch in options.watches:
        yield f"Stops if {watch.topic}:{watch.field} leaves {watch.least:g} to {watch.most:g}."
    yield "This is no safety device. The robot needs its own command timeout and stop button."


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

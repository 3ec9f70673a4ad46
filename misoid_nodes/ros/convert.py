"""Between the cores' plain values and ROS messages."""

import json
import math
from array import array
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cache, partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from misoid_msgs import msg

from ..identification.curve import Curve, checked_curve
from ..live import topics
from ..live.reports import FleetReport, InputReport, Status, or_nan, or_none
from ..model.model import Check, InputModel, curve_keys
from ..protocol.messages import Answer, Error, Message, Prediction, Reply, Request, Round, Step
from ..signals.fields import header_stamp

_PLAIN = {kind.__name__: kind for kind in (Round, Prediction, Error, Step, Reply, Request, Answer)}
_PLACE = [each.name for each in fields(InputReport) if each.name not in ("stamp", "model")]
_OURS, _PROBLEM = "misoid: ", "problem"
_Codec = tuple[Callable[[Any], Any], Callable[[Any], Any]]


def _sequence(code: str, dtype: type) -> _Codec:
    # rclpy takes an array.array as it is, and checks any other sequence element by element.
    return (
        lambda values: array(code, np.asarray(values, dtype).tobytes()),
        partial(np.frombuffer, dtype=dtype),
    )


_CODECS: dict[str, _Codec] = {
    "sequence<double>": _sequence("d", np.float64),
    "sequence<float>": _sequence("f", np.float32),
    "sequence<int64>": _sequence("q", np.int64),
    "sequence<uint8>": _sequence("B", np.uint8),
    "sequence<boolean>": (np.ndarray.tolist, partial(np.array, dtype=bool)),
    "sequence<string>": (list, tuple),
    "int64": (int, int),
    "double": (float, float),
    "boolean": (bool, bool),
    "string": (str, str),
}
doubles = _CODECS["sequence<double>"][0]


@cache
def _layout(name: str) -> list[tuple[str, _Codec]]:
    types = getattr(msg, name).get_fields_and_field_types()
    return [(f.name, _CODECS.get(types[f.name], (_encode, from_ros))) for f in fields(_PLAIN[name])]


def _encode(plain: Any) -> Any:
    name = type(plain).__name__
    return getattr(msg, name)(**{key: to(getattr(plain, key)) for key, (to, _) in _layout(name)})


def to_ros(plain: Message, period: int) -> Any:
    """Return the ROS message of the same name; ``period`` is the grid's, in nanoseconds."""
    message = _encode(plain)
    if isinstance(plain, Prediction | Error):
        set_stamp(message, (plain.start + len(plain.values)) * period)
        message.value = float(plain.values[-1]) if len(plain.values) else math.nan
    return message


def from_ros(message: Any) -> Any:
    """Return the plain value of the same name."""
    name = type(message).__name__
    return _PLAIN[name](*(back(getattr(message, key)) for key, (_, back) in _layout(name)))


def set_stamp(message: Any, nanoseconds: int) -> None:
    """Set a message's header stamp."""
    seconds, rest = divmod(int(nanoseconds), 1_000_000_000)
    message.header.stamp.sec, message.header.stamp.nanosec = seconds % 2**31, rest


def status_to_ros(status: Status) -> Any:
    """Return an entry of ``/diagnostics``."""
    pairs = [*status.values.items(), *((_PROBLEM, text) for text in status.problems)]
    return DiagnosticStatus(
        level=bytes([status.level]),
        name=_OURS + topics.within(status.namespace, status.node),
        hardware_id=status.namespace,
        message=status.message,
        values=[KeyValue(key=key, value=value) for key, value in pairs],
    )


def status_from_ros(message: Any) -> Status | None:
    """Undo ``status_to_ros``; None for an entry that is not misoid's."""
    if not message.name.startswith(_OURS):
        return None
    values = {each.key: each.value for each in message.values if each.key != _PROBLEM}
    problems = tuple(each.value for each in message.values if each.key == _PROBLEM)
    node, level = message.name.rsplit("/")[-1], ord(message.level)
    return Status(message.hardware_id, node, level, message.message, values, problems)


def fleet_to_ros(report: FleetReport, stamp: int) -> Any:
    """Return a ``FleetModel`` message."""
    message = msg.FleetModel(**vars(report) | {"source": json.dumps(report.source)})
    set_stamp(message, stamp)
    return message


def fleet_from_ros(message: Any) -> FleetReport:
    """Undo ``fleet_to_ros``."""
    values = {field.name: getattr(message, field.name) for field in fields(FleetReport)}
    return FleetReport(**values | {"source": _source_from_ros(message.source)})


def input_to_ros(report: InputReport, sample_time: float) -> Any:
    """Return an ``InputModel`` message."""
    model = report.model
    message = msg.InputModel(
        **{key: getattr(report, key) for key in _PLACE},
        verdict=model.verdict or "",
        advice=model.advice or "",
        gain=model.gain,
        gain_stderr=or_nan(model.gain_stderr),
        dead_time=or_nan(model.dead_samples) * sample_time,
        delay=model.delay,
        coefficients=doubles(model.coefficients),
        stderr=doubles([] if model.stderr is None else model.stderr),
        step_stderr=doubles([] if model.step_stderr is None else model.step_stderr),
        feedback=bool(model.feedback),
        activity=or_nan(model.activity),
        source=json.dumps(model.source),
        spectrum_stderr=doubles([] if model.spectrum_stderr is None else model.spectrum_stderr),
        automatic=model.automatic,
        instrumented=model.instrumented,
        slope=model.slope,
        slope_stderr=or_nan(model.slope_stderr),
        dead_band=doubles(model.dead_band or ()),
        direct=model.direct,
        lateness=float(model.lateness),
        integrators=model.integrators,
        gain_unit=model.gain_unit,
        known_range=doubles(np.ravel(model.known_range or ())),
        known_until=or_nan(model.known_until),
        step_duration=or_nan(model.step_duration),
        known_band=doubles(model.known_band or ()),
        checks=[msg.Check(**vars(check)) for check in model.checks],
        curve=_curve_to_ros(model.curve, model.curve_text) if model.curve else msg.Curve(),
    )
    set_stamp(message, report.stamp)
    return message


def _curve_to_ros(curve: Curve, description: str) -> Any:
    keys = curve_keys(curve)
    value = float(keys.pop("value"))
    arrays = {key: doubles(np.ravel(each)) for key, each in keys.items() if each is not None}
    return msg.Curve(description=description, value=value, **arrays)


def _curve_from_ros(message: Any) -> Curve | None:
    arrays = (message.knees, message.slopes, message.covariance, message.seen)
    knees, slopes, covariance, seen = map(np.array, arrays)
    try:
        return checked_curve(knees, slopes, message.value, covariance, seen)
    except ValueError:  # As for the empty one of an input that has none.
        return None


def input_from_ros(message: Any, sample_time: float) -> InputReport:
    """Undo ``input_to_ros``."""
    dead_samples, activity = or_none(message.dead_time / sample_time), or_none(message.activity)
    ends = message.known_range
    model = InputModel(
        coefficients=np.array(message.coefficients),
        delay=message.delay,
        stderr=np.array(message.stderr) if len(message.stderr) else None,
        step_stderr=np.array(message.step_stderr) if len(message.step_stderr) else None,
        dead_samples=None if dead_samples is None else round(dead_samples),
        verdict=message.verdict or None,
        advice=message.advice or None,
        feedback=None if activity is None else message.feedback,
        activity=activity,
        source=_source_from_ros(message.source),
        spectrum_stderr=np.array(message.spectrum_stderr) if len(message.spectrum_stderr) else None,
        automatic=message.automatic,
        instrumented=message.instrumented,
        direct=message.direct,
        lateness=message.lateness,
        integrators=message.integrators,
        gain_unit=message.gain_unit,
        known_range=tuple(zip(ends[::2], ends[1::2], strict=False)) or None,
        known_until=or_none(message.known_until),
        step_duration=or_none(message.step_duration),
        known_band=tuple(message.known_band) if len(message.known_band) == 2 else None,
        checks=tuple(Check(e.name, e.statistic, e.threshold, e.passed) for e in message.checks),
        curve=_curve_from_ros(message.curve),
    )
    place = {key: getattr(message, key) for key in _PLACE}
    return InputReport(header_stamp(message) or 0, model=model, **place)


def _source_from_ros(text: str) -> Mapping[str, Any]:
    """Return a signal's settings from their JSON; nothing if that is malformed."""
    try:
        return dict(json.loads(text))
    except (TypeError, ValueError):
        return {}

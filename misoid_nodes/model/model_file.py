"""The model file: JSON, versioned by its ``format`` key. A format only ever gains keys."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..config import schema
from ..config.fleet import check_loops
from ..errors import InputError
from ..files import read_bytes
from ..identification.curve import Curve, Range, checked_curve
from ..identification.responses import FREQUENCIES

FORMAT = 6
"""2 brought curves, and 3 networks, which have ``outputs``. From 4, a file may be either. In 5, an
input has a ``lateness``, and in 6 an output has ``integrators``. An older release would tune either
wrongly."""
_LARGEST = 1e130  # Beyond any ratio of signals, and small enough to be squared.
_NEVER_NEGATIVE: tuple[str, ...] = (
    "noise",
    "activity",
    "samples",
    "dead_samples",
    "known_until",
    "known_band",
)
_NEVER_NEGATIVE += ("horizon", "sensor_noise")


def encode(document: Mapping[str, Any]) -> str:
    """Return the text of a file with these keys."""
    return json.dumps(plain_json(document), indent=1) + "\n"


def plain_json(value: Any) -> Any:
    """Return a value in JSON's own types, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read(path: Path) -> dict[str, Any]:
    """Return the checked fields of a model or a network. Its parts are dictionaries of fields."""
    try:
        document = json.loads(read_bytes(path, 500_000_000))
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not a model file, since it is not JSON ({error})") from None
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: not a model file; write one with `misoid fit --save`")
    if version > FORMAT:
        raise InputError(
            f"{path}: model format {version} is from a newer version of misoid, "
            f"and this one reads up to {FORMAT}; upgrade misoid"
        )
    try:
        return (_read_network if "outputs" in document else _read_model)(document)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: the model is damaged ({error}); save it again") from None


def _get(entry: Any, key: str, kind: type) -> Any:
    """Return an optional key's value, which must be of this kind."""
    if not isinstance(entry, dict):
        raise TypeError(f"expected an object that holds {key}")
    value = entry.get(key)
    value = float(value) if kind is float and type(value) is int else value
    if value is not None and (type(value) is not kind or plain_json(value) != value):
        raise TypeError(f"{key}: got {value!r:.40}")
    if value is not None and kind in (int, float) and key not in ("statistic", "threshold"):
        _check_size(key, np.array(value, float))
    return value


def _check_size(key: str, values: Floats) -> Floats:
    """Refuse a spread or a count below 0, and numbers that arithmetic would overflow on."""
    least = 0 if key.endswith("stderr") or key in _NEVER_NEGATIVE else -_LARGEST
    if ((values < least) | (values > _LARGEST)).any():
        raise ValueError(f"{key}: expected numbers from {least:g} to {_LARGEST:g}")
    return values


def _numbers(entry: Any, key: str, length: int | None = None) -> Floats | None:
    values = _get(entry, key, list)
    if values is None or (length and None in values):
        return None
    if length not in (None, len(values)) or not all(type(each) in (int, float) for each in values):
        raise ValueError(f"{key}: expected {length or 'only'} numbers")
    return _check_size(key, np.array(values, float))


def _range(entry: Any, key: str) -> Range | None:
    pairs = _get(entry, key, list)
    if not pairs:
        return None
    ends = _check_size(key, np.array(pairs, float))
    if ends.shape != (len(pairs), 2) or not (np.diff(ends.ravel()) >= 0).all():
        raise ValueError(f"{key}: expected rising pairs of numbers")
    return tuple(map(tuple, ends.tolist()))


def _source(entry: Any, key: str) -> dict[str, Any]:
    source = _get(entry, key, dict) or {}
    for text in source.keys() & {"topic", "field", "column", "transform"}:
        if not isinstance(source[text], str):
            raise TypeError(f"{key}: expected text as its {text}")
    return source


def _read_check(entry: Any) -> tuple[str, float, float, bool]:
    statistic, threshold = (_get(entry, key, float) for key in ("statistic", "threshold"))
    return (
        _get(entry, "name", str) or "",
        math.inf if statistic is None else statistic,
        math.inf if threshold is None else threshold,
        bool(_get(entry, "passed", bool)),
    )


def _read_curve(entry: Any) -> Curve | None:
    if entry is None:
        return None
    knees, slopes, covariance, seen = (
        _check_size(key, np.array(_get(entry, key, list) or [], float).ravel())
        for key in ("knees", "slopes", "covariance", "seen")
    )
    return checked_curve(knees, slopes, _get(entry, "value", float), covariance, seen)


def _read_input(entry: Any) -> dict[str, Any]:
    coefficients = _numbers(entry, "coefficients")
    if coefficients is None or not len(coefficients):
        raise ValueError("coefficients: missing")
    band = _numbers(entry, "known_band", 2)
    return dict(
        coefficients=coefficients,
        delay=schema.FILTER["delay"].read(entry.get("delay", 0), "delay"),
        stderr=_numbers(entry, "stderr", len(coefficients)),
        step_stderr=_numbers(entry, "step_stderr", len(coefficients)),
        dead_samples=_get(entry, "dead_samples", int),
        verdict=_get(entry, "verdict", str),
        advice=_get(entry, "advice", str),
        feedback=_get(entry, "feedback", bool),
        activity=_get(entry, "activity", float),
        source=_source(entry, "source"),
        spectrum_stderr=_numbers(entry, "spectrum_stderr", len(FREQUENCIES)),
        known_range=_range(entry, "known_range"),
        known_until=_get(entry, "known_until", float),
        step_duration=_get(entry, "step_duration", float),
        known_band=None if band is None else tuple(band.tolist()),
        checks=[_read_check(each) for each in _get(entry, "checks", list) or ()],
        curve=_read_curve(_get(entry, "curve", dict)),
        automatic=_get(entry, "automatic", bool) or False,
        instrumented=_get(entry, "instrumented", bool) or False,
        direct=_get(entry, "direct", bool) or False,
        lateness=_get(entry, "lateness", float) or 0.0,
        gain_unit=_get(entry, "gain_unit", str) or "",
    )


def _read_model(document: dict[str, Any]) -> dict[str, Any]:
    inputs, sample_time = _get(document, "inputs", dict), _get(document, "sample_time", float)
    fit, dropped = _get(document, "fit", dict) or {}, _get(document, "dropped", dict) or {}
    if not inputs:
        raise ValueError("inputs: missing")
    if sample_time is not None and not 1e-9 <= sample_time <= 1e9:
        raise ValueError(f"sample_time: got {sample_time}")
    if (integrators := _get(document, "integrators", int) or 0) not in (0, 1, 2):
        raise ValueError(f"integrators: got {integrators}")
    return dict(
        inputs={name: _read_input(e) | {"integrators": integrators} for name, e in inputs.items()},
        horizon=_get(document, "horizon", float),
        sensor_noise=_get(document, "sensor_noise", float),
        offset=_get(document, "offset", float) or 0.0,
        sample_time=sample_time,
        method=_get(document, "method", str),
        samples=_get(document, "samples", int),
        fit={key: _get(fit, key, float) for key in fit},
        noise=_get(document, "noise", float),
        outliers=_get(document, "outliers", int),
        dropped={key: _get(dropped, key, int) or 0 for key in dropped},
        warnings=tuple(map(str, _get(document, "warnings", list) or ())),
        output=_get(document, "output", str),
        output_source=_source(document, "output_source"),
    )


def _read_network(document: dict[str, Any]) -> dict[str, Any]:
    outputs = {n: _read_model(e) for n, e in (_get(document, "outputs", dict) or {}).items()}
    if len({model["sample_time"] for model in outputs.values()}) != 1:
        raise ValueError("outputs: expected one or more, with one sample_time")
    check_loops({n: {k: e["delay"] for k, e in m["inputs"].items()} for n, m in outputs.items()})
    fits = _get(document, "fit", dict) or {}
    return dict(
        outputs=outputs,
        fit={n: {k: _get(fits[n], k, float) for k in _get(fits, n, dict) or ()} for n in fits},
        warnings=tuple(map(str, _get(document, "warnings", list) or ())),
        order=tuple(map(str, _get(document, "inputs", list) or ())),
    )

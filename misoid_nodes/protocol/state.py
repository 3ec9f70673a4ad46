"""What a checkpoint holds, key by key.

The keys on the left of each table are the stored format. The names on the right are attributes,
and may be renamed freely. A new key needs a value for older files: see ``migrations``.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ..estimation.recursion import Bank
from ..identification.basis import Directions
from ..identification.curve import Curve
from ..identification.diagnostics import Evidence
from ..identification.learner import Stack
from ..identification.window import Contents, Past, Rows
from ..monitoring.alarm import Alarm, Change
from ..monitoring.comparison import ROWS, Stretch, stacked
from .core import Core

Arrays: TypeAlias = "dict[str, Any]"

_CORE = {"generation": "generation", "subject": "subject"}
_LEDGER = {"ledger/offered": "offered", "ledger/dropped": "dropped"}
_COMBINER = {
    "combiner/samples": "samples",
    "combiner/level": "level",
    "combiner/level_samples": "level_samples",
    "combiner/noise": "noise",
}
_ERROR_POWERS = "combiner/error_powers"
_WATCHED = "alarm/inputs"
_STRETCHES = {
    f"alarm/stretches/{name}": name
    for name in ("output", "errors", "levels", "transients", "gains")
}
_CHANGE = {f"alarm/{name}": name for name in ("time", "level", "input", "ratio", "rivals")}
_COORDINATOR = {"output/spread": "spread", "output/whitener": "whitener"}
_OUTPUT_COUNTS = {"output/folded": "folded", "output/lost": "lost"}
_OUTPUT_ROWS = {
    "output/rows": "numbers",
    "output/times": "times",
    "output/values": "output",
    "output/faults": "faults",
}
_LEARNER = {"filters/samples": "samples"}
# The keys below follow "filters/<number>/", once for each stack of filters.
_STACK = {"centre": "centre", "taped_until": "taped_until"}
_BANK = {"coefficients": "coefficients", "covariance": "covariance"}
_GROUP = {"refined": "start", "swing": "swing", "tallies": "tallies"}
_PAST = {
    "past/scatter": "scatter",
    "past/stiffness": "stiffness",
    "past/inflation": "inflation",
    "past/mean": "mean",
    "past/replicas": "replicas",
    "past/samples": "samples",
    "past/activity": "activity",
    "past/extent": "extent",
    "past/tallies": "tallies",
}
_WINDOW = {"window/series": "series", "window/rows": "rows", "window/positions": "positions"}
_EVIDENCE = {
    "evidence/stderr": "stderr",
    "evidence/step_stderr": "step_stderr",
    "evidence/spectrum_stderr": "spectrum_stderr",
    "evidence/rank": "rank",
    "evidence/inflation": "inflation",
    "evidence/contribution": "contribution",
    "evidence/uncertainty": "uncertainty",
    "evidence/truncated": "truncated",
    "evidence/feedback": "feedback",
    "evidence/activity": "activity",
    "evidence/samples_per_parameter": "samples_per_parameter",
    "evidence/unsettled": "unsettled",
    "evidence/distortion": "distortion",
    "evidence/curable": "curable",
    "evidence/curve_covariance": "curve_covariance",
    "evidence/change": "change",
    "evidence/strayed": "strayed",
    "evidence/even": "even",
    "evidence/hidden": "hidden",
    "evidence/horizon": "horizon",
    "evidence/output_spread": "output_spread",
    "evidence/unexplained": "unexplained",
    "evidence/instrumented": "instrumented",
}
# With automatic taps. The recursion's basis is stored only while it is not refinement's.
_BASIS = {f"basis/{name}": name for name in ("columns", "genuine", "doubts", "ridge")}
_RECURSION_BASIS = {f"recursion/{key}": name for key, name in _BASIS.items()}
_SHAPING = {
    "shape/dead_time": "dead_time",
    "shape/movement": "shaped_on",
    "shape/past_movement": "folded_movement",
    "shape/strained": "strained",
}
# With a curve. Each of the three has the keys "knees", "slopes" and "value" below its own.
_BENDING = {"curve/noise": "noise"}
_CURVES = {"curve/refined": "curve", "curve/anchor": "anchor"}
_RECURSION_CURVE = {"curve/recursion": "curve"}


class Unusable(Exception):
    """The checkpoint cannot be resumed from; the message says why."""


def capture(core: Core) -> Arrays:
    """Return all that a core needs to go on after a restart."""
    arrays = _stored(core, _CORE)
    if core.combiner is not None:
        arrays |= {"paused": core.paused, _ERROR_POWERS: np.array(core.combiner.monitor.history)}
        arrays |= _stored(core.combiner, _COMBINER) | _stored(core.ledger, _LEDGER)
        arrays |= _capture_alarm(core.combiner.alarm)
    if core.coordinator is not None:
        window = core.coordinator.window
        arrays |= _stored(core.coordinator, _COORDINATOR)
        arrays |= _stored(window, _OUTPUT_COUNTS) | _stored(window.rows, _OUTPUT_ROWS)
    if core.learner is not None:
        arrays |= _stored(core.learner, _LEARNER)
        for number, stack in enumerate(core.learner.stacks):
            arrays |= {f"filters/{number}/{k}": each for k, each in _capture_stack(stack).items()}
    return arrays


def restore(core: Core, arrays: Arrays) -> None:
    """Give a new core what ``capture`` returned, or raise ``Unusable``."""
    subject = core.subject
    _assign(core, _CORE, arrays)
    core.subject = subject or core.subject
    if core.combiner is not None:
        core.paused = core.rules.paused or value_of(arrays, "paused", False)
        core.combiner.monitor.history.extend(value_of(arrays, _ERROR_POWERS, np.empty(0)).tolist())
        _assign(core.combiner, _COMBINER, arrays)
        _assign(core.ledger, _LEDGER, arrays)
        _restore_alarm(core.combiner.alarm, arrays)
    if core.coordinator is not None:
        window = core.coordinator.window
        core.coordinator.whitener = np.empty(0)  # It may have any length.
        _assign(core.coordinator, _COORDINATOR, arrays)
        _assign(window, _OUTPUT_COUNTS, arrays)
        window.fill(Rows(**_values(window.rows, _OUTPUT_ROWS, arrays)))
        core.coordinator.hurry = True
    if core.learner is not None:
        _assign(core.learner, _LEARNER, arrays)
        for number, stack in enumerate(core.learner.stacks):
            prefix = f"filters/{number}/"
            own = {k[len(prefix) :]: each for k, each in arrays.items() if k.startswith(prefix)}
            _restore_stack(stack, own)


def _no_stretches(inputs: int) -> Stretch:
    one, each = np.empty((0, ROWS)), np.empty((0, inputs, ROWS))
    return Stretch(one, one, each, each, np.empty((0, inputs)))


def _capture_alarm(alarm: Alarm) -> Arrays:
    memory = stacked(alarm.memory) if alarm.memory else _no_stretches(len(alarm.names))
    arrays = {_WATCHED: json.dumps(alarm.names)} | _stored(memory, _STRETCHES)
    return arrays | (_stored(alarm.change, _CHANGE) if alarm.change else {})


def _restore_alarm(alarm: Alarm, arrays: Arrays) -> None:
    alarm.names = value_of(arrays, _WATCHED, ())
    memory = Stretch(**_values(_no_stretches(len(alarm.names)), _STRETCHES, arrays))
    alarm.remembered = [Stretch(*each) for each in zip(*memory, strict=False)]
    if _CHANGE.keys() <= arrays.keys():
        alarm.change = Change(**_values(Change(0.0, 0.0), _CHANGE, arrays))


def _capture_stack(stack: Stack) -> Arrays:
    arrays = _stored(stack, _STACK) | _stored(stack.bank, _BANK)
    if (group := stack.group) is not None:
        arrays |= _stored(group, _GROUP) | _stored(group.past, _PAST)
        arrays |= _stored(group.window.contents, _WINDOW)
        if group.evidence is not None:
            arrays |= _stored(group.evidence, _EVIDENCE)
        if group.shaping is not None:
            arrays |= _stored(group.basis, _BASIS) | _stored(group.shaping, _SHAPING)
            if stack.basis is not group.basis:
                arrays |= _stored(stack.basis, _RECURSION_BASIS)
        if group.bending is not None:
            arrays |= _stored(group.bending, _BENDING)
            for key, curve in (
                _stored(group.bending, _CURVES) | _stored(stack, _RECURSION_CURVE)
            ).items():
                arrays |= _stored(curve, _curve_keys(key))
    return arrays


def _curve_keys(key: str) -> dict[str, str]:
    return {f"{key}/{name}": name for name in ("knees", "slopes", "value")}


def _assign_curves(owner: object, keys: Mapping[str, str], arrays: Arrays) -> None:
    for key, name in keys.items():
        count = len(value_of(arrays, f"{key}/knees", np.empty(0)))
        blank = Curve(np.empty(count), np.empty(count + 1))
        setattr(owner, name, Curve(**_values(blank, _curve_keys(key), arrays)))


def _basis(keys: Mapping[str, str], arrays: Arrays) -> Directions:
    size = len(value_of(arrays, next(key for key in keys if "genuine" in key), np.empty(0)))
    blank = Directions(
        np.empty((Directions.width, size)), np.empty(size, bool), np.empty(size), 0.0
    )
    return Directions(**_values(blank, keys, arrays))


def _restore_stack(stack: Stack, arrays: Arrays) -> None:
    if stack.group is not None and stack.group.shaping is not None:
        stack.group.take_basis(_basis(_BASIS, arrays))
        _assign(stack.group.shaping, _SHAPING, arrays)
        apart = not _RECURSION_BASIS.keys().isdisjoint(arrays)
        stack.take_basis(_basis(_RECURSION_BASIS, arrays) if apart else stack.group.basis)
    _assign(stack, _STACK, arrays)
    stack.bank = Bank(**_values(stack.bank, _BANK, arrays))
    if (group := stack.group) is not None:
        _assign(group, _GROUP, arrays)
        group.past = Past(**_values(group.past, _PAST, arrays))
        group.window.fill(Contents(**_values(group.window.contents, _WINDOW, arrays)))
        if group.bending is not None:
            _assign(group.bending, _BENDING, arrays)
            _assign_curves(group.bending, _CURVES, arrays)
            _assign_curves(stack, _RECURSION_CURVE, arrays)
        if _EVIDENCE.keys() <= arrays.keys():
            group.evidence = Evidence(**{name: arrays[key] for key, name in _EVIDENCE.items()})


def _stored(owner: object, keys: Mapping[str, str]) -> Arrays:
    values = {key: getattr(owner, name) for key, name in keys.items()}
    return {
        k: json.dumps(each) if isinstance(each, Counter | tuple) else each
        for k, each in values.items()
    }


def _assign(owner: object, keys: Mapping[str, str], arrays: Arrays) -> None:
    for name, value in _values(owner, keys, arrays).items():
        setattr(owner, name, value)


def _values(blank: object, keys: Mapping[str, str], arrays: Arrays) -> dict[str, Any]:
    return {name: value_of(arrays, key, getattr(blank, name)) for key, name in keys.items()}


def value_of(arrays: Arrays, key: str, blank: Any) -> Any:
    """Return a key's value, of the type and shape of ``blank``, where a length of 0 is any."""
    try:
        value = np.asarray(arrays[key])
        if isinstance(blank, Counter | tuple):
            return type(blank)(json.loads(value.item()))
        lengths = zip(np.shape(blank), value.shape, strict=True)
        if any(expected not in (0, length) for expected, length in lengths):
            raise ValueError
        if isinstance(blank, np.ndarray):
            return value.astype(blank.dtype)
        return type(blank)(value.item())
    except (KeyError, TypeError, ValueError):
        raise Unusable(f"it is damaged ({key})") from None

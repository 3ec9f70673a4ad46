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

from ...estimation.recursion import Bank
from ...refinement.data.inputs import Contents
from ...refinement.data.outputs import Rows
from ...refinement.data.past import Past
from ...refinement.evidence.gathering import Evidence
from ...refinement.selection.shape import Shape
from ..learning.stack import Stack
from ..learning.stack_automatic import AutomaticStack
from ..roles.core import Core
from ..watching.alarm import Alarm, Change
from ..watching.comparison import ROWS, Stretch, stacked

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
_COORDINATOR = {"output/spread": "spread"}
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
    "evidence/change": "change",
    "evidence/strayed": "strayed",
    "evidence/even": "even",
    "evidence/hidden": "hidden",
    "evidence/horizon": "horizon",
    "evidence/output_spread": "output_spread",
    "evidence/unexplained": "unexplained",
    "evidence/onset": "onset",
    "evidence/instrumented": "instrumented",
}
# With automatic taps. The recursion's basis is stored only while it is not the shape's.
_SHAPE = {"shape/basis": "basis", "shape/onset": "onset"}
_SHAPING = {
    "shape/ridge": "ridge",
    "shape/dead_time": "dead_time",
    "shape/movement": "shaped_on",
    "shape/past_movement": "folded_movement",
    "shape/strain": "strain",
    "shape/strained": "strained",
}
_RECURSION_BASIS = "basis"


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
    if isinstance(stack, AutomaticStack):
        arrays |= _stored(stack.group.shape, _SHAPE) | _stored(stack.group, _SHAPING)
        if stack.basis is not stack.group.shape.basis:
            arrays[_RECURSION_BASIS] = stack.basis
    return arrays


def _restore_stack(stack: Stack, arrays: Arrays) -> None:
    if isinstance(stack, AutomaticStack):
        blank = Shape(np.empty((stack.width, 0)), -1)
        stack.group.take_shape(Shape(**_values(blank, _SHAPE, arrays)))
        _assign(stack.group, _SHAPING, arrays)
        stack.take_basis(stack.group.shape.basis)
        if _RECURSION_BASIS in arrays:
            stack.take_basis(value_of(arrays, _RECURSION_BASIS, blank.basis))
    _assign(stack, _STACK, arrays)
    stack.bank = Bank(**_values(stack.bank, _BANK, arrays))
    if (group := stack.group) is not None:
        _assign(group, _GROUP, arrays)
        group.past = Past(**_values(group.past, _PAST, arrays))
        group.window.fill(Contents(**_values(group.window.contents, _WINDOW, arrays)))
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

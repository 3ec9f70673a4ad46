"""A node's checkpoint: a NumPy archive of plain arrays, and what those hold.

The keys on the left of each table are the stored format. The names on the right are attributes,
and may be renamed freely. A new key needs a value for older files: see ``config.migrations``.
"""

import io
import json
import time
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..config.migrations import UNNAMED, Arrays, Unusable, migrated, value_of
from ..estimation.recursion import Bank
from ..files import write_atomically
from ..identification.basis import ResponseBasis
from ..identification.curve import Curve
from ..identification.diagnostics import Diagnostics
from ..identification.integrators import Integration
from ..identification.learner import Predictor
from ..identification.window import InputRows, OutputRows, Prior
from ..monitoring.alarm import Alarm, Change
from ..monitoring.comparison import ROWS, Segment, stacked
from .core import Core

FORMAT = 7
_CORE = {"generation": "generation", "subject": "signals_hash"}
_LEDGER = {"ledger/offered": "offered", "ledger/dropped": "dropped"}
_COMBINER = {
    "combiner/samples": "samples",
    "combiner/level": "level",
    "combiner/level_samples": "level_samples",
    "combiner/noise": "noise",
}
_ERROR_POWERS = "combiner/error_powers"
_WATCHED = "alarm/inputs"
_SEGMENTS = {
    f"alarm/stretches/{name}": name
    for name in ("output", "errors", "levels", "transients", "gains")
}
_CHANGE = {f"alarm/{name}": name for name in ("time", "level", "input", "ratio", "rivals")}
_COORDINATOR = {"output/spread": "spread", "output/whitener": "whitener"}
_COORDINATOR |= {"output/sensor_noise": "sensor_noise"}
_INTEGRATION = {"output/integrators": "integrators", "output/horizon": "horizon"}
_OUTPUT_COUNTS = {"output/folded": "marginalised", "output/lost": "lost"}
_OUTPUT_ROWS = {
    "output/rows": "numbers",
    "output/times": "times",
    "output/values": "output",
    "output/faults": "faults",
}
_LEARNER = {"filters/samples": "samples"}
# The keys below follow "filters/<number>/", once for each stack of filters.
_PREDICTOR = {"centre": "centre", "taped_until": "buffered_until"}
_BANK = {"coefficients": "coefficients", "covariance": "covariance"}
_STACK = {"refined": "start", "swing": "swing", "tallies": "histograms", "laws": "laws"}
_STACK |= {"integrators": "integrators"}
_PRIOR = {
    "past/scatter": "gram",
    "past/stiffness": "information",
    "past/inflation": "inflation",
    "past/mean": "mean",
    "past/replicas": "bootstrap",
    "past/samples": "samples",
    "past/activity": "activity",
    "past/extent": "extent",
    "past/tallies": "histograms",
}
_WINDOW = {"window/series": "series", "window/rows": "rows", "window/positions": "positions"}
_DIAGNOSTICS = {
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
    "evidence/law": "law",
    "evidence/cycle": "cycle",
    "evidence/hysteresis": "hysteresis",
}
# With automatic taps. The recursion's basis is stored only while it is not refinement's.
_BASIS = {
    "basis/columns": "columns",
    "basis/genuine": "is_response",
    "basis/doubts": "prior_std",
    "basis/ridge": "ridge",
}
_RECURSION_BASIS = {f"recursion/{key}": name for key, name in _BASIS.items()}
_HISTORY = {
    "shape/dead_time": "dead_time",
    "shape/movement": "selected_on",
    "shape/past_movement": "past_movement",
    "shape/strained": "strained",
}
# With a curve. Each of the three has the keys "knees", "slopes" and "value" below its own.
_CURVE_LEARNER = {"curve/noise": "noise"}
_CURVES = {"curve/refined": "curve", "curve/anchor": "prior_curve"}
_RECURSION_CURVE = {"curve/recursion": "curve"}


class Foreign(Unusable):
    """The checkpoint is whole, but of other settings."""

    def __init__(self, keys: list[str]) -> None:
        super().__init__(f"it belongs to other settings ({', '.join(keys)})")
        self.keys = keys


def encode(arrays: Arrays, identity: Mapping[str, Any]) -> bytes:
    """Return a checkpoint's content. ``identity`` is the settings that the state depends on."""
    archive = io.BytesIO()
    np.savez(archive, **arrays, format=FORMAT, identity=json.dumps(identity))
    return archive.getvalue()


def write(path: Path, content: bytes) -> None:
    """Replace the checkpoint atomically, and clear away drafts that a killed node left."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for draft in path.parent.glob(f".{path.name}.*.tmp"):
        draft.unlink(missing_ok=True)
    write_atomically(path, content)


def read(path: Path, identity: Mapping[str, Any], former: Collection[str] = ()) -> Arrays:
    """Return the arrays, in today's format, of a checkpoint that was written with this identity.

    Its ``fleet`` may be one of the ``former``, which stand for the same file under other defaults.
    """
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version, theirs = int(arrays.pop("format")), dict(json.loads(str(arrays.pop("identity"))))
    except Exception as error:  # Damage can surface as any error of zipfile's or NumPy's.
        raise Unusable(f"it is damaged ({type(error).__name__})") from None
    if not 0 < version <= FORMAT:
        raise Unusable(f"its format, {version}, is from a newer version of misoid")
    ours = json.loads(json.dumps(identity))
    if version == 1:  # It is judged by the settings that it recorded.
        ours = {key: ours.get(key) for key in theirs}
    if theirs.get("fleet") in former:
        theirs |= {key: ours[key] for key in ("fleet", "sampling")}
        arrays["subject"] = UNNAMED
    if differing := sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key)):
        raise Foreign(differing)
    return migrated(arrays, version)


def set_aside(path: Path) -> Path:
    """Move a checkpoint to a name of its own, and return that."""
    target = path.with_name(f"{path.name}.aside-{time.time_ns()}")
    path.rename(target)
    return target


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
        arrays |= _stored(core.coordinator.integration, _INTEGRATION)
        arrays |= _stored(window, _OUTPUT_COUNTS) | _stored(window.rows, _OUTPUT_ROWS)
    if core.learner is not None:
        arrays |= _stored(core.learner, _LEARNER)
        for number, predictor in enumerate(core.learner.predictors):
            arrays |= {
                f"filters/{number}/{k}": each for k, each in _capture_predictor(predictor).items()
            }
    return arrays


def restore(core: Core, arrays: Arrays) -> None:
    """Give a new core what ``capture`` returned, or raise ``Unusable``."""
    signals_hash = core.signals_hash
    _assign(core, _CORE, arrays)
    core.signals_hash = signals_hash or core.signals_hash
    if core.coordinator is not None and core.combiner is not None:
        core.coordinator.integration = Integration(**_values(Integration(), _INTEGRATION, arrays))
        core.combiner.take(core.coordinator.integration)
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
        window.fill(OutputRows(**_values(window.rows, _OUTPUT_ROWS, arrays)))
        core.coordinator.hurry = True
    if core.learner is not None:
        _assign(core.learner, _LEARNER, arrays)
        for number, predictor in enumerate(core.learner.predictors):
            prefix = f"filters/{number}/"
            own = {k[len(prefix) :]: each for k, each in arrays.items() if k.startswith(prefix)}
            _restore_predictor(predictor, own)


def _no_segments(inputs: int) -> Segment:
    one, each = np.empty((0, ROWS)), np.empty((0, inputs, ROWS))
    return Segment(one, one, each, each, np.empty((0, inputs)))


def _capture_alarm(alarm: Alarm) -> Arrays:
    memory = stacked(alarm.memory) if alarm.memory else _no_segments(len(alarm.names))
    arrays = {_WATCHED: json.dumps(alarm.names)} | _stored(memory, _SEGMENTS)
    return arrays | (_stored(alarm.change, _CHANGE) if alarm.change else {})


def _restore_alarm(alarm: Alarm, arrays: Arrays) -> None:
    alarm.names = value_of(arrays, _WATCHED, ())
    memory = Segment(**_values(_no_segments(len(alarm.names)), _SEGMENTS, arrays))
    alarm.remembered = [Segment(*each) for each in zip(*memory, strict=False)]
    if _CHANGE.keys() <= arrays.keys():
        alarm.change = Change(**_values(Change(0.0, 0.0), _CHANGE, arrays))


def _capture_predictor(predictor: Predictor) -> Arrays:
    arrays = _stored(predictor, _PREDICTOR) | _stored(predictor.bank, _BANK)
    if (stack := predictor.stack) is not None:
        arrays |= _stored(stack, _STACK) | _stored(stack.prior, _PRIOR)
        arrays |= _stored(stack.window.contents, _WINDOW)
        if stack.diagnostics is not None:
            arrays |= _stored(stack.diagnostics, _DIAGNOSTICS)
        if stack.history is not None:
            arrays |= _stored(stack.basis, _BASIS) | _stored(stack.history, _HISTORY)
            if predictor.basis is not stack.basis:
                arrays |= _stored(predictor.basis, _RECURSION_BASIS)
        if stack.curve_learner is not None:
            arrays |= _stored(stack.curve_learner, _CURVE_LEARNER)
            for key, curve in (
                _stored(stack.curve_learner, _CURVES) | _stored(predictor, _RECURSION_CURVE)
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


def _basis(keys: Mapping[str, str], arrays: Arrays) -> ResponseBasis:
    size = len(value_of(arrays, next(key for key in keys if "genuine" in key), np.empty(0)))
    blank = ResponseBasis(
        np.empty((ResponseBasis.width, size)), np.empty(size, bool), np.empty(size), 0.0
    )
    return ResponseBasis(**_values(blank, keys, arrays))


def _restore_predictor(predictor: Predictor, arrays: Arrays) -> None:
    if predictor.stack is not None and predictor.stack.history is not None:
        predictor.stack.take_basis(_basis(_BASIS, arrays))
        _assign(predictor.stack.history, _HISTORY, arrays)
        apart = not _RECURSION_BASIS.keys().isdisjoint(arrays)
        predictor.take_basis(_basis(_RECURSION_BASIS, arrays) if apart else predictor.stack.basis)
    _assign(predictor, _PREDICTOR, arrays)
    predictor.bank = Bank(**_values(predictor.bank, _BANK, arrays))
    if (stack := predictor.stack) is not None:
        _assign(stack, _STACK, arrays)
        predictor.integrators = stack.integrators
        stack.prior = Prior(**_values(stack.prior, _PRIOR, arrays))
        stack.window.fill(InputRows(**_values(stack.window.contents, _WINDOW, arrays)))
        if stack.curve_learner is not None:
            _assign(stack.curve_learner, _CURVE_LEARNER, arrays)
            _assign_curves(stack.curve_learner, _CURVES, arrays)
            _assign_curves(predictor, _RECURSION_CURVE, arrays)
        if _DIAGNOSTICS.keys() <= arrays.keys():
            stack.diagnostics = Diagnostics(
                **{name: arrays[key] for key, name in _DIAGNOSTICS.items()}
            )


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

"""Logs that begin at the step, and so lack the level that it came from."""

from __future__ import annotations

import shlex
from dataclasses import replace

import numpy as np

from ..estimation.arrays import Floats, runs, varies
from ..recordings.load import Recording
from ..results.checks import NOT_EXCITED
from ..results.model import Model

_FEWEST = 10
_CLEAR = 4.0  # Standard deviations.


def missed_step(recording: Recording) -> bool:
    """Return whether no input moves within a run, and the output starts far from its end."""
    spans = [slice(None)] if recording.added is None else runs(~recording.added)
    if any(varies(u[span]) for u in recording.inputs for span in spans):
        return False
    return any(_sets_off(recording.output[span]) for span in spans)


def _sets_off(output: Floats) -> bool:
    known = output[np.isfinite(output)]
    later = known[len(known) // 2 :]
    return len(known) >= _FEWEST and abs(known[0] - later.mean()) > _CLEAR * later.std()


def asking_for_level(model: Model) -> Model:
    """Return the model of such a log, which says how to give the level."""
    option = shlex.quote(f"{next(iter(model.inputs))}=0")
    advice = (
        "The output rises while the input is constant, so the log may begin after the step. "
        f"Give the input's level before it, as in --before {option}."
    )
    inputs = {n: replace(e, verdict=NOT_EXCITED, advice=advice) for n, e in model.inputs.items()}
    return replace(model, inputs=inputs, fit=dict.fromkeys(model.fit))


def from_one_reading(model: Model, step: float) -> Model:
    """Widen the error bars by the noise of the reading that the rest before the step is put at."""
    inputs = {
        name: each
        if each.step_stderr is None
        else replace(each, step_stderr=np.hypot(each.step_stderr, (model.noise or 0.0) / step))
        for name, each in model.inputs.items()
    }
    warning = (
        "the output is taken to have rested at its first reading before the step, and that rest "
        "is counted among the samples"
    )
    return replace(model, inputs=inputs, warnings=(*model.warnings, warning))

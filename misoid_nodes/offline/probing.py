"""When a response does not settle: would it at a lower rate, or in the output's derivative?

Both are tried with the estimator itself, on the record averaged down to a few thousand rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimation.arrays import averaged
from ..models.responses import REACH
from ..protocol.settings import AUTO, Module, Rules
from ..recordings.load import Recording
from ..results.checks import GOOD, KEEPS_MOVING, NO_EFFECT, POOR_FIT, SUSPECT, UNSETTLED
from ..results.model import Z95, InputModel, Model
from ..results.pace import SUITABLE, rate_below, settling
from ..results.verdict import RELIABLE
from .learning import learn_in_memory

_MOST_INPUTS = 20
_ROWS = int(2.4 * REACH)  # With no more than this, the record limits a response before REACH does.
_FEWEST = 40
_LONGEST = 0.3 * REACH  # Samples to settle in, with a margin to where the verdict changes.
_RESOLVED = 8  # Samples in which a response must settle for that to be a measure of it.


class Remedy(NamedTuple):
    """What would make the response settle. At most one of the two is set."""

    rate: float | None = None
    integrated: tuple[str, ...] = ()
    """The inputs whose effect the output adds up."""


def remedy(recording: Recording, modules: Sequence[Module], model: Model) -> Remedy:
    """Return what the recording needs, if its ``model`` may be cut off."""
    known = int(np.isfinite(recording.output).sum())
    if len(modules) > _MOST_INPUTS or known < _FEWEST or not _may_be_cut_off(model, known):
        return Remedy()
    modules = [Module(each.name, AUTO, references=each.references) for each in modules]
    size = -(-len(recording.output) // _ROWS)
    coarse = model if size == 1 else _probe(recording, modules, size)
    if _verdicts(coarse) & {UNSETTLED, POOR_FIT} or UNSETTLED in _verdicts(model):
        slope = _probe(recording, modules, size, derivative=True)
        sure = UNSETTLED in _verdicts(coarse)
        if names := tuple(name for name, each in slope.inputs.items() if _lasts(each, sure)):
            return Remedy(integrated=names)
    while size > _RESOLVED and 0 < _settling(coarse) < _RESOLVED:
        if (size := size // _RESOLVED) * _RESOLVED**2 <= _LONGEST:
            return Remedy()
        coarse = _probe(recording, modules, size)
    samples = _settling(coarse) * size
    if samples <= _LONGEST or size == 1 or POOR_FIT in _verdicts(coarse):
        return Remedy()
    rate = recording.rate or 1.0
    return Remedy(rate_below(rate * SUITABLE / samples))


def advised(model: Model, found: Remedy, recording: Recording) -> Model:
    """Return the model with the remedy in place of a guess at one."""
    inputs, warnings = dict(model.inputs), model.warnings
    fix = "If it is only slow, record for longer."
    if found.rate:
        now = recording.rate or 1.0
        how = f"set rate: {found.rate:g} (--rate {found.rate:g})"
        how = how if recording.timed else f"average each {now / found.rate:.0f} samples into one"
        warnings += (f"the response outlasts the {REACH:,} samples that it can have; {how}",)
        fix = f"It settles at a lower rate: {how}."
    for name, each in model.inputs.items():
        if name in found.integrated and each.verdict not in (SUSPECT, None):
            advice = f"{KEEPS_MOVING} {_derive(recording.transform)}"
            inputs[name] = replace(each, verdict=UNSETTLED, advice=advice)
        elif each.verdict == UNSETTLED and len(inputs) <= _MOST_INPUTS:
            inputs[name] = replace(each, advice=f"{KEEPS_MOVING} {fix}")
    return replace(model, inputs=inputs, warnings=warnings)


def _derive(transform: str) -> str:
    words = [*filter(None, transform.split(",")), "derivative"]
    which = "Its second derivative" if "derivative" in transform else "Its derivative"
    return (
        f"It integrates, as a position does. {which} settles: set the output's "
        f"transform: [{', '.join(words)}] (--transform output={','.join(words)})."
    )


def _may_be_cut_off(model: Model, samples: int) -> bool:
    verdicts = _verdicts(model)
    if not all(each.automatic for each in model.inputs.values()):  # Too few taps is told apart.
        return UNSETTLED in verdicts
    if verdicts <= {*RELIABLE, SUSPECT, None} and verdicts != {NO_EFFECT}:
        return False
    whole = 0 < _settling(model) <= min(REACH / 2, samples / 6)
    return not whole or bool(verdicts & {UNSETTLED, POOR_FIT})


def _verdicts(model: Model) -> set[str | None]:
    return {each.verdict for each in model.inputs.values()}


def _settling(model: Model) -> int:
    """Return in how many samples the slowest of the visible responses settles."""
    visible = [each for each in model.inputs.values() if each.dead_samples is not None]
    return max((each.delay + settling(each.coefficients) for each in visible), default=0)


def _lasts(slope: InputModel, sure: bool) -> bool:
    """Return whether the derivative keeps up while an input holds, as that of a lag does not."""
    if (
        slope.gain_stderr is None
        or slope.verdict == UNSETTLED
        or not (sure or slope.verdict == GOOD)
    ):
        return False
    height = np.abs(slope.coefficients.cumsum()).max()
    return bool(abs(slope.gain) > max(0.5 * height, 2 * Z95 * slope.gain_stderr))


def _probe(
    recording: Recording, modules: Sequence[Module], size: int, derivative: bool = False
) -> Model:
    """Return the model of the means of each ``size`` samples."""
    channels = [averaged(each, size) for each in (*recording.inputs, *recording.references)]
    output = averaged(recording.output, size)
    output = np.diff(output, prepend=np.nan) if derivative else output
    return learn_in_memory(modules, Rules(1.0, recording=len(output)), channels, output)

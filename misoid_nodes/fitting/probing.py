"""When a response does not settle: would it at a lower rate?

That is tried with the estimator itself, on the record averaged down to a few thousand rows.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, averaged
from ..identification.responses import REACH, wanders
from ..identification.settings import AUTO, Module, Rules
from ..model.characteristics import settling, suitable_rate
from ..model.checks import NO_EFFECT, POOR_FIT, RELIABLE, SUSPECT, UNSETTLED, unsettled_advice
from ..model.model import Model
from ..model.verdict import too_coarse
from ..recordings.load import Recording
from .learning import learn_in_memory

_MOST_INPUTS = 20
_ROWS = int(2.4 * REACH)  # With no more than this, the record limits a response before REACH does.
_FEWEST = 40
_LONGEST = 0.3 * REACH  # Samples to settle in, with a margin to where the verdict changes.
_RESOLVED = 8  # Samples in which a response must settle for that to be a measure of it.


class Remedy(NamedTuple):
    """What would make the response settle."""

    rate: float | None = None
    too_short: bool = False
    """Whether the record is too short to settle in, even at that rate."""


def remedy(recording: Recording, modules: Sequence[Module], model: Model) -> Remedy:
    """Return what the recording needs, if its ``model`` may be cut off."""
    known = recording.output[np.isfinite(recording.output)]
    if len(modules) > _MOST_INPUTS or len(known) < _FEWEST or not _may_be_cut_off(model, known):
        return Remedy()
    modules = [replace(module, taps=AUTO, delay=0) for module in modules]
    size = -(-len(recording.output) // _ROWS)
    if size == 1:
        return Remedy()
    coarse = _learned(modules, recording, size, model.integrators)
    while size > _RESOLVED and 0 < _settling(coarse) < _RESOLVED:
        if size * _RESOLVED <= _LONGEST:
            return Remedy()
        size //= _RESOLVED
        coarse = _learned(modules, recording, size, model.integrators)
    samples = _settling(coarse) * size
    if samples <= _LONGEST or POOR_FIT in _verdicts(coarse):
        return Remedy()
    rate = suitable_rate(samples / (recording.rate or 1.0))
    return Remedy(rate, too_short=UNSETTLED in _verdicts(coarse))


def advised(model: Model, found: Remedy, recording: Recording) -> Model:
    """Return the model with the remedy in place of a guess at one."""
    inputs, warnings = dict(model.inputs), model.warnings
    fix = "If it is only slow, record for longer."
    if found.rate:
        how = f"set rate: {found.rate:g} (--rate {found.rate:g})"
        if not recording.highest_rate:  # The rate of plain rows is only a label.
            how = f"average each {(recording.rate or 1.0) / found.rate:.0f} samples into one"
        warnings += (f"the response outlasts the {REACH:,} samples that it can have; {how}",)
        fix = f"It settles at a lower rate: {how}."
        if found.too_short:
            fix = f"If it is only slow, record for longer, and {how}."
    for name, link in model.inputs.items():
        if link.verdict == UNSETTLED and len(inputs) <= _MOST_INPUTS:
            inputs[name] = replace(link, advice=unsettled_advice(link, fix))
        elif recording.rate and recording.highest_rate:
            inputs[name] = too_coarse(link, recording.rate, recording.highest_rate)
    return replace(model, inputs=inputs, warnings=warnings)


def _may_be_cut_off(model: Model, output: Floats) -> bool:
    verdicts = _verdicts(model)
    if not all(link.automatic for link in model.inputs.values()):  # Too few taps is told apart.
        return UNSETTLED in verdicts
    if verdicts <= {*RELIABLE, SUSPECT, None} and verdicts != {NO_EFFECT}:
        return False
    whole = 0 < _settling(model) <= REACH / 2
    return (
        (wanders(output) and not model.integrators)
        or not whole
        or bool(verdicts & {UNSETTLED, POOR_FIT})
    )


def _verdicts(model: Model) -> set[str | None]:
    return {link.verdict for link in model.inputs.values()}


def _settling(model: Model) -> int:
    """Return in how many samples the slowest of the visible responses settles."""
    visible = [link for link in model.inputs.values() if link.dead_samples is not None]
    return max(
        (e.delay + settling(e.coefficients, e.gain_stderr or 0.0) for e in visible), default=0
    )


def _learned(modules: Sequence[Module], recording: Recording, size: int, integrators: int) -> Model:
    """Return the model of the means of each ``size`` samples."""
    channels = [averaged(each, size) for each in (*recording.inputs, *recording.references)]
    output = averaged(recording.output, size)
    rules = Rules(1.0, recording=len(output), integrators=integrators)
    return learn_in_memory(modules, rules, channels, output)

"""When a response does not settle: would it at a lower rate, or in the output's derivative?

Both are tried with the estimator itself, on the record averaged down to a few thousand rows.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Z95, Floats, averaged, regress
from ..identification.responses import REACH, wanders
from ..identification.settings import AUTO, Module, Rules
from ..model.characteristics import settling, suitable_rate
from ..model.checks import (
    KEEPS_MOVING,
    NO_EFFECT,
    POOR_FIT,
    RELIABLE,
    SUSPECT,
    UNSETTLED,
    Facts,
    judged,
)
from ..model.model import InputModel, Model, simulated
from ..model.verdict import too_coarse
from ..recordings.load import Recording
from .learning import learn_in_memory

_MOST_INPUTS = 20
_ROWS = int(2.4 * REACH)  # With no more than this, the record limits a response before REACH does.
_FEWEST = 40
_LONGEST = 0.3 * REACH  # Samples to settle in, with a margin to where the verdict changes.
_FADED = 2.0  # Time constants within the record, from which a lag can be told from an integral.
_RESOLVED = 8  # Samples in which a response must settle for that to be a measure of it.


class Remedy(NamedTuple):
    """What would make the response settle: a lower rate, or a derivative."""

    rate: float | None = None
    integrated: tuple[str, ...] = ()
    """The inputs whose effect the output adds up."""
    too_short: bool = False
    """Whether the record is too short to settle in, even at that rate."""


def remedy(recording: Recording, modules: Sequence[Module], model: Model) -> Remedy:
    """Return what the recording needs, if its ``model`` may be cut off."""
    known = recording.output[np.isfinite(recording.output)]
    if len(modules) > _MOST_INPUTS or len(known) < _FEWEST or not _may_be_cut_off(model, known):
        return Remedy()
    modules = [replace(module, taps=AUTO, delay=0) for module in modules]
    size = -(-len(recording.output) // _ROWS)
    if names := _integrated(recording, modules, size):
        return Remedy(integrated=names)
    if size == 1:
        return Remedy()
    coarse = _learned(modules, *_shortened(recording, size))
    while size > _RESOLVED and 0 < _settling(coarse) < _RESOLVED:
        if size * _RESOLVED <= _LONGEST:
            return Remedy()
        size //= _RESOLVED
        coarse = _learned(modules, *_shortened(recording, size))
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
        if name in found.integrated:
            advice = f"{KEEPS_MOVING} {_derive(recording.transform)}"
            inputs[name] = judged(Facts(link, derivative=advice))
        elif link.verdict == UNSETTLED and len(inputs) <= _MOST_INPUTS:
            inputs[name] = replace(link, advice=f"{KEEPS_MOVING} {fix}")
        elif recording.rate and recording.highest_rate:
            inputs[name] = too_coarse(link, recording.rate, recording.highest_rate)
    return replace(model, inputs=inputs, warnings=warnings)


def _derive(transform: str) -> str:
    words = [*filter(None, transform.split(",")), "derivative"]
    which = "Its second derivative" if "derivative" in transform else "Its derivative"
    return (
        f"It integrates, as a position does. {which} settles: set the output's "
        f"transform: [{', '.join(words)}] (--transform output={','.join(words)})."
    )


def _may_be_cut_off(model: Model, output: Floats) -> bool:
    verdicts = _verdicts(model)
    if not all(link.automatic for link in model.inputs.values()):  # Too few taps is told apart.
        return UNSETTLED in verdicts
    if verdicts <= {*RELIABLE, SUSPECT, None} and verdicts != {NO_EFFECT}:
        return False
    whole = 0 < _settling(model) <= REACH / 2
    return wanders(output) or not whole or bool(verdicts & {UNSETTLED, POOR_FIT})


def _verdicts(model: Model) -> set[str | None]:
    return {link.verdict for link in model.inputs.values()}


def _settling(model: Model) -> int:
    """Return in how many samples the slowest of the visible responses settles."""
    visible = [link for link in model.inputs.values() if link.dead_samples is not None]
    return max(
        (e.delay + settling(e.coefficients, e.gain_stderr or 0.0) for e in visible), default=0
    )


def _integrated(recording: Recording, modules: Sequence[Module], size: int) -> tuple[str, ...]:
    """Return the inputs that the output's derivative follows for as long as they hold.

    That of a slow lag does so for a while too, but fades as the output rises.
    """
    channels, level = _shortened(recording, size)
    change = np.diff(level, prepend=np.nan)
    slope = _learned(modules, channels, change)
    names = tuple(name for name, link in slope.inputs.items() if _has_gain(link))
    if not names:
        return ()
    predicted = simulated(slope, channels[: len(modules)])
    # Two rows back, the level shares no reading's noise with the change.
    rows = np.array([change, predicted, np.append([np.nan] * 2, level[:-2])])
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    rows -= rows.mean(axis=1, keepdims=True)
    fading = -regress(rows[1:], rows[0])[0][1] if rows.shape[1] > _FEWEST / 2 else np.inf
    return names if fading * len(level) < _FADED else ()


def _has_gain(model: InputModel) -> bool:
    if model.gain_stderr is None or model.verdict == UNSETTLED:
        return False
    height = np.abs(model.coefficients.cumsum()).max()
    return bool(abs(model.gain) > max(0.5 * height, 2 * Z95 * model.gain_stderr))


def _shortened(recording: Recording, size: int) -> tuple[list[Floats], Floats]:
    """Return the inputs with their references, and the output, as means of ``size`` samples."""
    channels = [averaged(each, size) for each in (*recording.inputs, *recording.references)]
    return channels, averaged(recording.output, size)


def _learned(modules: Sequence[Module], channels: Sequence[Floats], output: Floats) -> Model:
    return learn_in_memory(modules, Rules(1.0, recording=len(output)), channels, output)

"""What is asked of each input's filter, in order. The first check that fails gives the verdict."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..estimation.arrays import Z95, ratio
from ..models.ranges import extent_of
from ..refinement.evidence.gathering import Evidence
from ..refinement.settings import CHANGED, MATERIAL
from .knowledge import step_length
from .model import Check, InputModel
from .pace import slower_rate

GOOD = "good"
NO_EFFECT = "no effect"
LEARNING = "still learning"
NOT_EXCITED = "not excited"
CONFOUNDED = "cannot be told apart"
TOO_FEW_TAPS = "too few taps"
UNSETTLED = "does not settle"
CHANGING = "changing"
NONLINEAR = "nonlinear"
OUT_OF_RANGE = "out of range"
POOR_FIT = "poor fit"
WEAK_REFERENCE = "weak reference"
IN_A_LOOP = "in a loop"
SUSPECT = "suspect data"
SHARED = "shared disturbance"

INSEPARABLE = 1000.0
"""Inflation from which the error bars mean nothing."""
REAL = 0.7
"""The share of what references seem to explain that must be real."""
POOR = 35.0
"""The fit, in percent, under which no input is good."""
UNEXPLAINED = (
    "Much of the output is not explained. Look for an input that is missing, a disturbance, "
    "a noisy sensor or clocks that disagree; larger movements also help."
)
KEEPS_MOVING = "The output keeps moving after a step, so it has no gain that this record shows."
_ENTANGLED = 20.0  # Inflation from which it is the reason for wide error bars.
_PRECISE = 0.15  # The error in an input's part of y, and the gain's 95% interval, as shares.
_NEGLIGIBLE = 0.02  # Of y.
_ROUNDED = 1e-9  # Of y.
_BLURRED = 0.1  # The step response's largest standard error, as a share of its height.
_NOISY = 0.5  # The impulse response's standard errors, as a share of its size.
_ENOUGH_SAMPLES = 3.0  # Per coefficient.


class Rule(NamedTuple):
    """A check, with the verdict and the advice that follow if it fails."""

    check: Check
    verdict: str
    advice: str


def at_most(name: str, statistic: Any, threshold: Any) -> Check:
    """Return a check that passes up to its threshold."""
    return Check(name, float(statistic), float(threshold), bool(statistic <= threshold))


def at_least(name: str, statistic: Any, threshold: Any) -> Check:
    """Return a check that passes from its threshold on."""
    return Check(name, float(statistic), float(threshold), bool(statistic >= threshold))


def rules_for(evidence: Evidence, model: InputModel, rate: float, curved: bool) -> list[Rule]:
    """Return the checks that bear on an input, whose response has not been trimmed.

    It is ``curved`` if it has ``curve: auto``, whether or not that has found one.
    """
    return [
        *_of_data(evidence, model),
        *_of_plant(evidence, model, rate, curved),
        *_of_precision(evidence, model, rate),
    ]


def _precision(evidence: Evidence) -> Check:
    most = max(_PRECISE * evidence.contribution, _NEGLIGIBLE)
    return at_most("error in its part of the output", evidence.uncertainty, most)


def _of_data(evidence: Evidence, model: InputModel) -> Iterator[Rule]:
    taps = len(model.coefficients)
    enough = at_least("samples per coefficient", evidence.samples_per_parameter, _ENOUGH_SAMPLES)
    if evidence.instrumented >= 0 and enough.passed:
        yield Rule(
            at_least("strength of the reference", evidence.instrumented, REAL),
            WEAK_REFERENCE,
            "Its reference hardly moves it, so the plant cannot be told from the controller. "
            "Move the reference more, or check that it is this controller's.",
        )
    yield Rule(
        at_least("the input has moved", evidence.rank > 0, 1),
        NOT_EXCITED,
        "The input has not moved. Move it, or take it out of the model.",
    )
    yield Rule(enough, LEARNING, "There are too few samples so far. Give it more data.")
    yield Rule(
        at_least("the output has moved", evidence.output_spread > 0, 1),
        SUSPECT,
        "The output is stuck at one value, though this input has moved. Check the sensor and "
        "the output's field. If friction holds the plant, move the input more.",
    )
    if not model.automatic:
        yield Rule(
            at_least("directions excited", evidence.rank, taps),
            NOT_EXCITED,
            f"Its movement determines only {evidence.rank} of {taps} directions of the filter. "
            "Add steps or noise to it, or use fewer taps.",
        )
    most = INSEPARABLE if _precision(evidence).passed else _ENTANGLED
    yield Rule(
        at_most("variance inflation by other inputs", evidence.inflation, most),
        CONFOUNDED,
        "It moves together with another input. Move them apart, or drop one.",
    )


def _of_plant(evidence: Evidence, model: InputModel, rate: float, curved: bool) -> Iterator[Rule]:
    # Of an input that does next to nothing, these would only describe the noise.
    matters = evidence.contribution > max(2 * evidence.uncertainty, _NEGLIGIBLE)
    if evidence.contribution > 5 * _NEGLIGIBLE or not model.automatic:
        slower = slower_rate(model.coefficients, rate) if evidence.unsettled else None
        fix = f"set rate: {slower:g}" if slower else "record for longer"
        yield Rule(
            at_most("the output keeps moving", evidence.unsettled, 0),
            UNSETTLED,
            f"{KEEPS_MOVING} If it is only slow, {fix}.",
        )
    # A bend often passes for a slow tail, and a tail seldom for a bend.
    if not model.automatic and not (evidence.distortion and matters):
        taps = max(2 * len(model.coefficients), int(1.2 * evidence.truncated))
        yield Rule(
            at_most("last lag of an effect beyond the taps", evidence.truncated, 0),
            TOO_FEW_TAPS,
            f"The response outlasts the taps. Use taps: auto, or {taps} taps.",
        )
    if not matters:
        yield Rule(
            at_most("the output follows the input's size", evidence.even, 0),
            NONLINEAR,
            "The output follows how far the input is from its middle, whichever the side. "
            "Give it transform: [abs] or [square], or keep it on one side.",
        )
        return
    yield Rule(
        at_most("change in the gain over time", abs(evidence.change), CHANGED),
        CHANGING,
        changing_advice(float(evidence.change)),
    )
    bent = _bend_advice(evidence, curved, model.curve is not None)
    yield Rule(
        at_most("change in the gain at new levels", abs(evidence.strayed), CHANGED),
        NONLINEAR,
        f"The input has left the range that the model knew, and the model now blends both. {bent}",
    )
    yield Rule(at_most("effect of a bend", evidence.distortion, MATERIAL), NONLINEAR, bent)


def _bend_advice(evidence: Evidence, curved: bool, found: bool) -> str:
    keep = "keep the input within the range that you need the model for."
    if found:
        fix = f"Its curve does not explain all of that, so {keep}"
    elif evidence.distortion and not evidence.curable:
        fix = f"A curve on the input would not explain that, so {keep}"
    elif curved:
        fix = f"No curve is clear yet. Give it more data, with steps of many sizes, or {keep}"
    else:
        fix = "Set curve: auto (--curve auto) to learn that."
    fix += " The response may also outlast the taps." if evidence.truncated else ""
    return f"The gain depends on the size of the input, as under saturation or a dead band. {fix}"


def changing_advice(change: float) -> str:
    """Return the advice for a gain that has risen by this share of itself."""
    return (
        f"Its gain is {'higher' if change > 0 else 'lower'} in the later samples, by "
        f"{abs(change):.0%} of the figure given. Fit the parts apart, or set memory to follow it."
    )


def _of_precision(evidence: Evidence, model: InputModel, rate: float) -> Iterator[Rule]:
    step = model.coefficients.cumsum()
    stderr, step_stderr = evidence.stderr[: len(step)], evidence.step_stderr[: len(step)]
    height = np.abs(step).max()
    steps = f"steps of {duration(step_length(model.coefficients, step_stderr, rate), rate)} or more"
    # Error bars fall with the root of the data, so this asks whether ten times as much would do.
    hopeless = np.sqrt(10) * _PRECISE * height < evidence.hidden < np.inf
    more = (
        "More of the same will not help."
        if hopeless
        else "More data of the same kind helps, but slowly."
    )
    yield Rule(
        _precision(evidence),
        LEARNING,
        f"The error bars are still wide. Give it more data, or larger movements, with {steps}.",
    )
    yield Rule(at_least("fit", 100 * (1 - evidence.unexplained), POOR), POOR_FIT, UNEXPLAINED)
    visible = max(2 * evidence.uncertainty, _ROUNDED)
    effect = at_least("its part of the output", evidence.contribution, visible)
    if not effect.passed:
        hidden = abs(step[-1]) + Z95 * step_stderr[-1] + evidence.hidden
        yield from _of_absence(evidence, effect, hidden, extent_of(model.known_range or ()), rate)
        return
    # A response that returns to zero has no gain to be a share of.
    interval = ratio(Z95 * step_stderr[-1], max(abs(step[-1]), height / 3))
    yield Rule(
        at_most("95% interval of the gain", interval, _PRECISE),
        LEARNING,
        f"The final gain needs {steps}. {more}",
    )
    fix = "Step the input more often" + ("." if model.automatic else ", or use taps: auto.")
    shapeless = f"The gain is known, but the response's shape and dead time are not. {fix}"
    noise = ratio(np.linalg.norm(stderr), np.linalg.norm(model.coefficients))
    yield Rule(at_most("error of the impulse response", noise, _NOISY), LEARNING, shapeless)
    blur = ratio(step_stderr.max(), height)
    yield Rule(at_most("error of the step response", blur, _BLURRED), LEARNING, shapeless)


def _of_absence(
    evidence: Evidence, effect: Check, hidden: float, extent: float, rate: float
) -> Iterator[Rule]:
    """Judge an input whose filter shows nothing. A late or a slow effect would not be in it."""
    size = f" with a gain of up to {hidden:.2g}" if np.isfinite(hidden) else ""
    # Absence is claimed if a step from the middle of its range to the end would hardly show in y.
    most = 2 * evidence.output_spread / extent if extent else np.finfo(float).max
    yield Rule(
        at_most("gain that could hide", hidden, most),
        LEARNING,
        f"It has shown no effect, but a late or slow one{size} is not ruled out. "
        "Give it more data, with long steps.",
    )
    yield Rule(
        effect,
        NO_EFFECT,
        f"It has no visible effect over the range in which it has moved. One that begins within "
        f"{duration(float(evidence.horizon), rate)} could still have a gain of up to {hidden:.2g}.",
    )


def duration(samples: float, rate: float) -> str:
    """Return a number of samples as a time. A recording without a rate has a rate of 1."""
    return f"{samples:.0f} samples" if rate == 1 else f"{float(f'{samples / rate:.3g}'):g} s"

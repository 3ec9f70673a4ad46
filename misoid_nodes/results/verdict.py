"""From the evidence to words: how far to trust each input's filter, and what to do about it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..errors import listing
from ..models.ranges import extent_of
from ..protocol.learning.stack import Estimate
from ..protocol.settings import Rules
from ..refinement.evidence.gathering import Evidence
from ..signals.doubts import Doubt
from .levels import few_levels, range_text
from .model import Z95, InputModel, Model
from .trimming import trimmed, with_dead_time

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
NOTHING_TO_DO = "Nothing to do."
RELIABLE = (GOOD, NO_EFFECT)
"""The verdicts that call for nothing more."""
# What a change in the plant can make of a sound filter's verdict.
_OF_THE_PLANT = (LEARNING, TOO_FEW_TAPS, UNSETTLED, CHANGING, NONLINEAR, OUT_OF_RANGE, POOR_FIT)

_INSEPARABLE = 1000.0  # Inflation from which the error bars mean nothing ...
_ENTANGLED = 20.0  # ... and from which it is the reason for wide ones.
_PRECISE = 0.15  # The error in an input's part of y, and the gain's 95% interval, as shares.
_NEGLIGIBLE = 0.02  # Of y.
_ROUNDED = 1e-9  # Of y.
_BLURRED = 0.1  # The step response's largest standard error, as a share of its height.
_NOISY = 0.5  # The impulse response's standard errors, as a share of its size.
_ENOUGH_SAMPLES = 3.0  # Per coefficient.
_REAL = 0.7  # The share of what references seem to explain that must be real.
_POOR = 35.0  # The fit, in percent, under which no input is good ...
_MIDDLING = 50.0  # ... and under which the model warns.
_UNEXPLAINED = (
    "Much of the output is not explained. Look for an input that is missing, a disturbance, "
    "a noisy sensor or clocks that disagree; larger movements also help."
)


def describe(estimate: Estimate, rules: Rules) -> InputModel:
    """Return an input's model, with its error bars, dead time and verdict if there is evidence."""
    module, evidence = estimate.module, estimate.evidence
    model = InputModel(
        estimate.coefficients.copy(),
        module.delay,
        automatic=module.automatic,
        instrumented=module.references > 0,
        known_range=estimate.known_range or None,
    )
    if evidence is None:
        if rules.method == "auto" and rules.error_bars:
            advice = "Wait for the first error bars. They need samples, and time on a slow link."
            return trimmed(replace(model, verdict=LEARNING, advice=advice))
        return trimmed(with_dead_time(model))
    verdict, advice = _judge(evidence, model, rules)
    if verdict in (*RELIABLE, *_OF_THE_PLANT) and (caveat := few_levels(estimate.known_range)):
        advice = caveat if advice == NOTHING_TO_DO else f"{advice} {caveat}"
    model = replace(
        model,
        verdict=verdict,
        advice=advice,
        feedback=bool(evidence.feedback),
        activity=float(evidence.activity),
    )
    taps = module.width
    determined = evidence.rank >= taps and evidence.inflation <= _INSEPARABLE
    if determined and not _weakly_instrumented(evidence):
        model = replace(
            model, stderr=evidence.stderr[:taps], step_stderr=evidence.step_stderr[:taps]
        )
        if len(evidence.spectrum_stderr):
            model = replace(model, spectrum_stderr=evidence.spectrum_stderr)
        if evidence.contribution > 2 * evidence.uncertainty:
            model = with_dead_time(model, int(evidence.onset))
    return trimmed(model)


def _judge(evidence: Evidence, model: InputModel, rules: Rules) -> tuple[str, str]:
    """Return the first thing that stands in the way of relying on a filter, and what helps."""
    return (
        _judge_data(evidence, model)
        or _judge_plant(evidence, model)
        or _judge_precision(evidence, model, rules)
    )


def _weakly_instrumented(evidence: Evidence) -> bool:
    return bool(0 <= evidence.instrumented < _REAL)


def _is_precise(evidence: Evidence) -> bool:
    return bool(evidence.uncertainty <= max(_PRECISE * evidence.contribution, _NEGLIGIBLE))


def _judge_data(evidence: Evidence, model: InputModel) -> tuple[str, str] | None:
    taps, enough = len(model.coefficients), evidence.samples_per_parameter >= _ENOUGH_SAMPLES
    if _weakly_instrumented(evidence) and enough:
        return WEAK_REFERENCE, (
            "Its reference hardly moves it, so the plant cannot be told from the controller. "
            "Move the reference more, or check that it is this controller's."
        )
    if evidence.rank == 0:
        return NOT_EXCITED, "The input has not moved. Move it, or take it out of the model."
    if not enough:
        return LEARNING, "There are too few samples so far. Give it more data."
    if evidence.output_spread == 0:
        return SUSPECT, (
            "The output is stuck at one value, though this input has moved. Check the sensor and "
            "the output's field. If friction holds the plant, move the input more."
        )
    if evidence.rank < taps:
        return NOT_EXCITED, (
            f"Its movement determines only {evidence.rank} of {taps} directions of the filter. "
            "Add steps or noise to it, or use fewer taps."
        )
    if evidence.inflation > (_INSEPARABLE if _is_precise(evidence) else _ENTANGLED):
        return CONFOUNDED, "It moves together with another input. Move them apart, or drop one."
    return None


def _judge_plant(evidence: Evidence, model: InputModel) -> tuple[str, str] | None:
    # Of an input that does next to nothing, these would only describe the noise.
    matters = evidence.contribution > max(2 * evidence.uncertainty, _NEGLIGIBLE)
    if evidence.unsettled and (evidence.contribution > 5 * _NEGLIGIBLE or not model.automatic):
        return UNSETTLED, (
            "The output keeps moving after a step, so it has no gain that this record shows. "
            "If it integrates, as a position does, use its derivative. "
            "If it is only slow, record for longer, at a lower rate."
        )
    # A bend often passes for a slow tail, and a tail seldom for a bend.
    if evidence.truncated and not (evidence.distortion and matters):
        taps = max(2 * len(model.coefficients), int(1.2 * evidence.truncated))
        return TOO_FEW_TAPS, f"The response outlasts the taps. Use taps: auto, or {taps} taps."
    if evidence.change and matters:
        return CHANGING, changing_advice(float(evidence.change))
    if evidence.even and not matters:
        return NONLINEAR, (
            "The output follows how far the input is from its middle, whichever the side. "
            "Use its size or its square as the input, or keep it on one side."
        )
    if (evidence.distortion or evidence.strayed) and matters:
        advice = (
            "The gain depends on the size of the input, as under saturation or a dead band. "
            "Keep the input within the range that you need the model for."
        )
        advice += " The response may also outlast the taps." if evidence.truncated else ""
        left = "The input has left the range that the model knew, and the model now blends both. "
        return NONLINEAR, left + advice if evidence.strayed else advice
    return None


def changing_advice(change: float) -> str:
    """Return the advice for a gain that has risen by this share of itself."""
    return (
        f"Its gain is {'higher' if change > 0 else 'lower'} in the later samples, by "
        f"{abs(change):.0%} of the figure given. Fit the parts apart, or set memory to follow it."
    )


def _judge_precision(evidence: Evidence, model: InputModel, rules: Rules) -> tuple[str, str]:
    taps, step = len(model.coefficients), model.coefficients.cumsum()
    stderr, step_stderr, height = (
        evidence.stderr[:taps],
        evidence.step_stderr[:taps],
        np.abs(step).max(),
    )
    if not _is_precise(evidence):
        return LEARNING, "The error bars are still wide. Give it more data, or larger movements."
    if 100 * (1 - evidence.unexplained) < _POOR:
        return POOR_FIT, _UNEXPLAINED
    if evidence.contribution <= max(2 * evidence.uncertainty, _ROUNDED):
        return _judge_absence(evidence, abs(step[-1]) + Z95 * step_stderr[-1], model, rules)
    # A response that returns to zero has no gain to be a share of.
    if Z95 * step_stderr[-1] > _PRECISE * max(abs(step[-1]), height / 3):
        return LEARNING, "The gain is still uncertain. Give it more data, with long steps."
    noisy = np.linalg.norm(stderr) > _NOISY * np.linalg.norm(model.coefficients)
    if noisy or step_stderr.max() > _BLURRED * height:
        fix = "Step the input more often" + ("." if model.automatic else ", or use taps: auto.")
        return LEARNING, f"The gain is known, but the response's shape and dead time are not. {fix}"
    return GOOD, NOTHING_TO_DO


def _judge_absence(
    evidence: Evidence, own_gain: float, model: InputModel, rules: Rules
) -> tuple[str, str]:
    """Judge an input whose filter shows nothing. A late or a slow effect would not be in it."""
    hidden = own_gain + float(evidence.hidden)
    if not np.isfinite(hidden):
        return (
            LEARNING,
            "It has shown no effect, but a late one is not ruled out. Give it more data.",
        )
    horizon = f"{evidence.horizon / rules.rate:.3g} s"
    if rules.rate == 1:  # The recording may have had no rate.
        horizon = f"{evidence.horizon:.0f} samples"
    # Absence is claimed if a step from the middle of its range to the end would hardly show in y.
    if hidden * extent_of(model.known_range or ()) / 2 > evidence.output_spread:
        return LEARNING, (
            f"It has shown no effect, but a late or slow one with a gain of up to {hidden:.2g} is "
            "not ruled out. Give it more data, with long steps."
        )
    return NO_EFFECT, (
        f"It has no visible effect over the range in which it has moved. One that begins within "
        f"{horizon} could still have a gain of up to {hidden:.2g}."
    )


def out_of_range(model: InputModel) -> InputModel:
    """Return the model of an input that has gone to levels where its predictions fail."""
    if model.gain_stderr is None:  # Nothing was known at the old levels either.
        return replace(
            model, verdict=LEARNING, advice="It has moved. Wait for the next refinement."
        )
    known = f", {range_text(model.known_range)}" if model.known_range else ""
    advice = (
        f"The input has left the range that the model knows{known}. The output follows it "
        "otherwise here, as under a dead band or a limit. Learn from this range, or keep to that."
    )
    return replace(model, verdict=OUT_OF_RANGE, advice=advice)


def after_alarm(model: InputModel, alarm: str, blamed: bool) -> InputModel:
    """Return an input's model while the change alarm is raised. More data would not mend it."""
    if model.verdict not in _OF_THE_PLANT and not (blamed and model.verdict in RELIABLE):
        return model
    advice = (
        f"{alarm[:1].upper()}{alarm[1:]}. The model blends before and after. Check the plant; then "
        "call reset to learn it afresh, or set memory and call acknowledge."
    )
    return replace(model, verdict=CHANGING, advice=advice)


def in_a_loop(model: InputModel, advice: str) -> InputModel:
    """Return the model of an input that the output is known to act on."""
    if model.verdict in (None, NOT_EXCITED):
        return model
    return replace(model, verdict=IN_A_LOOP, advice=advice)


def applies(doubt: Doubt, model: InputModel) -> bool:
    """Return whether a doubt about the data bears on an input's model."""
    if not doubt.if_instant or model.verdict not in (*RELIABLE, None):
        return True  # What is left of a response that is cut off can have any dead time.
    return not model.dead_samples and model.verdict != NO_EFFECT


def under_doubt(model: InputModel, doubt: Doubt) -> InputModel:
    """Return the model of an input whose data is in doubt, which explains any verdict it had."""
    return replace(model, verdict=SUSPECT, advice=f"{doubt.text[:1].upper()}{doubt.text[1:]}.")


def conclude(model: Model, calming: float = 1.0) -> Model:
    """Add what takes all the inputs, or the fit, to see.

    ``calming`` is by how many times controllers have made y's spread smaller.
    """
    inputs, warnings = dict(model.inputs), list(model.warnings)
    confounded = [name for name, each in inputs.items() if each.verdict == CONFOUNDED]
    for name in confounded if len(confounded) > 1 else ():
        others = listing(other for other in confounded if other != name)
        advice = f"It moves together with {others}. Move them apart, or drop one."
        inputs[name] = replace(inputs[name], advice=advice)
    scores = [model.fit.get(part) for part in ("holdout", "train")]
    # The live fit is low whenever the plant rests, and the nodes have judged the fit already.
    score = next((each for each in scores if each is not None), None)
    # A controller keeps y still by cancelling the disturbances, which must not count against it.
    fair = math.inf if score is None else 100 - (100 - score) / calming
    for name, each in inputs.items():
        if each.verdict in RELIABLE and fair < _POOR:
            inputs[name] = replace(each, verdict=POOR_FIT, advice=_UNEXPLAINED)
    if fair <= 1:
        fix = "try method auto" if model.method == "paper" else "check the signals and their clocks"
        warnings.append(f"the model predicts no better than a constant (fit {score:.1f}); {fix}")
    elif fair < _MIDDLING:
        warnings.append(
            f"much of the output is not explained (fit {score:.1f}); look for an input that is "
            "missing, a disturbance, a noisy sensor or clocks that disagree"
        )
    if leading := [name for name, each in inputs.items() if each.feedback]:
        warnings.append(feedback_warning(leading))
    return replace(model, inputs=inputs, warnings=tuple(warnings))


def feedback_warning(names: list[str]) -> str:
    """Return the warning for inputs whose future the residual correlates with."""
    return (
        f"the residual correlates with future values of {listing(names)}, as under feedback, "
        "which biases the estimate unless the input has a reference; a skewed clock or too large "
        "a delay does the same"
    )

"""From the evidence to words: how far to trust each input's filter, and what to do about it."""

from __future__ import annotations

import math
from dataclasses import replace

from ..errors import listing
from ..protocol.learning.stack import Estimate
from ..protocol.settings import Rules
from ..protocol.watching.neighbours import Sharing
from ..refinement.evidence.gathering import Evidence
from ..signals.doubts import Doubt
from .checks import (
    CHANGING,
    CONFOUNDED,
    GOOD,
    IN_A_LOOP,
    INSEPARABLE,
    LEARNING,
    NO_EFFECT,
    NONLINEAR,
    NOT_EXCITED,
    OUT_OF_RANGE,
    POOR,
    POOR_FIT,
    REAL,
    SHARED,
    SUSPECT,
    TOO_FEW_TAPS,
    UNEXPLAINED,
    UNSETTLED,
    at_least,
    at_most,
    rules_for,
)
from .knowledge import known_band, known_until, step_length
from .levels import few_levels, range_text
from .model import InputModel, Model
from .pace import settling, zigzags
from .trimming import trimmed, with_dead_time

NOTHING_TO_DO = "Nothing to do."
RELIABLE = (GOOD, NO_EFFECT)
"""The verdicts that call for nothing more."""
# What a change in the plant can make of a sound filter's verdict.
_OF_THE_PLANT = (LEARNING, TOO_FEW_TAPS, UNSETTLED, CHANGING, NONLINEAR, OUT_OF_RANGE, POOR_FIT)

_BRIEF = 4  # Samples. A response that settles within these shows neither a dead time nor a rise.
_ALIKE = 2.0  # The inflation at which other inputs account for half of its movement.
MIDDLING = 50.0
"""The fit, in percent, under which a model or a draft warns."""


def describe(estimate: Estimate, rules: Rules) -> InputModel:
    """Return an input's model, with its error bars, dead time and verdict if there is evidence."""
    module, evidence = estimate.module, estimate.evidence
    model = InputModel(
        estimate.coefficients.copy(),
        module.delay,
        automatic=module.automatic,
        instrumented=module.references > 0,
        known_range=estimate.known_range or None,
        curve=estimate.curve if estimate.curve.bends else None,
    )
    if evidence is None:
        if rules.method == "auto" and rules.error_bars:
            advice = "Wait for the first error bars. They need samples, and time on a slow link."
            return trimmed(replace(model, verdict=LEARNING, advice=advice))
        return trimmed(with_dead_time(model))
    asked = rules_for(evidence, model, rules.rate, module.curved)
    failed = ((each.verdict, each.advice) for each in asked if not each.check.passed)
    verdict, advice = next(failed, (GOOD, NOTHING_TO_DO))
    if verdict in (*RELIABLE, *_OF_THE_PLANT) and (caveat := _caveat(estimate, evidence)):
        advice = caveat if advice == NOTHING_TO_DO else f"{advice} {caveat}"
    model = replace(
        model,
        verdict=verdict,
        advice=advice,
        checks=tuple(each.check for each in asked),
        feedback=bool(evidence.feedback),
        activity=float(evidence.activity),
        step_duration=step_length(
            model.coefficients, evidence.step_stderr[: module.width], rules.rate
        )
        / rules.rate,
    )
    taps = module.width
    determined = evidence.rank >= taps and evidence.inflation <= INSEPARABLE
    if determined and not 0 <= evidence.instrumented < REAL:
        model = replace(
            model, stderr=evidence.stderr[:taps], step_stderr=evidence.step_stderr[:taps]
        )
        if len(evidence.spectrum_stderr):
            model = replace(model, spectrum_stderr=evidence.spectrum_stderr)
        # Between a refinement and its error bars, those may still be of another curve.
        if model.curve and len(evidence.curve_covariance) == 2 * len(model.curve.knees) + 1:
            model = replace(model, curve=replace(model.curve, covariance=evidence.curve_covariance))
        if evidence.contribution > 2 * evidence.uncertainty:
            model = _with_knowledge(with_dead_time(model), rules.rate)
    return trimmed(model)


def _caveat(estimate: Estimate, evidence: Evidence) -> str:
    """Return what the error bars cannot show, if there is something."""
    if estimate.curve.bends and evidence.inflation > _ALIKE:
        return (
            "It moves much like another input, and their curves can make up for each other. So "
            "its knees are less sure than their error bars; move it by itself too, to many levels."
        )
    if estimate.module.automatic and zigzags(estimate.coefficients):
        return (
            "Its response zigzags from sample to sample, as when commands fall midway between "
            "samples. The plant need not overshoot so; four times the rate would show its shape."
        )
    return few_levels(estimate.known_range)


def _with_knowledge(model: InputModel, rate: float) -> InputModel:
    assert model.step_stderr is not None
    until, band = known_until(model.coefficients, model.step_stderr, model.delay), None
    if model.spectrum_stderr is not None:
        band = known_band(model.coefficients, model.spectrum_stderr)
    return replace(
        model,
        known_until=until and until / rate,
        known_band=band and (band[0] * rate, band[1] * rate),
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


def maybe_integrating(model: InputModel) -> InputModel:
    """Return the model with the advice for an output whose derivative has not been tried."""
    if model.verdict != UNSETTLED:
        return model
    advice = "If it integrates, as a position does, set the output's transform: [derivative]."
    return with_advice(model, advice)


def too_coarse(model: InputModel, rate: float, output_rate: float) -> InputModel:
    """Return the model with advice, if the output's messages would show more of the response."""
    if model.dead_samples is None or not output_rate > 1.8 * rate:
        return model
    if settling(model.coefficients, model.gain_stderr or 0.0) + model.delay > _BRIEF:
        return model
    advice = (
        "The response is over within a few samples, so its dead time and rise are blurred. "
        f"The output comes more often: set rate: {float(f'{output_rate:.2g}'):g}."
    )
    return with_advice(model, advice)


def with_advice(model: InputModel, advice: str) -> InputModel:
    """Return the model with this after any advice that it has."""
    before = "" if model.advice in (None, NOTHING_TO_DO) else f"{model.advice} "
    return replace(model, advice=before + advice)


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


def beside_source(model: InputModel, found: Sharing | None, source: str, output: str) -> InputModel:
    """Return a link from another output, given how alike the two outputs' disturbances are.

    A link with references has error bars that allow for that, and is left as it is.
    """
    if found is None or model.instrumented:
        return model
    check = at_most("correlation with its source's residual", *found)
    model = replace(model, checks=(*model.checks, check))
    if check.passed or model.verdict in (NOT_EXCITED, SUSPECT):
        return model
    advice = (
        f"The residuals of {source} and {output} move together, so they share a disturbance, which "
        "biases this link beyond its error bars. Measure that and add it as an input, or give the "
        "link the inputs that drive its source as its reference. Too low a rate looks the same."
    )
    return replace(model, verdict=SHARED, advice=advice)


def until_compared(model: InputModel) -> InputModel:
    """Return a link from another output, before the two residuals have been compared."""
    if model.verdict not in RELIABLE:
        return model
    advice = "Wait for the check that it shares no disturbance with its source."
    return replace(model, verdict=LEARNING, advice=advice)


def with_shared_bias(model: Model) -> Model:
    """Return a model with no input good beside a biased link, for which the others make up."""
    biased = listing(name for name, each in model.inputs.items() if each.verdict == SHARED)
    if not biased:
        return model
    advice = f"The bias in the link from {biased} spreads to this one. Mend that first."
    inputs = {
        name: replace(each, verdict=SHARED, advice=advice)
        if each.verdict in (*RELIABLE, LEARNING)
        else each
        for name, each in model.inputs.items()
    }
    warning = f"it shares a disturbance with {biased}, so its gains may be biased"
    return replace(model, inputs=inputs, warnings=(*model.warnings, warning))


def as_sensed(model: InputModel) -> InputModel:
    """Return the model of a term of physics that the output's own sensor gives.

    The output is bound to act on it, and more taps would only let it copy the output.
    """
    missing = "Something that moves with it is missing from the equation. Add a term, and no taps."
    instead = {GOOD: NOTHING_TO_DO, LEARNING: "Give it more data, or larger movements."}
    instead |= {TOO_FEW_TAPS: missing, NONLINEAR: missing}
    model = replace(model, advice=instead.get(model.verdict or "", model.advice))
    return replace(model, feedback=model.feedback and False)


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
        if each.checks and score is not None:
            check = at_least("fit of the simulated output", fair, POOR)
            inputs[name] = each = replace(each, checks=(*each.checks, check))
            if each.verdict in RELIABLE and not check.passed:
                inputs[name] = replace(each, verdict=POOR_FIT, advice=UNEXPLAINED)
    if fair <= 1:
        fix = "try method auto" if model.method == "paper" else "check the signals and their clocks"
        warnings.append(f"the model predicts no better than a constant (fit {score:.1f}); {fix}")
    elif fair < MIDDLING:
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

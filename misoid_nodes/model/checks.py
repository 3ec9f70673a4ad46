"""What is asked of each input's filter, in order. The first check that fails gives the verdict."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Z95, Floats, ratio
from ..errors import listing
from ..identification.diagnostics import Diagnostics
from ..identification.learner import Estimate
from ..identification.ranges import extent_of
from ..identification.settings import CHANGED, MATERIAL, Rules
from ..monitoring.neighbours import Sharing
from ..signals.doubts import Doubt
from ..signals.excitation import ExcitationRequest
from .characteristics import known_band, known_until, settling, slower_rate, step_length, zigzags
from .model import Check, InputModel, Model
from .text import few_levels, range_text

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
NOTHING_TO_DO = "Nothing to do."
# By the check that gave the verdict. For any other, such as a bend, the usual mix is the answer.
REQUESTS = {
    "strength of the reference": ExcitationRequest(large=True),
    "the output has moved": ExcitationRequest(large=True),
    "directions excited": ExcitationRequest(short=True),
    "the output keeps moving": ExcitationRequest(long=True),
    "error in its part of the output": ExcitationRequest(large=True),
    "fit": ExcitationRequest(large=True),
    "gain that could hide": ExcitationRequest(long=True, large=True),
    "95% interval of the gain": ExcitationRequest(long=True),
    "error of the impulse response": ExcitationRequest(short=True, large=True),
    "error of the step response": ExcitationRequest(short=True, large=True),
}
_TIMED = ("error in its part of the output", "95% interval of the gain")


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


def rules_for(diagnostics: Diagnostics, model: InputModel, rate: float, curved: bool) -> list[Rule]:
    """Return the checks that bear on an input, whose response has not been trimmed.

    It is ``curved`` if it has ``curve: auto``, whether or not that has found one.
    """
    return [
        *_of_data(diagnostics, model),
        *_of_plant(diagnostics, model, rate, curved),
        *_of_precision(diagnostics, model, rate),
    ]


def _precision(diagnostics: Diagnostics) -> Check:
    most = max(_PRECISE * diagnostics.contribution, _NEGLIGIBLE)
    return at_most("error in its part of the output", diagnostics.uncertainty, most)


def _of_data(diagnostics: Diagnostics, model: InputModel) -> Iterator[Rule]:
    taps = len(model.coefficients)
    enough = at_least("samples per coefficient", diagnostics.samples_per_parameter, _ENOUGH_SAMPLES)
    if diagnostics.instrumented >= 0 and enough.passed:
        yield Rule(
            at_least("strength of the reference", diagnostics.instrumented, REAL),
            WEAK_REFERENCE,
            "Its reference hardly moves it, so the plant cannot be told from the controller. "
            "Move the reference more, or check that it is this controller's.",
        )
    yield Rule(
        at_least("the input has moved", diagnostics.rank > 0, 1),
        NOT_EXCITED,
        "The input has not moved. Move it, or take it out of the model.",
    )
    yield Rule(enough, LEARNING, "There are too few samples so far. Give it more data.")
    yield Rule(
        at_least("the output has moved", diagnostics.output_spread > 0, 1),
        SUSPECT,
        "The output is stuck at one value, though this input has moved. Check the sensor and "
        "the output's field. If friction holds the plant, move the input more.",
    )
    if not model.automatic:
        yield Rule(
            at_least("directions excited", diagnostics.rank, taps),
            NOT_EXCITED,
            f"Its movement determines only {diagnostics.rank} of {taps} directions of the filter. "
            "Add steps or noise to it, or use fewer taps.",
        )
    most = INSEPARABLE if _precision(diagnostics).passed else _ENTANGLED
    yield Rule(
        at_most("variance inflation by other inputs", diagnostics.inflation, most),
        CONFOUNDED,
        "It moves together with another input. Move them apart, or drop one.",
    )


def _of_plant(
    diagnostics: Diagnostics, model: InputModel, rate: float, curved: bool
) -> Iterator[Rule]:
    # Of an input that does next to nothing, these would only describe the noise.
    matters = diagnostics.contribution > max(2 * diagnostics.uncertainty, _NEGLIGIBLE)
    if diagnostics.contribution > 5 * _NEGLIGIBLE or not model.automatic:
        slower = slower_rate(model.coefficients, rate) if diagnostics.unsettled else None
        fix = f"set rate: {slower:g}" if slower else "record for longer"
        yield Rule(
            at_most("the output keeps moving", diagnostics.unsettled, 0),
            UNSETTLED,
            f"{KEEPS_MOVING} If it is only slow, {fix}.",
        )
    # A bend often passes for a slow tail, and a tail seldom for a bend.
    if not model.automatic and not (diagnostics.distortion and matters):
        taps = max(2 * len(model.coefficients), int(1.2 * diagnostics.truncated))
        yield Rule(
            at_most("last lag of an effect beyond the taps", diagnostics.truncated, 0),
            TOO_FEW_TAPS,
            f"The response outlasts the taps. Use taps: auto, or {taps} taps.",
        )
    if not matters:
        yield Rule(
            at_most("the output follows the input's size", diagnostics.even, 0),
            NONLINEAR,
            "The output follows how far the input is from its middle, whichever the side. "
            "Give it transform: [abs] or [square], or keep it on one side.",
        )
        return
    yield Rule(
        at_most("change in the gain over time", abs(diagnostics.change), CHANGED),
        CHANGING,
        changing_advice(float(diagnostics.change)),
    )
    bent = _bend_advice(diagnostics, curved, model.curve is not None)
    yield Rule(
        at_most("change in the gain at new levels", abs(diagnostics.strayed), CHANGED),
        NONLINEAR,
        f"The input has left the range that the model knew, and the model now blends both. {bent}",
    )
    yield Rule(at_most("effect of a bend", diagnostics.distortion, MATERIAL), NONLINEAR, bent)


def _bend_advice(diagnostics: Diagnostics, curved: bool, found: bool) -> str:
    keep = "keep the input within the range that you need the model for."
    if found:
        fix = f"Its curve does not explain all of that, so {keep}"
    elif diagnostics.distortion and not diagnostics.curable:
        fix = f"A curve on the input would not explain that, so {keep}"
    elif curved:
        fix = f"No curve is clear yet. Give it more data, with steps of many sizes, or {keep}"
    else:
        fix = "Set curve: auto (--curve auto) to learn that."
    fix += " The response may also outlast the taps." if diagnostics.truncated else ""
    return f"The gain depends on the size of the input, as under saturation or a dead band. {fix}"


def changing_advice(change: float) -> str:
    """Return the advice for a gain that has risen by this share of itself."""
    return (
        f"Its gain is {'higher' if change > 0 else 'lower'} in the later samples, by "
        f"{abs(change):.0%} of the figure given. Fit the parts apart, or set memory to follow it."
    )


def _of_precision(diagnostics: Diagnostics, model: InputModel, rate: float) -> Iterator[Rule]:
    step = model.coefficients.cumsum()
    stderr, step_stderr = diagnostics.stderr[: len(step)], diagnostics.step_stderr[: len(step)]
    height = np.abs(step).max()
    steps = f"steps of {duration(step_length(model.coefficients, step_stderr, rate), rate)} or more"
    # Error bars fall with the root of the data, so this asks whether ten times as much would do.
    hopeless = np.sqrt(10) * _PRECISE * height < diagnostics.hidden < np.inf
    more = (
        "More of the same will not help."
        if hopeless
        else "More data of the same kind helps, but slowly."
    )
    yield Rule(
        _precision(diagnostics),
        LEARNING,
        f"The error bars are still wide. Give it more data, or larger movements, with {steps}.",
    )
    yield Rule(at_least("fit", 100 * (1 - diagnostics.unexplained), POOR), POOR_FIT, UNEXPLAINED)
    visible = max(2 * diagnostics.uncertainty, _ROUNDED)
    effect = at_least("its part of the output", diagnostics.contribution, visible)
    if not effect.passed:
        hidden = abs(step[-1]) + Z95 * step_stderr[-1] + diagnostics.hidden
        yield from _of_absence(
            diagnostics, effect, hidden, extent_of(model.known_range or ()), rate
        )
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
    diagnostics: Diagnostics, effect: Check, hidden: float, extent: float, rate: float
) -> Iterator[Rule]:
    """Judge an input whose filter shows nothing. A late or a slow effect would not be in it."""
    size = f" with a gain of up to {hidden:.2g}" if np.isfinite(hidden) else ""
    # Absence is claimed if a step from the middle of its range to the end would hardly show in y.
    most = 2 * diagnostics.output_spread / extent if extent else np.finfo(float).max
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
        f"{duration(float(diagnostics.horizon), rate)} could still have a gain of up to "
        f"{hidden:.2g}.",
    )


def duration(samples: float, rate: float) -> str:
    """Return a number of samples as a time. A recording without a rate has a rate of 1."""
    return f"{samples:.0f} samples" if rate == 1 else f"{float(f'{samples / rate:.3g}'):g} s"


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
    module, diagnostics = estimate.module, estimate.diagnostics
    model = InputModel(
        estimate.coefficients.copy(),
        module.delay,
        automatic=module.automatic,
        instrumented=module.references > 0,
        known_range=estimate.known_range or None,
        curve=estimate.curve if estimate.curve.bends else None,
    )
    if diagnostics is None:
        if rules.method == "auto" and rules.error_bars:
            advice = "Wait for the first error bars. They need samples, and time on a slow link."
            return trimmed(replace(model, verdict=LEARNING, advice=advice))
        return trimmed(with_dead_time(model))
    asked = rules_for(diagnostics, model, rules.rate, module.curved)
    failed = ((each.verdict, each.advice) for each in asked if not each.check.passed)
    verdict, advice = next(failed, (GOOD, NOTHING_TO_DO))
    if verdict in (*RELIABLE, *_OF_THE_PLANT) and (caveat := _caveat(estimate, diagnostics)):
        advice = caveat if advice == NOTHING_TO_DO else f"{advice} {caveat}"
    model = replace(
        model,
        verdict=verdict,
        advice=advice,
        checks=tuple(each.check for each in asked),
        feedback=bool(diagnostics.feedback),
        activity=float(diagnostics.activity),
        step_duration=step_length(
            model.coefficients, diagnostics.step_stderr[: module.width], rules.rate
        )
        / rules.rate,
    )
    taps = module.width
    determined = diagnostics.rank >= taps and diagnostics.inflation <= INSEPARABLE
    if determined and not 0 <= diagnostics.instrumented < REAL:
        model = replace(
            model, stderr=diagnostics.stderr[:taps], step_stderr=diagnostics.step_stderr[:taps]
        )
        if len(diagnostics.spectrum_stderr):
            model = replace(model, spectrum_stderr=diagnostics.spectrum_stderr)
        # Between a refinement and its error bars, those may still be of another curve.
        if model.curve and len(diagnostics.curve_covariance) == 2 * len(model.curve.knees) + 1:
            model = replace(
                model, curve=replace(model.curve, covariance=diagnostics.curve_covariance)
            )
        if diagnostics.contribution > 2 * diagnostics.uncertainty:
            model = _with_knowledge(with_dead_time(model), rules.rate)
    return trimmed(model)


def _caveat(estimate: Estimate, diagnostics: Diagnostics) -> str:
    """Return what the error bars cannot show, if there is something."""
    if estimate.curve.bends and diagnostics.inflation > _ALIKE:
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


def conclude(model: Model, attenuation: float = 1.0) -> Model:
    """Add what takes all the inputs, or the fit, to see.

    ``attenuation`` is by how many times controllers have made y's spread smaller.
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
    fair = math.inf if score is None else 100 - (100 - score) / attenuation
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


def requested_excitation(models: Iterable[InputModel]) -> ExcitationRequest:
    """Return all that is asked of one signal, given its model for each output that it drives."""
    requests = [ExcitationRequest()]
    for model in (each for each in models if each.verdict not in RELIABLE):
        failed = next((each.name for each in model.checks if not each.passed), "")
        request = REQUESTS.get(failed, ExcitationRequest())
        requests.append(request._replace(seconds=(model.step_duration or 0) * (failed in _TIMED)))
    return ExcitationRequest(*map(max, zip(*requests, strict=True)))


def trimmed(model: InputModel) -> InputModel:
    """Cut an automatic response to as long as it lasts. Its last tap keeps the gain as it was."""
    if not model.automatic:
        return model
    response, step = model.coefficients, model.coefficients.cumsum()
    height, peak = np.abs(step).max(), np.abs(response).max()
    unknown = 0.0 if model.step_stderr is None else model.step_stderr[-1]
    unsettled = np.abs(step[-1] - step) > np.clip(unknown, 1e-4 * height, 2e-2 * height)
    lasting = np.flatnonzero(unsettled | (np.abs(response) > 3e-3 * peak))
    end = min(lasting.max(initial=0) + 2, len(response))
    first = int(np.argmax(np.abs(step[:end]) > 2e-3 * height))
    kept = np.append(step[first], response[first + 1 : end])
    kept[-1] += step[-1] - kept.sum()
    model = replace(model, coefficients=kept, delay=model.delay + first)
    if model.stderr is None or model.step_stderr is None:
        return model
    step_stderr = np.append(model.step_stderr[first : end - 1], model.step_stderr[-1])
    return replace(model, stderr=model.stderr[first:end], step_stderr=step_stderr)


def with_dead_time(model: InputModel) -> InputModel:
    """Find the first tap at which the impulse or the step response clearly leaves zero."""

    def clear(response: Floats, stderr: Floats | None) -> Floats:
        size = np.abs(response)
        return size > np.maximum(0.1 * size.max(), 0.0 if stderr is None else 3 * stderr)

    begun = clear(model.coefficients, model.stderr)
    begun |= clear(np.cumsum(model.coefficients), model.step_stderr)
    return replace(model, dead_samples=model.delay + int(begun.argmax())) if begun.any() else model

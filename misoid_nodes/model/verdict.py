"""From an estimate to an input's model, with its error bars, its verdict and its advice."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import listing
from ..identification.diagnostics import Diagnostics
from ..identification.feedback import Feedback
from ..identification.learner import Estimate
from ..identification.settings import Rules
from .characteristics import known_band, known_until, settling, step_length, zigzags
from .checks import (
    CONFOUNDED,
    GOOD,
    INSEPARABLE,
    LEARNING,
    NONLINEAR,
    NOTHING_TO_DO,
    OF_THE_PLANT,
    ONLY_CONTROLLED,
    REAL,
    RELIABLE,
    SHARED,
    TOO_FEW_TAPS,
    Facts,
    judged,
)
from .model import InputModel, Model
from .text import few_levels

_BRIEF = 4  # Samples. A response that settles within these shows neither a dead time nor a rise.
_ALIKE = 2.0  # The inflation at which other inputs account for half of its movement.
MIDDLING = 50.0
"""The fit, in percent, under which a model or a draft warns."""


def describe(estimate: Estimate, rules: Rules) -> InputModel:
    """Return an input's model, with its error bars, dead time and verdict if it has diagnostics."""
    module, found = estimate.module, estimate.diagnostics
    unit = "per sample" if rules.rate == 1 else "per s"
    model = InputModel(
        estimate.coefficients.copy(),
        module.delay,
        automatic=module.automatic,
        instrumented=module.references > 0,
        known_range=estimate.known_range or None,
        curve=estimate.curve if estimate.curve.bends else None,
        integrators=estimate.integrators,
        gain_unit=("", unit, f"{unit}²")[estimate.integrators],
    )
    if found is None:
        if rules.method == "auto" and rules.error_bars:
            advice = "Wait for the first error bars. They need samples, and time on a slow link."
            return trimmed(judged(Facts(model, awaited=advice)))
        return trimmed(with_dead_time(model))
    stderr, step_stderr = found.stderr[: module.width], found.step_stderr[: module.width]
    found = replace(found, stderr=stderr, step_stderr=step_stderr)
    seconds = step_length(model.coefficients, step_stderr, rules.rate) / rules.rate
    model = replace(
        model,
        feedback=bool(found.feedback or found.law[0] > 0),
        direct=module.automatic and bool(found.law[0] == Feedback.LOOP),
        activity=float(found.activity),
        step_duration=seconds,
    )
    curve = model.curve
    # Between a refinement and its error bars, those may still be of another curve.
    if curve and len(found.curve_covariance) == 2 * len(curve.knees) + 1:
        model = replace(model, curve=replace(curve, covariance=found.curve_covariance))
    model = judged(Facts(model, found, rules.rate, module.curved))
    if model.verdict in (*RELIABLE, *OF_THE_PLANT) and (
        caveat := _caveat(estimate, found, model.direct)
    ):
        model = with_advice(model, caveat)
    unknown = found.rank < module.width or found.inflation > INSEPARABLE
    if unknown or 0 <= found.instrumented < REAL or found.law[0] == Feedback.CONTROLLER_ONLY:
        return trimmed(replace(model, curve=curve))
    spectrum_stderr = found.spectrum_stderr if len(found.spectrum_stderr) else None
    model = replace(model, stderr=stderr, step_stderr=step_stderr, spectrum_stderr=spectrum_stderr)
    if found.contribution > 2 * found.uncertainty:
        model = _with_knowledge(with_dead_time(model), rules.rate)
    return trimmed(model)


def _caveat(estimate: Estimate, diagnostics: Diagnostics, direct: bool) -> str:
    """Return what the error bars cannot show, if there is something."""
    if direct:
        return (
            "A controller sets it, so it was learned by the direct method for closed loops. "
            "Naming the setpoint as its reference would confirm that model."
        )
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
        known_until=None if model.integrators else until and until / rate,  # A slow lag may follow.
        known_band=band and (band[0] * rate, band[1] * rate),
    )


def trimmed(model: InputModel) -> InputModel:
    """Cut an automatic response to as long as it lasts. Its last taps keep the gain as it was."""
    if not model.automatic:
        return model
    response, step = model.coefficients, model.coefficients.cumsum()
    height, peak = np.abs(step).max(), np.abs(response).max()
    unknown = 0.0 if model.step_stderr is None else model.step_stderr[-1]
    unsettled = np.abs(step[-1] - step) > np.clip(unknown, 1e-4 * height, 2e-2 * height)
    lasting = np.flatnonzero(unsettled | (np.abs(response) > 3e-3 * peak))
    end = min(lasting.max(initial=0) + 2, len(response))
    first = int(np.argmax(np.abs(step[:end]) > 2e-3 * height))
    while first and abs(step[first - 1]) > max(1e-4 * height, 0.1 * abs(step[first])):
        first -= 1  # A mass sets off gently, and its first taps are what a controller meets.
    kept = np.append(step[first], response[first + 1 : end])
    # In a single tap, the rest would swamp what a smooth plant lets through at high frequencies.
    bump = np.hanning(max(len(kept) // 3, 1) + 2)[1:-1]
    kept[-len(bump) :] += (step[-1] - kept.sum()) * bump / bump.sum()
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


def as_sensed(model: InputModel) -> InputModel:
    """Return the model of a term of physics that the output's own sensor gives.

    The output is bound to act on it, and more taps would only let it copy the output.
    """
    missing = "Something that moves with it is missing from the equation. Add a term, and no taps."
    instead = {GOOD: NOTHING_TO_DO, LEARNING: "Give it more data, or larger movements."}
    instead |= {TOO_FEW_TAPS: missing, NONLINEAR: missing}
    model = replace(model, advice=instead.get(model.verdict or "", model.advice))
    return replace(model, feedback=model.feedback and False)


def with_shared_bias(model: Model) -> Model:
    """Return a model with no input good beside a biased link, for which the others make up."""
    biased = listing(name for name, link in model.inputs.items() if link.verdict == SHARED)
    if not biased:
        return model
    inputs = {name: judged(Facts(link, biased=biased)) for name, link in model.inputs.items()}
    warning = f"it shares a disturbance with {biased}, so its gains may be biased"
    return replace(model, inputs=inputs, warnings=(*model.warnings, warning))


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
    failed = {name: [e.name for e in link.checks if not e.passed] for name, link in inputs.items()}
    if held := [name for name in inputs if ONLY_CONTROLLED in failed[name]]:
        advice = f"The controller of {listing(held)} hides its effect. Move that loop's setpoint."
        inputs = {name: judged(Facts(link, loop=advice)) for name, link in inputs.items()}
    scores = [model.fit.get(part) for part in ("holdout", "train")]
    # The live fit is low whenever the plant rests, and the nodes have judged the fit already.
    score = next((score for score in scores if score is not None), None)
    # A controller keeps y still by cancelling the disturbances, which must not count against it.
    fair = math.inf if score is None else 100 - (100 - score) / attenuation
    if score is not None:
        inputs = {name: judged(Facts(link, fit=fair)) for name, link in inputs.items()}
    if fair <= 1:
        fix = "try method auto" if model.method == "paper" else "check the signals and their clocks"
        warnings.append(f"the model predicts no better than a constant (fit {score:.1f}); {fix}")
    elif fair < MIDDLING:
        warnings.append(
            f"much of the output is not explained (fit {score:.1f}); look for an input that is "
            "missing, a disturbance, a noisy sensor or clocks that disagree"
        )
    if leading := [name for name, each in inputs.items() if each.is_biased and not held]:
        warnings.append(feedback_warning(leading))
    return replace(model, inputs=inputs, warnings=tuple(warnings))


def feedback_warning(names: list[str]) -> str:
    """Return the warning for inputs whose future the residual correlates with."""
    return (
        f"the output seems to act on {listing(names)}, and such feedback biases the estimate "
        "unless the input has a reference; a skewed clock or too large a delay looks the same"
    )

"""From the evidence to words: how far to trust each input's filter, and what to do about it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import listing
from ..estimation.arrays import Floats
from ..protocol.settings import Rules
from ..protocol.stack import Estimate
from ..refinement.participant_evidence import Evidence
from .model import InputModel, Model

GOOD = "good"
LEARNING = "still learning"
NOT_EXCITED = "not excited"
CONFOUNDED = "cannot be told apart"
TOO_FEW_TAPS = "too few taps"
NOTHING_TO_DO = "Nothing to do."

_INSEPARABLE = 1000.0  # Inflation from which the error bars mean nothing ...
_ENTANGLED = 20.0  # ... and from which it is the reason for wide ones.
_PRECISE = 0.15  # The error in an input's part of y, as a share of that part ...
_NEGLIGIBLE = 0.02  # ... or as a share of y.
_BLURRED = 0.1  # The step response's largest standard error, as a share of its height.
_ENOUGH_SAMPLES = 3.0  # Per coefficient.


def describe(estimate: Estimate, rules: Rules) -> InputModel:
    """Return an input's model, with its error bars, dead time and verdict if there is evidence."""
    coefficients, evidence = estimate.coefficients.copy(), estimate.evidence
    model = InputModel(coefficients, estimate.module.delay)
    if evidence is None:
        if rules.method == "auto" and rules.error_bars:
            return replace(model, verdict=LEARNING, advice="Wait for the first samples.")
        return with_dead_time(model)
    taps = len(coefficients)
    verdict, advice = _judge(evidence, coefficients)
    model = replace(
        model,
        verdict=verdict,
        advice=advice,
        feedback=bool(evidence.feedback),
        activity=float(evidence.activity),
    )
    if evidence.rank < taps or evidence.inflation > _INSEPARABLE:
        return model
    model = replace(model, stderr=evidence.stderr[:taps], step_stderr=evidence.step_stderr[:taps])
    return with_dead_time(model) if evidence.contribution > 2 * evidence.uncertainty else model


def _judge(evidence: Evidence, coefficients: Floats) -> tuple[str, str]:
    taps = len(coefficients)
    enough = evidence.samples_per_parameter >= _ENOUGH_SAMPLES
    precise = evidence.uncertainty <= max(_PRECISE * evidence.contribution, _NEGLIGIBLE)
    if evidence.rank == 0:
        return NOT_EXCITED, "The input has not moved. Move it, or take it out of the model."
    if evidence.rank < taps and enough:
        return NOT_EXCITED, (
            f"Its movement determines only {evidence.rank} of {taps} directions of the filter. "
            "Add steps or noise to it, or use fewer taps."
        )
    if enough and evidence.inflation > (_INSEPARABLE if precise else _ENTANGLED):
        return CONFOUNDED, "It moves together with another input. Move them apart, or drop one."
    if evidence.truncated:
        return TOO_FEW_TAPS, (
            f"The response has not died out by the last tap. Try {2 * taps} taps, or a lower rate."
        )
    if not (enough and precise):
        return LEARNING, "The error bars are still wide. Give it more data, or larger movements."
    if evidence.contribution <= 2 * evidence.uncertainty:
        return GOOD, "It has no visible effect over the range in which it has moved."
    if evidence.step_stderr[:taps].max() > _BLURRED * np.abs(coefficients.cumsum()).max():
        return GOOD, (
            "It predicts well, but the response's shape and dead time are uncertain. "
            "More frequent steps would sharpen them."
        )
    return GOOD, NOTHING_TO_DO


def with_dead_time(model: InputModel) -> InputModel:
    """Find the first tap at which the impulse or the step response clearly leaves zero."""

    def clear(response: Floats, stderr: Floats | None) -> Floats:
        size = np.abs(response)
        return size > np.maximum(0.1 * size.max(), 0.0 if stderr is None else 3 * stderr)

    begun = clear(model.coefficients, model.stderr)
    begun |= clear(np.cumsum(model.coefficients), model.step_stderr)
    return replace(model, dead_samples=model.delay + int(begun.argmax())) if begun.any() else model


def conclude(model: Model) -> Model:
    """Add what takes all the inputs, or the fit, to see."""
    inputs, warnings = dict(model.inputs), list(model.warnings)
    confounded = [name for name, each in inputs.items() if each.verdict == CONFOUNDED]
    for name in confounded if len(confounded) > 1 else ():
        others = listing(other for other in confounded if other != name)
        advice = f"It moves together with {others}. Move them apart, or drop one."
        inputs[name] = replace(inputs[name], advice=advice)
    scores = [model.fit.get(part) for part in ("holdout", "live", "train")]
    score = next((each for each in scores if each is not None), None)
    if score is not None and score <= 1:
        fix = "try method auto" if model.method == "paper" else "check signals, clocks and taps"
        warnings.append(f"the model predicts no better than a constant (fit {score:.1f}); {fix}")
        for name, each in inputs.items():
            if each.verdict == GOOD:
                advice = "The model as a whole does not predict the output."
                inputs[name] = replace(each, verdict=LEARNING, advice=advice)
    if leading := [name for name, each in inputs.items() if each.feedback]:
        warnings.append(feedback_warning(leading))
    return replace(model, inputs=inputs, warnings=tuple(warnings))


def feedback_warning(names: list[str]) -> str:
    """Return the warning for inputs whose future the residual correlates with."""
    return (
        f"the residual correlates with future values of {listing(names)}, as under feedback, "
        "where the estimate can be biased; a skewed clock or too large a delay does the same"
    )

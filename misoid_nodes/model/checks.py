"""What is asked of each input's filter. The first of the ``CHECKS`` to fail gives the verdict.

A check needs one of the ``Facts``, and these become known at different times: from a refinement,
from the hold-out, from a live node's surroundings. ``judged`` adds the checks that its facts allow
to those that a model has had, so the verdict is the same whichever came first.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Z95, ratio
from ..identification.curve import extent_of
from ..identification.diagnostics import Diagnostics
from ..identification.feedback import Feedback
from ..identification.responses import FREQUENCIES, lasting_gain, time_to
from ..identification.settings import CHANGED, MATERIAL
from ..monitoring.neighbours import Sharing
from ..signals.doubts import Doubt
from ..signals.excitation import ExcitationRequest
from .characteristics import slower_rate
from .model import Check, InputModel
from .text import range_text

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

RELIABLE = (GOOD, NO_EFFECT)
"""The verdicts that call for nothing more."""
USABLE = (GOOD, LEARNING, POOR_FIT)
"""Under any other, the error band need not hold the truth."""
OF_THE_PLANT = (LEARNING, TOO_FEW_TAPS, UNSETTLED, CHANGING, NONLINEAR, OUT_OF_RANGE, POOR_FIT)
"""What a change in the plant can make of a sound filter's verdict."""
INSEPARABLE = 1000.0
"""Inflation from which the error bars mean nothing."""
REAL = 0.7
"""The share of what references seem to explain that must be real."""
ONLY_CONTROLLED = "only a controller moves it"
NOTHING_TO_DO = "Nothing to do."
_KEEPS_MOVING = "The output keeps moving after a step, so it has no gain that this record shows."
_UNEXPLAINED = (
    "Much of the output is not explained. Look for an input that is missing, a disturbance, "
    "a noisy sensor or clocks that disagree; larger movements also help."
)
_POOR = 35.0  # The fit, in percent, under which no input is good.
_ENTANGLED = 20.0  # Inflation from which it is the reason for wide error bars.
_PRECISE = 0.15  # The error in an input's part of y, and the gain's 95% interval, as shares.
_NEGLIGIBLE = 0.02  # Of y.
_ROUNDED = 1e-9  # Of y.
_BLURRED = 0.1  # The step response's largest standard error, as a share of its height.
_NOISY = 0.5  # The impulse response's standard errors, as a share of its size.
_ENOUGH_SAMPLES = 3.0  # Per coefficient.


@dataclass(frozen=True)
class Facts:
    """What is known of one input. None is what is not known, or does not bear on it."""

    model: InputModel
    """With the verdict of its earlier checks. Beside ``diagnostics``, it has not been trimmed."""
    diagnostics: Diagnostics | None = None
    rate: float = 1.0
    may_curve: bool = False
    """Whether it has ``curve: auto``."""
    awaited: str | None = None
    """What is still to come before it can be judged."""
    doubts: Sequence[Doubt] | None = None
    level_option: str | None = None
    """How to give the input's level before a step that the log lacks."""
    loop: str | None = None
    """What to do about a loop that leads to it."""
    alarm: tuple[str, bool] | None = None
    """The change alarm in words, and whether that blames this input."""
    sharing: tuple[Sharing | None, str, str] | None = None
    """How alike the residuals of its source and its output are, and those two's names."""
    biased: str | None = None
    """The other links into its output that share a disturbance."""
    left_range: bool | None = None
    """Whether predictions fail at levels that it was not learned on."""
    later_change: float | None = None
    """By which share of itself its gain is higher in the hold-out."""
    fit: float | None = None
    """Of the simulated output, in percent."""


class Finding(NamedTuple):
    """A check's figures, and the advice if it has failed."""

    statistic: Any
    threshold: Any
    passed: Any
    advice: str


def _at_most(statistic: Any, threshold: Any, advice: str) -> Finding:
    return Finding(statistic, threshold, statistic <= threshold, advice)


def _at_least(statistic: Any, threshold: Any, advice: str) -> Finding:
    return Finding(statistic, threshold, statistic >= threshold, advice)


def _failed(advice: str) -> Finding:
    return _at_most(1, 0, advice)


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def applies(doubt: Doubt, model: InputModel) -> bool:
    """Return whether a doubt about the data bears on an input's model."""
    if not doubt.if_instant or model.verdict not in (*RELIABLE, None):
        return True  # What is left of a response that is cut off can have any dead time.
    return not model.dead_samples and model.verdict != NO_EFFECT


def _sound_data(doubts: Sequence[Doubt], facts: Facts) -> Finding | None:
    texts = [doubt.text for doubt in doubts if applies(doubt, facts.model)]
    return _failed(_sentence(texts[-1])) if texts else None


def _step_recorded(option: str, _: Facts) -> Finding:
    return _failed(
        "The output rises while the input is constant, so the log may begin after the step. "
        f"Give the input's level before it, as in --before {option}."
    )


def _judged_since_moving(_: bool, facts: Facts) -> Finding | None:
    unknown = facts.model.gain_stderr is None  # Nothing was known at the old levels either.
    return _failed("It has moved. Wait for the next refinement.") if unknown else None


def _is_early(found: Diagnostics) -> bool:
    return bool(found.samples_per_parameter < _ENOUGH_SAMPLES)


def _strong_reference(found: Diagnostics, _: Facts) -> Finding | None:
    advice = (
        "Its reference hardly moves it, so the plant cannot be told from the controller. "
        "Move the reference more, or check that it is this controller's."
    )
    bears = found.instrumented >= 0 and not _is_early(found)
    return _at_least(found.instrumented, REAL, advice) if bears else None


def _input_moved(found: Diagnostics, _: Facts) -> Finding:
    advice = "The input has not moved. Move it, or take it out of the model."
    return _at_least(found.rank > 0, 1, advice)


def _output_moved(found: Diagnostics, _: Facts) -> Finding | None:
    advice = (
        "The output is stuck at one value, though this input has moved. Check the sensor and "
        "the output's field. If friction holds the plant, move the input more."
    )
    return None if _is_early(found) else _at_least(found.output_spread > 0, 1, advice)


def _persistent_excitation(found: Diagnostics, facts: Facts) -> Finding | None:
    taps = len(facts.model.coefficients)
    advice = (
        f"Its movement determines only {found.rank} of {taps} directions of the filter. "
        "Add steps or noise to it, or use fewer taps."
    )
    return (
        None if facts.model.automatic or _is_early(found) else _at_least(found.rank, taps, advice)
    )


def _setpoint_moved(found: Diagnostics, facts: Facts) -> Finding | None:
    (feedback, p, i, _), step = found.law, facts.model.response.cumsum()
    # Noise or coarse numbers blur the law. But a PI's inverse shows: all at once, and then fading.
    if feedback == Feedback.TIED and lasting_gain(facts.model.response) is None and _matters(found):
        shares = ratio(step[:2] * np.sign(step[0]), np.abs(step).max())
        if shares.min() > 0.5:
            feedback, p, i = (
                Feedback.CONTROLLER_ONLY,
                -1 / step[0],
                (step[1] - step[0]) / step[0] ** 2,
            )
    advice = (
        f"It follows from the output alone, as under a controller with p = {p:.3g} and "
        f"i = {i * facts.rate:.3g} that holds one setpoint. So the log shows that controller, and "
        "nothing of the plant. Move the setpoint, in steps."
    )
    return _failed(advice) if feedback == Feedback.CONTROLLER_ONLY else None


def _is_the_cause(found: Diagnostics, facts: Facts) -> Finding | None:
    model = facts.model
    if model.delay or model.instrumented or model.direct or len(model.coefficients) == 1:
        return None
    advice = "The output seems to act on it, as in a loop, which biases the model. Name its "
    advice += "controller's setpoint as its reference, or "
    advice += (
        "use taps: auto." if found.law[0] > 0 else "open the loop. A skewed clock looks the same."
    )
    return _at_most(model.is_biased, 0, advice)


def _own_disturbance(pair: tuple[Sharing | None, str, str], _: Facts) -> Finding | None:
    sharing, source, output = pair
    advice = (
        f"The residuals of {source} and {output} move together, so they share a disturbance, which "
        "biases this link beyond its error bars. Measure that and add it as an input, or give the "
        "link the inputs that drive its source as its reference. Too low a rate looks the same."
    )
    return _at_most(*sharing, advice) if sharing else None


def _enough_samples(found: Diagnostics, _: Facts) -> Finding:
    advice = "There are too few samples so far. Give it more data."
    return _at_least(found.samples_per_parameter, _ENOUGH_SAMPLES, advice)


def _moves_apart(found: Diagnostics, facts: Facts) -> Finding:
    most = INSEPARABLE if _precise_part(found, facts).passed else _ENTANGLED
    advice = "It moves together with another input. Move them apart, or drop one."
    return _at_most(found.inflation, most, advice)


def _no_alarm(alarm: tuple[str, bool], facts: Facts) -> Finding | None:
    """More data would not mend what a change has done to a verdict."""
    text, blamed = alarm
    advice = (
        f"{_sentence(text)} The model blends before and after. Check the plant; then call reset "
        "to learn it afresh, or set memory and call acknowledge."
    )
    bears = facts.model.verdict in (*OF_THE_PLANT, *(RELIABLE if blamed else ()))
    return _failed(advice) if bears else None


def _within_range(_: bool, facts: Facts) -> Finding:
    known = f", {range_text(facts.model.known_range)}" if facts.model.known_range else ""
    return _failed(
        f"The input has left the range that the model knows{known}. The output follows it "
        "otherwise here, as under a dead band or a limit. Learn from this range, or keep to that."
    )


def _matters(found: Diagnostics) -> bool:
    """Of an input that does next to nothing, the residual's tests only describe the noise."""
    return bool(found.contribution > max(2 * found.uncertainty, _NEGLIGIBLE))


def _settles(found: Diagnostics, facts: Facts) -> Finding | None:
    if facts.model.automatic and found.contribution <= 5 * _NEGLIGIBLE:
        return None
    slower = slower_rate(facts.model.coefficients, facts.rate) if found.unsettled else None
    fix = f"set rate: {slower:g}" if slower else "record for longer"
    return _at_most(
        found.unsettled, 0, unsettled_advice(facts.model, f"If it is only slow, {fix}.")
    )


def unsettled_advice(model: InputModel, if_slow: str) -> str:
    """Return what to do about a response that does not settle."""
    more = f" If it integrates, set integrators: {model.integrators + 1}." * (model.integrators < 2)
    return f"{_KEEPS_MOVING} {if_slow}{more}"


def _enough_taps(found: Diagnostics, facts: Facts) -> Finding | None:
    # A bend often passes for a slow tail, and a tail seldom for a bend.
    if facts.model.automatic or (found.distortion and _matters(found)):
        return None
    taps = max(2 * len(facts.model.coefficients), int(1.2 * found.truncated))
    advice = f"The response outlasts the taps. Use taps: auto, or {taps} taps."
    return _at_most(found.truncated, 0, advice)


def _not_even(found: Diagnostics, _: Facts) -> Finding | None:
    advice = (
        "The output follows how far the input is from its middle, whichever the side. "
        "Give it transform: [abs] or [square], or keep it on one side."
    )
    return None if _matters(found) else _at_most(found.even, 0, advice)


def _same_gain(change: float, _: Facts) -> Finding:
    advice = (
        f"Its gain is {'higher' if change > 0 else 'lower'} in the later samples, by "
        f"{abs(change):.0%} of the figure given. Fit the parts apart, or set memory to follow it."
    )
    return _at_most(abs(change), CHANGED, advice)


def _time_invariant(found: Diagnostics, facts: Facts) -> Finding | None:
    return _same_gain(float(found.change), facts) if _matters(found) else None


def _same_at_new_levels(found: Diagnostics, facts: Facts) -> Finding | None:
    advice = "The input has left the range that the model knew, and the model now blends both. "
    advice += _bend_advice(found, facts)
    return _at_most(abs(found.strayed), CHANGED, advice) if _matters(found) else None


def _linear(found: Diagnostics, facts: Facts) -> Finding | None:
    advice = _bend_advice(found, facts)
    return _at_most(found.distortion, MATERIAL, advice) if _matters(found) else None


def _bend_advice(found: Diagnostics, facts: Facts) -> str:
    keep = "keep the input within the range that you need the model for."
    if facts.model.curve:
        fix = f"Its curve does not explain all of that, so {keep}"
    elif found.distortion and not found.curable:
        fix = f"A curve on the input would not explain that, so {keep}"
    elif facts.may_curve:
        fix = f"No curve is clear yet. Give it more data, with steps of many sizes, or {keep}"
    else:
        fix = "Set curve: auto (--curve auto) to learn that."
    fix += " The response may also outlast the taps." if found.truncated else ""
    return f"The gain depends on the size of the input, as under saturation or a dead band. {fix}"


def _no_hysteresis(found: Diagnostics, _: Facts) -> Finding | None:
    advice = (
        "The output lags behind reversals, small steps or large ones, as under backlash, stiction "
        "or a rate limit. No curve can hold that. Mend it, or record movements that it spares: "
        "well beyond any play, and within any rate limit."
    )
    return _at_most(found.hysteresis, MATERIAL, advice) if _matters(found) else None


def _no_open_cycle(found: Diagnostics, facts: Facts) -> Finding | None:
    advice = (
        f"It repeats every {_duration(float(found.cycle), facts.rate)}, so a dead time that much "
        "longer would look the same. Record from before the cycle starts, or vary the steps. If "
        "the dead time is surely shorter, give a number of taps."
    )
    return _failed(advice) if found.cycle and _matters(found) else None


def _unbiased_neighbours(biased: str, _: Facts) -> Finding:
    return _failed(f"The bias in the link from {biased} spreads to this one. Mend that first.")


def _long_steps(facts: Facts) -> str:
    return (
        f"steps of {_duration((facts.model.step_duration or 0) * facts.rate, facts.rate)} or more"
    )


def _duration(samples: float, rate: float) -> str:
    """Return a number of samples as a time. A recording without a rate has a rate of 1."""
    return f"{samples:.0f} samples" if rate == 1 else f"{float(f'{samples / rate:.3g}'):g} s"


def _precise_part(found: Diagnostics, facts: Facts) -> Finding:
    advice = "The error bars are still wide. Give it more data, or larger movements, with "
    most = max(_PRECISE * found.contribution, _NEGLIGIBLE)
    return _at_most(found.uncertainty, most, f"{advice}{_long_steps(facts)}.")


def _explained(found: Diagnostics, _: Facts) -> Finding:
    return _at_least(100 * (1 - found.unexplained), _POOR, _UNEXPLAINED)


def _least_visible(found: Diagnostics) -> float:
    return max(2 * float(found.uncertainty), _ROUNDED)


def _hidden_gain(found: Diagnostics, model: InputModel) -> float:
    """Return the largest gain that an input with no visible effect could have, late or slow."""
    return float(abs(model.gain) + Z95 * found.step_stderr[-1] + found.hidden)


def _nothing_hidden(found: Diagnostics, facts: Facts) -> Finding | None:
    hidden, extent = _hidden_gain(found, facts.model), extent_of(facts.model.known_range or ())
    size = f" with a gain of up to {hidden:.2g}" if np.isfinite(hidden) else ""
    advice = f"It has shown no effect, but a late or slow one{size} is not ruled out. "
    advice += "Give it more data, with long steps."
    # Absence is claimed if a step from the middle of its range to the end would hardly show in y.
    most = 2 * found.output_spread / extent if extent else np.finfo(float).max
    return _at_most(hidden, most, advice) if found.contribution < _least_visible(found) else None


def _height(model: InputModel) -> float:
    return float(np.abs(model.coefficients.cumsum()).max())


def _precise_gain(found: Diagnostics, facts: Facts) -> Finding | None:
    if found.contribution < _least_visible(found):
        return None
    height, more = _height(facts.model), "More data of the same kind helps, but slowly."
    # Error bars fall with the root of the data, so this asks whether ten times as much would do.
    if np.sqrt(10) * _PRECISE * height < found.hidden < np.inf:
        more = "More of the same will not help."
    # A response that returns to zero has no gain to be a share of.
    interval = ratio(Z95 * found.step_stderr[-1], max(abs(facts.model.gain), height / 3))
    return _at_most(interval, _PRECISE, f"The final gain needs {_long_steps(facts)}. {more}")


def _shape_within(error: Any, most: float, found: Diagnostics, facts: Facts) -> Finding | None:
    advice = "The gain is known, but the response's shape and dead time are not. Step the input "
    advice += "more often." if facts.model.automatic else "more often, or use taps: auto."
    return None if found.contribution < _least_visible(found) else _at_most(error, most, advice)


def _precise_impulse(found: Diagnostics, facts: Facts) -> Finding | None:
    error = ratio(np.linalg.norm(found.stderr), np.linalg.norm(facts.model.coefficients))
    return None if facts.model.integrators else _shape_within(error, _NOISY, found, facts)


def _precise_step(found: Diagnostics, facts: Facts) -> Finding | None:
    error = ratio(found.step_stderr.max(), _height(facts.model))
    # A second integrator smooths out whatever the first samples of an acceleration do.
    return None if facts.model.integrators == 2 else _shape_within(error, _BLURRED, found, facts)


def _precise_spectrum(found: Diagnostics, facts: Facts) -> Finding | None:
    if found.contribution < _least_visible(found) or not len(found.spectrum_stderr):
        return None
    advice = "It has moved too smoothly to rule out a resonance. Add sharp steps."
    # Steps that fall midway between samples have no power at half the rate, and are sharp enough.
    band = Z95 * found.spectrum_stderr * (FREQUENCIES < 0.4)
    rise = time_to(facts.model.coefficients, 0.5) + 1  # Integrators play down what is quicker.
    band /= np.maximum(2 * np.pi * FREQUENCIES * rise, 1) ** facts.model.integrators
    return _at_most(ratio(band.max(), _height(facts.model)), 1, advice)


def _precise_knees(_: Diagnostics, facts: Facts) -> Finding | None:
    if not facts.model.curve or facts.model.curve.knee_stderr is None:
        return None
    interval = Z95 * facts.model.curve.knee_stderr.max()
    advice = "It is not clear where its curve bends. Give it more data, with steps of many sizes."
    return _at_most(interval, _PRECISE * extent_of(facts.model.known_range or ()), advice)


def _compared(pair: tuple[Sharing | None, str, str], _: Facts) -> Finding | None:
    advice = "Wait for the check that it shares no disturbance with its source."
    return None if pair[0] else _failed(advice)


def _has_effect(found: Diagnostics, facts: Facts) -> Finding | None:
    advice = (
        "It has no visible effect over the range in which it has moved. One that begins within "
        f"{_duration(float(found.horizon), facts.rate)} could still have a gain of up to "
        f"{_hidden_gain(found, facts.model):.2g}."
    )
    finding = _at_least(found.contribution, _least_visible(found), advice)
    return None if finding.passed else finding


def _as_advice(text: str, _: Facts) -> Finding:
    return _failed(text)


def _simulates(fit: float, _: Facts) -> Finding:
    return _at_least(fit, _POOR, _UNEXPLAINED)


class Criterion(NamedTuple):
    """A check, and what follows if it fails."""

    name: str
    verdict: str
    test: Callable[[Any, Facts], Finding | None]
    """Is given the fact that it needs, and all of them. It returns None if it does not bear."""
    needs: str = "diagnostics"
    asks: str = ""
    """Of a test signal: steps that are ``large``, ``long`` or ``short``, or of its ``duration``."""


CHECKS = (
    Criterion("the data is in doubt", SUSPECT, _sound_data, "doubts"),
    Criterion("the log begins after the step", NOT_EXCITED, _step_recorded, "level_option"),
    Criterion("it has only now moved", LEARNING, _judged_since_moving, "left_range"),
    Criterion("strength of the reference", WEAK_REFERENCE, _strong_reference, asks="large"),
    Criterion("the input has moved", NOT_EXCITED, _input_moved),
    Criterion("the output has moved", SUSPECT, _output_moved, asks="large"),
    Criterion("directions excited", NOT_EXCITED, _persistent_excitation, asks="short"),
    Criterion("correlation with its source's residual", SHARED, _own_disturbance, "sharing"),
    Criterion(ONLY_CONTROLLED, IN_A_LOOP, _setpoint_moved),
    Criterion("a loop leads to it", IN_A_LOOP, _as_advice, "loop"),
    Criterion("the change alarm is raised", CHANGING, _no_alarm, "alarm"),
    Criterion("something is awaited", LEARNING, _as_advice, "awaited"),
    Criterion("samples per coefficient", LEARNING, _enough_samples),
    Criterion("variance inflation by other inputs", CONFOUNDED, _moves_apart),
    Criterion("it is outside its range", OUT_OF_RANGE, _within_range, "left_range"),
    Criterion("the output keeps moving", UNSETTLED, _settles, asks="long"),
    Criterion("last lag of an effect beyond the taps", TOO_FEW_TAPS, _enough_taps),
    Criterion("a cycle hides the dead time", NOT_EXCITED, _no_open_cycle, asks="long"),
    Criterion("the output follows the input's size", NONLINEAR, _not_even),
    Criterion("effect of hysteresis", NONLINEAR, _no_hysteresis),
    Criterion("change in the gain over time", CHANGING, _time_invariant),
    Criterion("change in the gain at new levels", NONLINEAR, _same_at_new_levels),
    Criterion("effect of a bend", NONLINEAR, _linear),
    Criterion("the output acts on it", IN_A_LOOP, _is_the_cause),
    Criterion("change in the gain in the hold-out", CHANGING, _same_gain, "later_change"),
    Criterion("another link is biased", SHARED, _unbiased_neighbours, "biased"),
    Criterion("error in its part of the output", LEARNING, _precise_part, asks="large duration"),
    Criterion("fit", POOR_FIT, _explained, asks="large"),
    Criterion("gain that could hide", LEARNING, _nothing_hidden, asks="long large"),
    Criterion("95% interval of the gain", LEARNING, _precise_gain, asks="long duration"),
    Criterion("error of the impulse response", LEARNING, _precise_impulse, asks="short large"),
    Criterion("error of the step response", LEARNING, _precise_step, asks="short large"),
    Criterion("resonance that could hide", LEARNING, _precise_spectrum, asks="short large"),
    Criterion("95% interval of a knee", LEARNING, _precise_knees, asks="large"),
    Criterion("fit of the simulated output", POOR_FIT, _simulates, "fit"),
    Criterion("the residuals are yet to be compared", LEARNING, _compared, "sharing"),
    Criterion("its part of the output", NO_EFFECT, _has_effect),
)
_PLACES = {criterion.name: place for place, criterion in enumerate(CHECKS)}


def _deciding(model: InputModel) -> int:
    """Return the place of the check that gave a model its verdict; past the last for none."""
    failed = (_PLACES.get(check.name) for check in model.checks if not check.passed)
    alike = (place for place, each in enumerate(CHECKS) if each.verdict == model.verdict)
    return next((place for place in chain(failed, alike) if place is not None), len(CHECKS))


def judged(facts: Facts) -> InputModel:
    """Return the model with the checks that these facts allow, and the verdict of all its checks.

    A model that has no verdict, as under another method, gets one only for its data.
    """
    model, deciding = facts.model, _deciding(facts.model)
    if facts.diagnostics or facts.awaited:
        model = replace(model, verdict=GOOD, advice=NOTHING_TO_DO)
    checks = {check.name: check for check in model.checks}
    for place, (name, verdict, test, needs, _) in enumerate(CHECKS[: None if model.verdict else 2]):
        fact = getattr(facts, needs)
        if fact is None or (finding := test(fact, facts)) is None:
            continue
        statistic, threshold, passed, advice = finding
        checks[name] = Check(name, float(statistic), float(threshold), bool(passed))
        if not passed and place <= deciding:
            model, deciding = replace(model, verdict=verdict, advice=advice), place
    ordered = sorted(checks.values(), key=lambda check: _PLACES.get(check.name, len(CHECKS)))
    return replace(model, checks=tuple(ordered))


def failed_checks(model: InputModel) -> list[tuple[str, Check]]:
    """Return each check that has failed, after the verdict that it would give by itself."""
    failed = (check for check in model.checks if not check.passed and check.name in _PLACES)
    return [(CHECKS[_PLACES[check.name]].verdict, check) for check in failed]


def requested_excitation(models: Iterable[InputModel]) -> ExcitationRequest:
    """Return all that is asked of one signal, given its model for each output that it drives."""
    asked = [
        (CHECKS[_deciding(e)].asks.split(), e) for e in models if e.verdict not in (*RELIABLE, None)
    ]
    seconds = [model.step_duration or 0.0 for words, model in asked if "duration" in words]
    kinds = {word: True for words, _ in asked for word in words if word != "duration"}
    return ExcitationRequest(seconds=max(seconds, default=0.0), **kinds)

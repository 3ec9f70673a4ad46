"""When a model is no ground for gains, and what gains from it do not allow for."""

from collections.abc import Iterator

import numpy as np

from ..config.names import POSITION, VELOCITY, quantity_in_model
from ..errors import InputError, listing
from ..identification.curve import extent_of
from ..model.checks import (
    GOOD,
    LEARNING,
    NO_EFFECT,
    NONLINEAR,
    POOR_FIT,
    UNSETTLED,
    USABLE,
    failed_checks,
)
from ..model.links import Link
from ..model.model import InputModel, Model
from ..model.network import Network
from ..model.text import few_levels
from .plant import links_between

_MOST_FRICTION = 0.5  # Of an input's effect.
_AT_ONCE = 0.5  # Of the step response's height, in its first sample.
_STRONG = 0.5  # Another input's effect, as a share of this one's.


def trusted_links(network: Network, input: str, output: str, is_position: bool) -> list[Link]:
    """Return the links from an input to an output, or raise why they are no ground for gains."""
    if network.instability:
        raise InputError(network.instability)
    links = links_between(network.outputs, input, output)
    for source in (link.source for link in links if link.source in network.outputs):
        if network.outputs[source].integrators:
            raise InputError(
                f"a way to it leads through {source}, which integrates. Leave that link out."
            )
    for link in links:
        spared = is_position and friction_share(link.model) is not None
        reason = objection(link.model, may_be_idle=len(links) > 1, spared=spared)
        if link.source == input and link.model.verdict != NO_EFFECT:
            reason = reason or lag_objection(link.model)
        if reason:
            raise InputError(f"{link.name} is on the way, and {reason}" if links[1:] else reason)
    return links


def friction_share(link: InputModel) -> float | None:
    """Return how much of a response is not linear, if that and its end are all that is amiss.

    A position loop can bear those: they are what friction and gravity do.
    """
    failed = failed_checks(link)
    verdicts = {link.verdict, *(verdict for verdict, _ in failed)}
    share = max((check.statistic for verdict, check in failed if verdict == NONLINEAR), default=0.0)
    shown = link.verdict != NONLINEAR or share > 0
    # Without integrators, the fit is a free run's, which gravity spoils too.
    verdicts -= {GOOD, LEARNING, NONLINEAR, UNSETTLED, *[POOR_FIT] * (not link.integrators)}
    return share if shown and share < _MOST_FRICTION and not verdicts else None


def objection(link: InputModel, may_be_idle: bool, spared: bool) -> str:
    """Return why no controller can rest on this filter, and the remedy; or nothing."""
    idle = may_be_idle and link.verdict == NO_EFFECT
    # A position's noise does not count against its fit, so a poor one is the model's doing.
    usable = link.verdict in (*USABLE, None) and not (link.integrators and link.verdict == POOR_FIT)
    if not (usable or idle or spared):
        return f'its verdict is "{link.verdict}". {link.advice}'
    if link.is_biased:
        return (
            "the output seems to act on it, as in a loop, which biases the model. Name its "
            "controller's setpoint as its reference, or open the loop and excite it."
        )
    if link.spectrum_stderr is None or link.gain_stderr is None:
        if link.verdict == LEARNING:
            return f"it has no error band yet. {link.advice}"
        return "it has no error band. Fit it again, with method auto and with error bars."
    return ""


def lag_objection(link: InputModel) -> str:
    """Return why a response that is mostly there at once is no ground for gains; or nothing.

    A loop that holds one setpoint logs u = −C y, which looks like the plant −1/C.
    """
    step = np.abs(link.coefficients.cumsum())
    if link.delay or link.integrators or step[0] <= _AT_ONCE * step.max():
        return ""
    return (
        "it has no lag: most of the response comes within the sample of the step. If a controller "
        "held one setpoint in this log, the model is that controller's inverse; move the setpoint, "
        "and name it as the input's reference. Otherwise fit at a higher rate."
    )


def position_objection(name: str, model: Model) -> str:
    """Return why an output's integral is no position; or nothing."""
    quantity = quantity_in_model(name, model.output_source)
    if model.output_source.get("transform", "").count("derivative") > 1:
        quantity = "second derivative"
    if quantity in ("", VELOCITY) and model.integrators < 2:
        return ""
    return (
        f"--position is for the model of a speed, and this is of the {quantity or POSITION}. Fit "
        "the position itself, and tune without that."
    )


def cautions(model: Model, name: str) -> Iterator[str]:
    """Yield what the gains for an input do not allow for."""
    link = model.inputs[name]
    if levels := few_levels(link.known_range or ()):
        yield levels
    if link.lateness > (model.sample_time or 1.0) / 2:
        yield (
            f"The output arrives {link.lateness:.2g} s later than its stamps say, and the gains "
            "allow for that. If it is only the clocks that differ, set clock: receive."
        )
    if link.verdict == NONLINEAR:
        yield (
            "The response is not linear, as under friction, and the margins allow for that. Small "
            "steps will be slower than predicted, and with backlash the loop may hunt."
        )
    if link.verdict == POOR_FIT:
        yield "Much of the output is not explained. Check the signals before you trust the gains."
    for signal, source in ((name, link.source), ("the output", model.output_source)):
        if derived := [key for key in ("transform", "scale", "times") if source.get(key)]:
            yield f"The gains are for {signal} after its {listing(derived)}, as the model has it."
    reach = {other: reach_of(link) for other, link in model.inputs.items()}
    own = reach.pop(name)
    if strong := [
        f"{other} ({e / own:.0%})" for other, e in reach.items() if e > _STRONG * own > 0
    ]:
        yield (
            f"Other inputs couple strongly into this output, against 100% for {name}: "
            f"{listing(strong)}. The margins hold only while no other loop moves those."
        )


def reach_of(link: InputModel) -> float:
    """Return how far an input has been able to move the output."""
    return float(np.abs(link.coefficients.cumsum()).max() * extent_of(link.known_range or ()))

"""``tune``: gains for one input and one output, and what to expect of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Z95
from ..config import schema
from ..config.names import POSITION, quantity_in_model
from ..errors import InputError, about, listing, suggestion
from ..identification.curve import STRAIGHT, Curve
from ..model.model import Model
from ..model.network import Network, with_names
from .design import design
from .loop import Margins, Pid, StepResponse, bearable_feedforward, margins, step_response
from .objections import cautions, position_objection, reach_of, trusted_links
from .plant import ControlledPlant, as_controlled, links_between, response_by

PEAK = 1.6
"""The peak sensitivity that is kept unless another is asked for."""
_PEAKS, _RATES, _GAINS = schema.number(1.1, 3), schema.number(1e-9, 1e6), schema.number(-1e30, 1e30)
_HOBBLED = 1 / 3  # The share of the model's own integral gain that its band must leave.
_NEAR_ZERO = 0.05  # Of how far the input has moved the output.
_WORTH = 1.2  # The factor on the integral gain that is worth another experiment.


@dataclass(frozen=True, eq=False)
class Tuning:
    """u = feedforward·r + p·e + i·∫e dt + d·de/dt, where r is the setpoint and e = r − y.

    Times are in seconds, or in samples for a model without a rate. With a curve, all the figures
    are for its steepest slope.

    Attributes:
        feedforward: As much of ``static_feedforward`` as a step bears beside these gains. It is 0
            for a plant with a limit or an offset, since ``pid_controller`` adds it after its clamp.
            For a position servo it is all of that. So it is in a position loop, where it multiplies
            the setpoint's speed.
        static_feedforward: The input that holds the model's output at 1.
        dead_band: What to add to a negative and to a positive command, to step over one.
        limits: The commands below and above which the plant does no more, where that was seen.
        rate: The controller's.
        position: Whether y is the integral of the model's output.
        step: How the loop follows a step in the setpoint; None if it is unstable.
        advice: What would allow a faster loop.
        warnings: What the gains do not allow for.
    """

    input: str
    output: str
    p: float
    i: float
    d: float
    feedforward: float
    static_feedforward: float
    dead_band: tuple[float, float] | None
    limits: tuple[float | None, float | None]
    rate: float
    position: bool
    margins: Margins
    step: StepResponse | None
    advice: tuple[str, ...]
    warnings: tuple[str, ...]
    plant: ControlledPlant = field(repr=False)


def tune(
    model: Model | Network,
    input: str | None = None,
    output: str | None = None,
    *,
    derivative: bool = False,
    peak: float = PEAK,
    rate: float | None = None,
    position: bool = False,
    gains: Sequence[float] | None = None,
) -> Tuning:
    """Return the PI or PID gains that best reject a load, for the worst plant in the error band.

    Args:
        model: With error bars.
        input: What the controller sets. It may be left out if there is only one.
        output: What it reads. It may be left out if there is only one, or one that is paired.
        derivative: Whether to give a PID, and not a PI.
        peak: The most that the sensitivity may reach. Less is calmer, and more is faster.
        rate: How often the controller runs; by default at the model's rate.
        position: Whether it reads the output's integral, as a position around a model of speed.
        gains: p, i and perhaps d, to be judged in place of a design.

    Raises:
        InputError: The model is no ground for gains. The message has the reason and the remedy.
    """
    network = with_names(model if isinstance(model, Network) else Network({"": model}))
    input, output = _chosen(network, input, output)
    peak, sample_time = schema.checked(_PEAKS, peak, "peak"), network.sample_time or 1.0
    if rate is not None and not network.sample_time:
        raise InputError("rate: the model has no rate of its own; fit it with one")
    period = sample_time if rate is None else 1 / schema.checked(_RATES, rate, "rate")
    given = None if gains is None else _given(gains)
    with about(f"no gains for {input} → {output}"):
        if position and (reason := position_objection(output, network.outputs[output])):
            raise InputError(reason)
        links = trusted_links(network, input, output)
        plant = as_controlled(response_by(links, input, output, sample_time), period, position)
        own = [link for link in links if link.source == input]
        commanded = quantity_in_model(input, own[0].model.source)
        measured = quantity_in_model(output, network.outputs[output].output_source)
        plant = replace(plant, is_servo=commanded == measured == POSITION)
        pid, advice = (given, []) if given else _designed(plant, peak, derivative, network)
    found, static = margins(plant, pid), 1 / float(plant.impulse.sum())
    curve = max(own, key=lambda each: abs(each.model.gain)).model.curve or STRAIGHT
    feedforward = 0.0
    if (position or plant.is_servo) and not given:
        feedforward = static
    elif not given and limits(curve) == (None, None) and _is_proportional(network, input, output):
        feedforward = bearable_feedforward(plant, pid)
    step = step_response(plant, pid, feedforward) if found.stable else None
    warnings = [text for each in own for text in cautions(network.outputs[each.output], input)]
    return Tuning(
        input,
        output,
        *pid,
        feedforward,
        static,
        dead_band(curve),
        limits(curve),
        1 / period,
        position,
        found,
        step,
        tuple(advice),
        tuple(dict.fromkeys(warnings)),
        plant,
    )


def _chosen(network: Network, input: str | None, output: str | None) -> tuple[str, str]:
    """Return the pair, of which a part that is not named must be the only or the paired one."""
    for kind, name, names in (
        ("input", input, network.inputs),
        ("output", output, network.outputs),
    ):
        if name is not None and name not in names:
            raise InputError(f"no {kind} {name!r}; {suggestion(name, names)}")
    pairs = [
        (source, target)
        for source in ([input] if input else network.inputs)
        for target in ([output] if output else network.outputs)
        if links_between(network.outputs, source, target)
    ]
    pairing = network.gains and network.gains.pairing if len(pairs) > 1 else None
    paired = [pair for pair in pairs if pairing and pairing.pairs.get(pair[1]) == pair[0]]
    if len(paired or pairs) == 1:
        return (paired or pairs)[0]
    if not pairs:
        raise InputError(f"no link leads from {input or 'an input'} to {output or 'an output'}")
    choices = listing((f"{source} → {target}" for source, target in paired or pairs), 12)
    raise InputError(f"name the loop's input and output; choose from {choices}")


def _given(gains: Sequence[float]) -> Pid:
    values = [schema.checked(_GAINS, each, "gains") for each in gains]
    if len(values) not in (2, 3) or not any(values):
        raise InputError("gains: expected p and i, or p, i and d, not all of them 0")
    return Pid(*[*values, 0.0][:3])


def _is_proportional(network: Network, input: str, output: str) -> bool:
    """Return whether the output rests near 0 without this input, as feed-forward takes it to."""
    model = network.outputs[output]
    if input not in model.inputs:
        return False
    idle = model.offset
    for name, link in model.inputs.items():
        level = 0.0 if name == input else np.mean(link.known_range or 0.0)
        idle += link.gain * float(link.bent(level))
    return abs(idle) < _NEAR_ZERO * reach_of(model.inputs[input])


def _designed(
    plant: ControlledPlant, peak: float, derivative: bool, network: Network
) -> tuple[Pid, list[str]]:
    """Return the gains, and what would allow higher ones."""
    if plant.band[0] >= abs(plant.spectrum[0]):
        raise InputError(
            "not even the sign of its gain is sure. If it has a lasting effect, give it more data, "
            "with long steps: `misoid excite --until-good` does."
        )
    pid = design(plant, peak, derivative)
    exact = design(replace(plant, band=0 * plant.band), peak, derivative)
    if exact is None:
        raise InputError(f"none keep a peak sensitivity of {peak:g}. Allow a higher peak.")
    if pid is None or pid.i / exact.i < _HOBBLED:
        raise InputError(_unknown_crossover(plant, exact, network.sample_time))
    return pid, list(_advice(plant, pid, peak, derivative))


def _unknown_crossover(plant: ControlledPlant, exact: Pid, sample_time: float | None) -> str:
    crossover = margins(plant, exact).crossover or plant.frequencies[0]
    unit, time = ("Hz", "s") if sample_time else ("per sample", "samples")
    return (
        f"the response is not known well enough near the crossover, at {crossover:.2g} {unit} and "
        f"above. Give it more data, or larger movements, with sharp steps of about "
        f"{float(f'{0.25 / crossover:.1g}'):g} {time}: `misoid excite --until-good` does."
    )


def _advice(plant: ControlledPlant, pid: Pid, peak: float, derivative: bool) -> Iterator[str]:
    if derivative and not pid.d:
        yield "No derivative gain would help here, so it is 0."
    better = {
        "Four times the data, or twice the amplitude,": replace(plant, band=plant.band / 2),
        "A model at twice the rate": replace(plant, blur=plant.blur / 2),
    }
    for remedy, known in better.items():
        faster = design(known, peak, derivative)
        if faster and faster.i / pid.i >= _WORTH:
            yield f"{remedy} would allow a faster loop: about {faster.i / pid.i:.1f} times the i."


def dead_band(curve: Curve) -> tuple[float, float] | None:
    """Return the ends of a dead band about 0, each at the inner end of its 95% interval.

    Stepping too far makes a relay of the controller, which then chatters.
    """
    if not curve.dead_band:
        return None
    segment = int(np.searchsorted(curve.knees, 0.0))
    room = 0.0 if curve.knee_stderr is None else Z95 * curve.knee_stderr
    # A throttle's dead band has only one end.
    low, high = np.append(0.0, curve.knees + room), np.append(curve.knees - room, 0.0)
    return min(float(low[segment]), 0.0), max(float(high[segment]), 0.0)


def limits(curve: Curve) -> tuple[float | None, float | None]:
    """Return the inputs below and above which the curve is flat, other than about 0.

    Each is at the outer end of its 95% interval, since a clamp short of it would cost setpoints.
    """
    room = 0 * curve.knees if curve.knee_stderr is None else Z95 * curve.knee_stderr
    low = float(curve.knees[0] - room[0]) if not curve.slopes[0] and curve.knees[0] < 0 else None
    high = (
        float(curve.knees[-1] + room[-1]) if not curve.slopes[-1] and curve.knees[-1] > 0 else None
    )
    return low, high

"""``tune``: gains for one input and one output, and what to expect of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Z95, ratio
from ..config import schema
from ..config.names import EFFORT, POSITION, quantity_in_model
from ..errors import InputError, about, listing, suggestion
from ..identification.curve import STRAIGHT, Curve, extent_of
from ..model.links import Link, links_of
from ..model.model import Model
from ..model.network import Network, with_names
from .design import design
from .feedforward import inverse_dynamics, is_proportional
from .loop import Margins, Pid, StepResponse, bearable_feedforward, margins, step_response
from .objections import cautions, friction_share, position_objection, trusted_links
from .plant import ControlledPlant, as_controlled, links_between, response_by

PEAK = 1.6
"""The peak sensitivity that is kept unless another is asked for."""
_PEAKS, _RATES, _GAINS = schema.number(1.1, 3), schema.number(1e-9, 1e6), schema.number(-1e30, 1e30)
_HOBBLED = 1 / 3  # The share of the model's own integral gain that its band must leave.
_FAR_BETTER = 3.0  # The factor on the integral gain for which a position gets a derivative.
_CHATTER = 0.09  # Of the input's range: what the derivative may make of the sensor's noise.
_SLOWER = 0.14  # Of the pace of the logged moves: where gravity may outweigh a mass.
_RINGING = 1.05  # The peak of a step response.
_WORTH = 1.2  # The factor on the integral gain that is worth another experiment.


@dataclass(frozen=True, eq=False)
class Tuning:
    """u = feedforward·r + p·e + i·∫e dt + d·de/dt, where r is the setpoint and e = r − y.

    Times are in seconds, or in samples for a model without a rate. With a curve, all the figures
    are for its steepest slope. In a position loop, de/dt is the wanted speed less the measured one.

    Attributes:
        feedforward: As much of ``static_feedforward`` as a step bears beside these gains. It is 0
            for a plant with a limit or an offset, since ``pid_controller`` adds it after its clamp.
            For a position servo it is all of that. In a position loop it multiplies the setpoint's
            speed, and is all of that behind one integrator.
        static_feedforward: The input that holds the model's output at 1, or with integrators that
            derivative.
        inverse_dynamics: In a position loop, the input that is needed for each unit of
            ``acceleration``, ``velocity``, ``position`` and the other inputs; and a ``constant``.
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
    inverse_dynamics: dict[str, float]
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
        derivative: Whether to give a PID, and not a PI. A position gets one if a PI cannot do.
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
    own_model = network.outputs[output]
    with about(f"no gains for {input} → {output}"):
        if position and (reason := position_objection(output, own_model)):
            raise InputError(reason)
        plant, own = _plant(network, input, output, period, position)
        choice = peak, derivative, not position, network.sample_time
        pid, advice = (given, []) if given else _designed(plant, *choice)
    found, static = margins(plant, pid), 1 / float(plant.impulse.sum())
    curve = max(own, key=lambda each: abs(each.model.gain)).model.curve or STRAIGHT
    # Where the model does not tell a position, the controller may be given no speed to multiply.
    by_speed = position or quantity_in_model(output, own_model.output_source) == POSITION
    feedforward = 0.0
    if not given and (plant.is_servo or (plant.integrators == 1 and by_speed)):
        feedforward = static
    elif not (given or plant.is_position or any(limits(curve))) and is_proportional(
        own_model, input
    ):
        feedforward = bearable_feedforward(plant, pid)
    step = step_response(plant, pid, feedforward) if found.stable else None
    warnings = [text for each in own for text in cautions(network.outputs[each.output], input)]
    return Tuning(
        input,
        output,
        *pid,
        feedforward,
        static,
        inverse_dynamics(own_model, input) if plant.is_position and not position else {},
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


def _plant(
    network: Network, input: str, output: str, period: float, integrates: bool
) -> tuple[ControlledPlant, list[Link]]:
    """Return what the controller meets, and the links on the way that start at its input."""
    model = network.outputs[output]
    first = next(link.model for link in links_of(network.outputs) if link.source == input)
    commanded = quantity_in_model(input, first.source)
    measured = quantity_in_model(output, model.output_source)
    # A mass on a spring has no integrator, but is held as one that has two.
    sprung = (
        measured == POSITION != commanded
        or (commanded, measured) == (EFFORT, "")
        and _rings(model, input)
    )
    is_position = bool(integrates or model.integrators or sprung)
    links = trusted_links(network, input, output, is_position)
    response = response_by(links, input, output, network.sample_time or 1.0)
    plant = as_controlled(response, period, integrates)
    own = [link for link in links if link.source == input]
    if not is_position:
        return replace(plant, is_servo=commanded == measured == POSITION), own
    # To a movement of any one size, friction looks like a lag that the model may not have.
    doubt = np.full(len(plant.band), max(friction_share(link.model) or 0.0 for link in links))
    if model.horizon:  # That fades above the pace of the logged moves. Far below, gravity rules.
        pace = 2 * np.pi * plant.frequencies * model.horizon
        doubt = doubt / np.maximum(pace, 1) + (_SLOWER / pace) ** 2
    band = plant.band + doubt * np.abs(plant.spectrum)
    noise = 0.0 if integrates else np.sqrt(2) * (model.sensor_noise or 0.0) / period
    most = ratio(_CHATTER * extent_of(first.known_range or ()), noise) or np.inf
    return replace(plant, band=band, is_position=True, most_derivative=float(most)), own


def _rings(model: Model, input: str) -> bool:
    step = np.abs(model.inputs[input].coefficients.cumsum()) if input in model.inputs else [0.0]
    return bool(max(step) > _RINGING * step[-1])


def _designed(
    plant: ControlledPlant,
    peak: float,
    derivative: bool,
    may_choose: bool,
    sample_time: float | None,
) -> tuple[Pid, list[str]]:
    """Return the gains, and what would allow higher ones."""
    if plant.band[0] >= abs(plant.spectrum[0]) and not plant.is_position:
        raise InputError(
            "not even the sign of its gain is sure. If it has a lasting effect, give it more data, "
            "with long steps: `misoid excite --until-good` does."
        )
    pid, advice = design(plant, peak, derivative), []
    if plant.is_position and not derivative and (may_choose or pid is None):
        full = design(plant, peak, True)
        if pid is None or (full and full.i / pid.i > _FAR_BETTER):
            why = "keeps these margins"
            if pid and full:
                why = f"has over {pid.i / full.i:.0%} of this i" if pid.i / full.i > 0.01 else why
            pid, derivative, advice = full, True, [f"This is a PID, since no PI {why}."]
    elif derivative and pid and not pid.d:
        advice = ["No derivative gain would help here, so it is 0."]
    exact = design(replace(plant, band=0 * plant.band), peak, derivative)
    if exact is None:
        raise InputError(f"none keep a peak sensitivity of {peak:g}. Allow a higher peak.")
    # Around a mass, the integral gain goes with the cube of the crossover.
    if pid is None or pid.i / exact.i < _HOBBLED ** (3 if plant.is_position else 1):
        raise InputError(_unknown_crossover(plant, exact, sample_time))
    return pid, [*advice, *_advice(plant, pid, peak, derivative)]


def _unknown_crossover(plant: ControlledPlant, exact: Pid, sample_time: float | None) -> str:
    crossover = margins(plant, exact).crossover or plant.frequencies[0]
    unit, time = ("Hz", "s") if sample_time else ("per sample", "samples")
    return (
        f"the response is not known well enough near the crossover, at {crossover:.2g} {unit} and "
        f"above. Give it more data, or larger movements, with sharp steps of about "
        f"{float(f'{0.25 / crossover:.1g}'):g} {time}: `misoid excite --until-good` does."
    )


def _advice(plant: ControlledPlant, pid: Pid, peak: float, derivative: bool) -> Iterator[str]:
    if abs(pid.d) > 0.95 * plant.most_derivative:
        yield "The sensor's noise limits d, or it would chatter. A finer one would allow more."
        return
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

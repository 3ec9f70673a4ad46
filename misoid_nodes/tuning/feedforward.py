"""What an input must be for a wanted output, from the model turned around."""

import math

import numpy as np

from ..arrays import Z95
from ..config.names import ACCELERATION, POSITION, VELOCITY
from ..identification.curve import extent_of
from ..identification.responses import lasting_gain
from ..model.model import Model
from .objections import reach_of

CONSTANT = "constant"
_NEGLIGIBLE = 0.01  # Of the input's range.
_NEAR_ZERO = 0.05  # Of how far the input has moved the output.


def inverse_dynamics(model: Model, input: str) -> dict[str, float]:
    """Return the input for each unit of a position, of its derivatives and of the other inputs.

    It rests on the nearest simple model, less its delay. For a torque, the factor on the
    acceleration is the inertia, and that on the velocity is the viscous friction.
    """
    link = model.inputs.get(input)
    if link is None or not (lasting_gain(link.coefficients) and link.slope):
        return {}
    simple, polynomial = model.characteristics(input).low_order, [1.0]
    if simple and model.integrators < 2:
        constant, damping = simple.time_constant, simple.damping
        polynomial = [1.0, constant]
        if damping and damping > 1 and model.integrators:  # The quicker pole is the actuator's.
            polynomial = [1.0, constant * (damping + math.sqrt(damping**2 - 1))]
        elif damping:
            polynomial = [1.0, 2 * damping * constant, constant**2]
    names = (POSITION, VELOCITY, ACCELERATION)[model.integrators :]
    terms = {name: factor / link.slope for name, factor in zip(names, polynomial, strict=False)}
    for name, other in model.inputs.items():
        if name != input and abs(other.slope) > Z95 * (other.slope_stderr or 0.0):
            terms[f"input {name}"] = -other.slope / link.slope
    holding = float(link.inverse(-model.offset / link.gain))
    matters = abs(holding) > _NEGLIGIBLE * extent_of(link.known_range or ())
    return terms | ({CONSTANT: holding} if matters else {})


def is_proportional(model: Model, input: str) -> bool:
    """Return whether the output rests near 0 without this input, as feed-forward takes it to."""
    if input not in model.inputs:
        return False
    idle = model.offset
    for name, link in model.inputs.items():
        level = 0.0 if name == input else np.mean(link.known_range or 0.0)
        idle += link.gain * float(link.bent(level))
    return abs(idle) < _NEAR_ZERO * reach_of(model.inputs[input])

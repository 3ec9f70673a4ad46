"""Searching for the gains that best reject a load, within a bound on the sensitivity."""

import math

import numpy as np

from ..arrays import Floats, ratio
from .loop import STIFF, Pid, clearance, is_stable, steps
from .plant import ControlledPlant

_INTEGRAL_TIMES = 100
_DERIVATIVE_SHARES = np.linspace(0, 0.5, 9)  # Of the integral time.
_SHARES_OF_A_MASS = np.linspace(0.16, 0.46, 11)
_OVERSHOOT = 0.08
# Under integral action a position always overshoots, and no feed-forward takes that back. Keeping
# that small may take less than the largest gains. It is given by the number of integrators.
_POSITION_OVERSHOOT, _POSITION_FACTORS = (0.15, 0.15, 0.25), (1.0, 0.8, 0.65, 0.5)
# Feed-forward takes a servo most of the way, so only far smaller gains may be gentle enough.
_SERVO_FACTORS = (1.0, 0.3, 0.1, 0.03)


def design(plant: ControlledPlant, peak: float, derivative: bool) -> Pid | None:
    """Return the controller with the least integrated absolute error after a step of load.

    That least is flat, so each percent of overshoot in following a setpoint counts as one of error.
    Gains that overshoot by more than is allowed are taken only if all do.
    """
    best, least = None, (math.inf, math.inf)
    allowed = _POSITION_OVERSHOOT[plant.integrators] if plant.is_position else _OVERSHOOT
    for pid in sorted(_candidates(plant, peak, derivative), key=lambda each: -abs(each.i)):
        if (0.0, 1 / abs(pid.i)) >= least:  # That is the integral of the error with its sign.
            break
        if clearance(plant, pid).min() * peak > 1 - 1e-6 and is_stable(plant, pid):
            setpoint, load = steps(plant, pid)
            error = max(np.abs(load).sum() * plant.step, 1 / abs(pid.i))
            fed = load / plant.impulse.sum() if plant.is_servo else 0.0
            highest = max((setpoint + fed).max(), 1.0)
            excess = max(highest - 1 - allowed, 0.0)
            if (cost := (excess, error * highest)) < least:
                best, least = pid, cost
    return best


def _candidates(plant: ControlledPlant, peak: float, derivative: bool) -> list[Pid]:
    """Return for each of many integral and derivative times the largest gains that may do."""
    longest, shares = 4 * len(plant.impulse), _DERIVATIVE_SHARES
    if plant.is_position:
        longest = max(4 * longest, 1000)
        shares = _SHARES_OF_A_MASS if plant.integrators == 2 else 2 * shares**2
    factors = (
        _POSITION_FACTORS if plant.is_position else _SERVO_FACTORS if plant.is_servo else [1.0]
    )
    times = np.geomspace(0.5, longest, _INTEGRAL_TIMES)[:, None] * plant.step
    sign, found = np.sign(plant.impulse.sum()), []
    for share in shares if derivative else [0.0]:
        shapes = Pid(sign + 0 * times, sign / times, sign * share * times)
        least, most = _factors(plant, shapes, peak)
        for factor in factors:
            gains = np.hstack(shapes) * factor * most[:, None] + 0.0
            found += [Pid(*each) for each in gains[factor * most > least].tolist()]
    return found


def _factors(plant: ControlledPlant, shapes: Pid, peak: float) -> tuple[Floats, Floats]:
    """Return for each controller C the factors k between which the band keeps the peak; or 0.

    At each frequency, |1 + k C G| − k |C| radius = 1 / peak is a quadratic in 1/k, whose roots
    enclose what is barred.
    """
    controller = shapes.on(plant)
    loop, radius = controller * plant.spectrum, np.abs(controller) * plant.radius
    constant, middle = 1 - peak**-2, radius / peak - loop.real
    square = middle**2 - constant * (np.abs(loop) ** 2 - radius**2)
    low, high = ((middle + side * np.sqrt(np.abs(square))) / constant for side in (-1, 1))
    low = np.maximum(low, np.abs(loop) / STIFF * plant.is_position)
    barred = (square >= 0) & (high > low)
    if not plant.is_position:
        # Where the phase is in doubt at the lowest frequencies, they bar only gains that are low.
        barred &= ~np.logical_and.accumulate(barred, axis=1)
        return np.zeros(len(loop)), ratio(1.0, (high * barred).max(axis=1))
    # A position loop may come from behind −1, where its gain must be high. It passes that point at
    # some frequency which bars nothing: the earlier ones bound k from below, and the later above.
    later = np.maximum.accumulate((high * barred)[:, ::-1], axis=1)[:, ::-1]
    later = np.maximum(later, np.abs(shapes.d) / plant.most_derivative)
    earlier = np.minimum.accumulate(np.where(barred, low, np.inf), axis=1)
    quarters = plant.integrators + 1
    ahead = np.unwrap(np.angle(loop * 1j**quarters)) > (quarters - 2) * np.pi / 2
    passes = ahead & ~barred & (earlier > later) & (later > 0)
    rows, last = np.arange(len(loop)), -1 - passes[:, ::-1].argmax(axis=1)
    return ratio(1.0, earlier[rows, last]), ratio(passes[rows, last], later[rows, last])

"""Searching for the gains that best reject a load, within a bound on the sensitivity."""

import math

import numpy as np

from ..arrays import Floats
from .loop import Pid, clearance, is_stable, steps
from .plant import ControlledPlant

_INTEGRAL_TIMES = 100
_DERIVATIVE_SHARES = np.linspace(0, 0.5, 9)  # Of the integral time.
_OVERSHOOT = 0.08
# Under integral action a position always overshoots, and no feed-forward takes that back. So
# its response to the setpoint gets a peak too, which may take less than the largest gains.
_POSITION_PEAK, _POSITION_FACTORS = 1.12, (1.0, 0.8, 0.65, 0.5)
# Feed-forward takes a servo most of the way, so only far smaller gains may be gentle enough.
_SERVO_FACTORS = (1.0, 0.3, 0.1, 0.03)


def design(plant: ControlledPlant, peak: float, derivative: bool) -> Pid | None:
    """Return the controller with the least integrated absolute error after a step of load.

    That least is flat, so each percent of overshoot in following a setpoint counts as one of error.
    Gains that overshoot by over ``_OVERSHOOT`` are taken only if all do.
    """
    best, least = None, (math.inf, math.inf)
    for pid in sorted(_candidates(plant, peak, derivative), key=lambda each: -abs(each.i)):
        if (0.0, 1 / abs(pid.i)) >= least:  # That is the integral of the error with its sign.
            break
        if _keeps_its_peaks(plant, pid, peak) and is_stable(plant, pid):
            setpoint, load = steps(plant, pid)
            error = max(np.abs(load).sum() * plant.step, 1 / abs(pid.i))
            fed = load / plant.impulse.sum() if plant.is_servo else 0.0
            highest = max((setpoint + fed).max(), 1.0)
            excess = 0.0 if plant.integrates else max(highest - 1 - _OVERSHOOT, 0.0)
            if (cost := (excess, error * highest)) < least:
                best, least = pid, cost
    return best


def _keeps_its_peaks(plant: ControlledPlant, pid: Pid, peak: float) -> bool:
    if plant.integrates:
        loop = pid.on(plant) * plant.spectrum
        if np.abs(loop / (1 + loop)).max() > _POSITION_PEAK:
            return False
    return bool(clearance(plant, pid).min() * peak > 1 - 1e-6)


def _candidates(plant: ControlledPlant, peak: float, derivative: bool) -> list[Pid]:
    """Return for each of many integral and derivative times the largest gains that may do."""
    longest = (16 if plant.integrates else 4) * len(plant.impulse) * plant.step
    times = np.geomspace(plant.step / 2, longest, _INTEGRAL_TIMES)[:, None]
    sign, found = np.sign(plant.impulse.sum()), []
    factors = _POSITION_FACTORS if plant.integrates else _SERVO_FACTORS if plant.is_servo else [1.0]
    for share in _DERIVATIVE_SHARES if derivative else [0.0]:
        shapes = Pid(sign + 0 * times, sign / times, sign * share * times)
        gains = np.hstack(shapes) * _largest_factor(plant, shapes, peak)[:, None]
        for factor in factors:
            found += [Pid(*each) for each in (factor * gains + 0.0).tolist() if each[1]]
    return found


def _largest_factor(plant: ControlledPlant, shapes: Pid, peak: float) -> Floats:
    """Return for each controller C the factor k at which the band first touches the peak; or 0.

    At each frequency, |1 + k C G| − k |C| radius = 1 / peak is a quadratic in 1/k.
    """
    controller = shapes.on(plant)
    loop, radius = controller * plant.spectrum, np.abs(controller) * plant.radius
    constant, middle = 1 - peak**-2, radius / peak - loop.real
    square = middle**2 - constant * (np.abs(loop) ** 2 - radius**2)
    inverse = np.where(square >= 0, middle + np.sqrt(np.abs(square)), 0.0) / constant
    # With two integrators the loop comes from behind −1, where it needs a gain that is high.
    inverse[np.logical_and.accumulate(inverse > 0, axis=1)] = 0.0
    most = inverse.max(axis=1)
    return np.divide(1.0, most, np.zeros_like(most), where=most > 0)

"""A PID controller around a plant: its margins and its steps."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..identification.responses import impulse_response
from .plant import Complexes, ControlledPlant

_MOST_STEPS = 1 << 17
_TIME_CONSTANTS = 30  # After so many of its slowest, a loop has come to rest.
_RAISED = 1.05  # The step's peak that feed-forward may bring about.
_SETTLED = 0.05
STIFF = 5.0
"""The gain of a position loop from which friction and gravity are loads, and no part of it."""


class Pid(NamedTuple):
    """u = p·e + i·∫e dt + d·de/dt. Arrays of shape (n, 1) stand for n controllers."""

    p: Any
    i: Any
    d: Any

    def on(self, plant: ControlledPlant) -> Complexes:
        """Return its frequency response, as ros2_control's ``pid_controller`` computes it.

        That sums the earlier errors, and takes the last difference with no filter.
        """
        difference = -np.expm1(-2j * np.pi * plant.frequencies * plant.period)
        summed = plant.period * (1 - difference) / difference
        return self.p + self.i * summed + self.d * difference / plant.period


@dataclass(frozen=True)
class Margins:
    """How far a loop is from unstable. All but ``worst_peak`` are of the model itself.

    Attributes:
        stable: If it is not, the peaks are infinite and the rest is None.
        peak: Of the sensitivity 1/|1 + L|; the inverse of the least distance from L to −1.
        worst_peak: That of the worst plant in the band; infinite if one is unstable.
        gain_margin: The factor on all the gains that makes it unstable; None if none is found.
        least_gain: The factor under 1 that does so, as around two integrators; likewise.
        phase_margin: In degrees; None if the loop's gain never reaches 1.
        delay_margin: The further dead time that makes it unstable; likewise.
        crossover: The highest frequency at which the loop's gain is 1; likewise.
        bandwidth: The first frequency at which the output follows 3 dB less than the setpoint.
    """

    stable: bool
    peak: float = math.inf
    worst_peak: float = math.inf
    gain_margin: float | None = None
    least_gain: float | None = None
    phase_margin: float | None = None
    delay_margin: float | None = None
    crossover: float | None = None
    bandwidth: float | None = None


def clearance(plant: ControlledPlant, pid: Pid) -> Floats:
    """Return at each frequency how far from −1 the worst plant in the band keeps the loop."""
    controller = pid.on(plant)
    loop = controller * plant.spectrum
    counts = ~np.logical_and.accumulate(np.abs(loop) > STIFF) if plant.is_position else 1.0
    return np.abs(1 + loop) - np.abs(controller) * plant.radius * counts


def is_stable(plant: ControlledPlant, pid: Pid) -> bool:
    """Return whether the model's loop is, by Nyquist's criterion.

    Each integrator starts 1 + L a quarter turn back, and in a stable loop it ends at no turn.
    """
    if pid.i * plant.impulse.sum() < 0:  # However slowly, it runs away.
        return False
    quarters = (pid.i != 0) + plant.integrators
    angles = np.unwrap(np.angle((1 + pid.on(plant) * plant.spectrum) * 1j**quarters))
    return bool(max(abs(angles[0]), abs(angles[-1] - quarters * np.pi / 2)) < 0.51 * np.pi)


def margins(plant: ControlledPlant, pid: Pid) -> Margins:
    """Return those of one controller."""
    if not is_stable(plant, pid):
        return Margins(False)
    loop, frequencies = pid.on(plant) * plant.spectrum, plant.frequencies
    least = float(clearance(plant, pid).min())
    # At half the controller's rate L is real, which counts as a crossing of that axis.
    on_axis = np.append(_at_zeros(loop.imag, loop.real), loop[-1].real)
    inside = on_axis[(on_axis > -1) & (on_axis < -1e-6)]
    crossovers = _at_zeros(np.abs(loop) - 1, frequencies)
    lags = np.angle(-_at_zeros(np.abs(loop) - 1, loop))
    driven = _from_setpoint(plant, pid).on(plant) * plant.spectrum
    followed = _at_zeros(np.abs(driven / (1 + loop)) - math.sqrt(0.5), frequencies)
    return Margins(
        stable=True,
        peak=float(1 / np.abs(1 + loop).min()),
        worst_peak=1 / least if least > 0 else math.inf,
        gain_margin=min((-1 / inside).tolist(), default=None),
        least_gain=max((-1 / on_axis[(on_axis < -1) & (on_axis > -1e3)]).tolist(), default=None),
        phase_margin=min(np.degrees(np.abs(lags)).tolist(), default=None),
        delay_margin=min((lags / (2 * np.pi) % 1 / crossovers).tolist(), default=None),
        crossover=max(crossovers.tolist(), default=None),
        bandwidth=min(followed.tolist(), default=None),
    )


def _from_setpoint(plant: ControlledPlant, pid: Pid) -> Pid:
    """Return the terms that a setpoint drives. A position's step has no speed, so gives no kick."""
    return pid._replace(d=0.0) if plant.is_position else pid


def _at_zeros(signal: Floats, values: Any) -> Any:
    """Return the values, interpolated at each place where a signal changes its sign."""
    before = np.flatnonzero((signal[:-1] > 0) != (signal[1:] > 0))
    share = signal[before] / (signal[before] - signal[before + 1])
    return values[before] + share * (values[before + 1] - values[before])


def _duration(plant: ControlledPlant, pid: Pid) -> float:
    """Return a time within which a stable loop comes to rest."""
    weak = np.abs(pid.on(plant) * plant.spectrum) < 1
    crossing = 1 / (2 * np.pi * plant.frequencies[weak.argmax()]) if not weak[0] else 0.0
    own = abs(pid.p / pid.i) if pid.i else len(plant.impulse) * plant.step / 4
    return float(_TIME_CONSTANTS * max(crossing, own))


class Steps(NamedTuple):
    """A stable loop's output at each of the plant's steps, after a step of 1 at time 0."""

    setpoint: Floats
    """In the setpoint, with no feed-forward."""
    load: Floats
    """At the plant's input."""


def steps(plant: ControlledPlant, pid: Pid) -> Steps:
    """Return both step responses, until the loop has come to rest."""
    count, step = min(math.ceil(_duration(plant, pid) / plant.step) + 1, _MOST_STEPS), plant.step
    # C = above / (1 − q⁻¹), and G = impulse / (1 − q⁻¹)ⁿ.
    above, driven = (
        np.array([p, i * step - p, 0.0]) + d / step * np.array([1, -2, 1])
        for p, i, d in (pid, _from_setpoint(plant, pid))
    )
    impulse = plant.impulse[:count] * step**plant.integrators
    closed = np.convolve(above, impulse)
    closed[: plant.integrators + 2] += np.poly(np.ones(plant.integrators + 1))
    load = impulse_response(impulse, closed, count)
    return Steps(np.convolve(driven, load)[:count].cumsum(), load)


@dataclass(frozen=True, eq=False)
class StepResponse:
    """The output after a step of 1 in the setpoint.

    Attributes:
        rise_time: From 10% to 90% of where it ends.
        overshoot: In percent of that.
        settling_time: Until it stays within 5% of that.
        final: Where it ends, which is 1 if anything integrates.
        times: From the step.
        values: The output at those.
        after_load: Likewise, after a step of 1 at the plant's input.
    """

    rise_time: float
    overshoot: float
    settling_time: float
    final: float
    times: Floats = field(repr=False)
    values: Floats = field(repr=False)
    after_load: Floats = field(repr=False)


def step_response(plant: ControlledPlant, pid: Pid, feedforward: float = 0.0) -> StepResponse:
    """Return the step of a stable loop. A position's step has no speed to feed forward."""
    plain, after_load = steps(plant, pid)
    values = plain if plant.is_position else plain + feedforward * after_load
    times, final = plant.step * np.arange(len(values)), float(values[-1])
    shares = values / final if final else 1 + 0 * values
    risen = np.interp([0.1, 0.9], np.maximum.accumulate(shares), times)
    settled = np.flatnonzero(np.abs(shares - 1) > _SETTLED).max(initial=-1) + 1
    overshoot = 100 * float(shares.max() - 1)
    figures = float(risen[1] - risen[0]), overshoot, float(times[settled]), final
    return StepResponse(*figures, times, values, after_load)


def bearable_feedforward(plant: ControlledPlant, pid: Pid) -> float:
    """Return the most feed-forward, from none to the whole, with which a step hardly overshoots.

    The integral gathers the error of the rise. If feed-forward holds the output already, it must
    give all that back, by an overshoot.
    """
    plain, after_load = steps(plant, pid)
    choices = np.linspace(1, 0, 50, endpoint=False) / plant.impulse.sum()
    return float(next((f for f in choices if (plain + f * after_load).max() <= _RAISED), 0.0))

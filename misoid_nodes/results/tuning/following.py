"""How a loop follows a step in its setpoint, and how much feed-forward that bears."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...estimation.arrays import Floats
from .loop import Pid, steps
from .plant import Plant

_RAISED, _LOWERED = 1.05, 1.08  # The step's peak that feed-forward may bring about, or must.
_SETTLED = 0.05
_SHARES = np.linspace(0, 1, 51)


@dataclass(frozen=True, eq=False)
class Following:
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


def following(plant: Plant, pid: Pid, feeds_forward: bool) -> tuple[float, Following]:
    """Return the feed-forward, and the step with it. The loop must be stable."""
    plain, after_load = steps(plant, pid)
    static = 1 / float(plant.impulse.sum()) if feeds_forward else 0.0
    feedforward, values = static, plain
    if feeds_forward and not plant.integrates:  # A position's step has no speed to feed forward.
        feedforward = _bearable(plain, after_load, static, pid.p)
        values = plain + feedforward * after_load
    times, final = plant.step * np.arange(len(values)), float(values[-1])
    shares = values / final if final else 1 + 0 * values
    risen = np.interp([0.1, 0.9], np.maximum.accumulate(shares), times)
    settled = np.flatnonzero(np.abs(shares - 1) > _SETTLED).max(initial=-1) + 1
    overshoot = 100 * float(shares.max() - 1)
    figures = float(risen[1] - risen[0]), overshoot, float(times[settled]), final
    return feedforward, Following(*figures, times, values, after_load)


def _bearable(plain: Floats, after_load: Floats, static: float, p: float) -> float:
    """Return the most feed-forward with which a step hardly overshoots.

    The integral gathers the error of the rise. If feed-forward holds the output already, it must
    give all that back, by an overshoot. Where there is too much even with none, a value of the
    other sign takes back a part of p's kick, as a weight on the setpoint does.
    """
    for feedforward in static * _SHARES[::-1]:
        if (plain + feedforward * after_load).max() <= _RAISED:
            return float(feedforward) + 0.0  # Adding 0 takes the sign off −0.
    peaks = np.array([(plain - share * p * after_load).max() for share in _SHARES])
    return float(-p * _SHARES[np.argmax(peaks <= max(_LOWERED, peaks.min() + 0.01))]) + 0.0

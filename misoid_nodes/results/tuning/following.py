"""How a loop follows a step in its setpoint, and how much feed-forward that bears."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...estimation.arrays import Floats
from .loop import Pid, steps
from .plant import Plant

_RAISED = 1.05  # The step's peak that feed-forward may bring about.
_SETTLED = 0.05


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


def following(plant: Plant, pid: Pid, feedforward: float = 0.0) -> Following:
    """Return the step of a stable loop. A position's step has no speed to feed forward."""
    plain, after_load = steps(plant, pid)
    values = plain if plant.integrates else plain + feedforward * after_load
    times, final = plant.step * np.arange(len(values)), float(values[-1])
    shares = values / final if final else 1 + 0 * values
    risen = np.interp([0.1, 0.9], np.maximum.accumulate(shares), times)
    settled = np.flatnonzero(np.abs(shares - 1) > _SETTLED).max(initial=-1) + 1
    overshoot = 100 * float(shares.max() - 1)
    figures = float(risen[1] - risen[0]), overshoot, float(times[settled]), final
    return Following(*figures, times, values, after_load)


def bearable_feedforward(plant: Plant, pid: Pid) -> float:
    """Return the most feed-forward, from none to the whole, with which a step hardly overshoots.

    The integral gathers the error of the rise. If feed-forward holds the output already, it must
    give all that back, by an overshoot.
    """
    plain, after_load = steps(plant, pid)
    choices = np.linspace(1, 0, 50, endpoint=False) / plant.impulse.sum()
    return float(next((f for f in choices if (plain + f * after_load).max() <= _RAISED), 0.0))

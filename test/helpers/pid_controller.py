"""The arithmetic of ros2_control's pid_controller from Jazzy on, for one joint and interface."""

import math

import numpy as np
import yaml

from misoid_nodes.simulation.robots import Base

DEFAULTS = {"p": 0.0, "i": 0.0, "d": 0.0, "feedforward_gain": 0.0, "tracking_time_constant": 0.0}
DEFAULTS |= {f"{term}_clamp_min": -math.inf for term in "ui"}
DEFAULTS |= {f"{term}_clamp_max": math.inf for term in "ui"} | {"antiwindup_strategy": "none"}


class PidController:
    """`gains` are the parameters under `gains.<joint>`."""

    def __init__(self, gains, period):
        self._gains, self._period = DEFAULTS | gains, period
        assert self._gains["antiwindup_strategy"] == "back_calculation", "no other is written here"
        self._integral = self._last_error = 0.0

    def _clamped(self, value, term):
        return min(max(value, self._gains[f"{term}_clamp_min"]), self._gains[f"{term}_clamp_max"])

    def command(self, setpoint, measured):
        gains, error = self._gains, setpoint - measured
        change, self._last_error = (error - self._last_error) / self._period, error
        wanted = gains["p"] * error + self._integral + gains["d"] * change
        allowed = self._clamped(wanted, "u")
        unwinding = (allowed - wanted) / gains["tracking_time_constant"]
        self._integral += self._period * (gains["i"] * error + unwinding)
        self._integral = self._clamped(self._integral, "i")
        return gains["feedforward_gain"] * setpoint + allowed  # The clamp does not see this.


def assert_follows_steps(printed):
    """Hold the simulated base's right wheel with what `tune` has printed; return the overshoots."""
    (parameters,) = (e["ros__parameters"] for n, e in yaml.safe_load(printed).items() if "pid" in n)
    period, base, overshoots = 1 / parameters["update_rate"], Base(), []
    controller = PidController(parameters["gains"]["wheel_right_joint"], period)
    for start, setpoint in ((0.0, 3.0), (3.0, 5.0)):
        speeds = []
        for _ in range(round(2 / period)):
            speeds.append(base.read_joints().velocity[1])
            base.command([0.0, controller.command(setpoint, speeds[-1])])
            base.run_until(base.stamp + round(period * 1e9))
        shares = (np.array(speeds) - start) / (setpoint - start)
        assert shares.max() < 1.15 and np.abs(shares[round(0.85 / period) :] - 1).max() < 0.05
        overshoots.append(f"{shares.max() - 1:.1%}")
    return overshoots

"""A differential-drive base, whose drives have friction, and so a dead band, and a limit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..estimation.arrays import Floats
from .robot import Robot

_GYRO_NOISE, _ACCELEROMETER_NOISE = 0.004, 0.03  # rad/s and m/s².


class Base(Robot):
    """Its joints are the left wheel and the right. A weak motor gets less of its voltage."""

    full_stick = np.array([0.22, 1.2])
    """The speed and the rate of turn that a driver asks for at most, in m/s and rad/s."""

    def __init__(self, seed: int = 0) -> None:
        super().__init__("base", seed)
        wheel = self.model.body(self.model.joint(self.joints[0]).bodyid[0])
        self.radius = float(self.model.geom(wheel.geomadr[0]).size[0])
        self.track = 2 * float(wheel.pos[1])
        self._wanted: Floats = np.zeros(2)

    @property
    def dead_band(self) -> float:
        """The command, in rad/s, under which a sound wheel does not turn."""
        friction = self.model.joint(self.joints[0]).frictionloss[0]
        return float(friction / self.model.actuator_gainprm[0, 0])

    def command(self, speeds: Sequence[float] | Floats) -> None:
        """Ask for the wheels' speeds, in rad/s."""
        self._wanted = np.array(speeds, float)

    def wheel_speeds(self, forward: float, turn: float) -> Floats:
        """Return the wheels' speeds for a twist in m/s and rad/s."""
        return (forward + turn * self.track * np.array([-0.5, 0.5])) / self.radius

    def twist(self, speeds: Floats) -> tuple[float, float]:
        """Undo ``wheel_speeds``, as odometry does."""
        left, right = speeds * self.radius
        return float(left + right) / 2, float(right - left) / self.track

    def read_imu(self) -> tuple[Floats, Floats]:
        """Return the body's rates and accelerations, about and along its own axes."""
        rates, accelerations = (self.data.sensor(name).data for name in ("gyro", "accelerometer"))
        return (
            rates + self._rng.normal(0, _GYRO_NOISE, 3),
            accelerations + self._rng.normal(0, _ACCELEROMETER_NOISE, 3),
        )

    def _power_motors(self) -> None:
        self.data.ctrl = self.strength * np.clip(self._wanted, *self.model.actuator_ctrlrange.T)

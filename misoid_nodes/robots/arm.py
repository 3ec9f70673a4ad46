"""An arm under gravity, driven by position or by torque."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..estimation.arrays import Floats
from .robot import Robot


class Arm(Robot):
    """Its joints are the shoulder and the elbow. A weak motor gives less of its torque.

    Args:
        by_torque: Whether the commands are torques in N m. If not, they are angles for the servos.
        seed: For the sensors' noise.
    """

    def __init__(self, by_torque: bool = False, seed: int = 0) -> None:
        super().__init__("arm", seed)
        self.by_torque = by_torque
        self.full_stick = np.array([1.5, 0.4] if by_torque else [0.6, 0.8])
        """The most that a driver asks of each joint."""
        # MuJoCo's actuator gives gain · command + bias · (1, position, velocity).
        self._gain, self._bias = self.model.actuator_gainprm, self.model.actuator_biasprm
        if by_torque:
            self._gain[:, 0], self._bias[:] = 1.0, 0.0
        self._sound = self._gain.copy(), self._bias.copy()

    def command(self, values: Sequence[float] | Floats) -> None:
        """Ask for each joint's angle or torque."""
        self.data.ctrl = values

    def _power_motors(self) -> None:
        self._gain[:], self._bias[:] = (self.strength[:, None] * each for each in self._sound)

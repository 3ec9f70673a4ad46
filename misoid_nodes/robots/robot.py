"""What the simulated robots share: the physics, the joints' sensors and the faults."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ..config import kinds
from ..errors import InputError, suggestion
from ..estimation.arrays import Floats

STRENGTH = kinds.number(0, 2)
PAYLOAD = kinds.number(0, 20)
"""The values of a motor's strength, and of a payload in kg, that the physics bears."""

_POSITION_STEP = 2 * np.pi / 16384  # Radians: an encoder of 14 bits.
_VELOCITY_STEP = 0.01  # Radians per second. A joint that stands still reads exactly 0.
_RIPPLE = 0.004  # Of a joint's speed: the noise in its reading.


class Joints(NamedTuple):
    """One reading of each joint, in rad, rad/s and N m."""

    position: Floats
    velocity: Floats
    effort: Floats


class Fault(NamedTuple):
    """Something that can be done to a simulated plant while it runs."""

    usual: float
    meaning: str
    kind: kinds.Kind
    cause: Callable[[float], None]


class Robot:
    """A model of ``models/``, with a motor at each of its ``joints``.

    Args:
        name: Of the model.
        seed: For the sensors' noise.
    """

    def __init__(self, name: str, seed: int) -> None:
        self._mujoco = _mujoco()
        text = (resources.files(__package__) / "models" / f"{name}.xml").read_text()
        self.model = self._mujoco.MjModel.from_xml_string(text)
        self.data = self._mujoco.MjData(self.model)
        self.joints = [self.model.actuator(motor).name for motor in range(self.model.nu)]
        self.strength = np.ones(len(self.joints))
        """The share of its strength that each motor has left."""
        self._rng = np.random.default_rng(seed)
        self._tray = self.model.body("payload")
        self._empty_tray = float(self._tray.mass[0])
        self._steps = 0

    @property
    def stamp(self) -> int:
        """The simulated time, in nanoseconds."""
        return self._steps * round(self.model.opt.timestep * 1e9)

    @property
    def faults(self) -> dict[str, Fault]:
        """What can be done to it while it runs."""
        found = {"payload": Fault(0.0, "Kilograms that the robot carries.", PAYLOAD, self.carry)}
        meaning = "The share of its strength that the motor has."
        for joint in self.joints:
            found[f"strength.{joint}"] = Fault(1.0, meaning, STRENGTH, partial(self.weaken, joint))
        return found

    def run_until(self, stamp: int) -> None:
        """Advance to the step of the physics that is nearest to a time in nanoseconds."""
        steps = round((stamp - self.stamp) / 1e9 / self.model.opt.timestep)
        if steps > 0:
            self._power_motors()
            self._mujoco.mj_step(self.model, self.data, steps)
            self._steps += steps

    def _power_motors(self) -> None:
        """Hand the commands and the motors' strength to the physics."""
        raise NotImplementedError

    def read_joints(self) -> Joints:
        """Return what the joints' sensors say."""
        velocity = self.data.actuator_velocity
        velocity = velocity * (1 + _RIPPLE * self._rng.standard_normal(len(velocity)))
        return Joints(
            _quantised(self.data.actuator_length, _POSITION_STEP),
            _quantised(velocity, _VELOCITY_STEP),
            self.data.actuator_force.copy(),
        )

    def weaken(self, joint: str, share: float) -> None:
        """Leave a joint's motor this share of its full strength."""
        if joint not in self.joints:
            raise InputError(f"there is no joint {joint!r}; {suggestion(joint, self.joints)}")
        self.strength[self.joints.index(joint)] = share

    def carry(self, kilograms: float) -> None:
        """Put this payload in place of the last."""
        mass = self._empty_tray + kilograms
        self._tray.inertia *= mass / self._tray.mass[0]
        self._tray.mass = mass
        # This overwrites the state that it is given, so it gets a spare one.
        self._mujoco.mj_setConst(self.model, self._mujoco.MjData(self.model))


def _quantised(values: Floats, step: float) -> Floats:
    return np.rint(values / step) * step + 0.0  # Adding 0 turns −0 into 0.


def _mujoco() -> Any:
    try:
        import mujoco
    except ImportError:
        raise InputError(
            "this needs MuJoCo: run `pip install -e '.[robots]'` in a clone of misoid"
        ) from None
    return mujoco

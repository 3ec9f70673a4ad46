"""The simulated robots: a base and an arm, with their sensors and faults, and a driver.

A driver has a stick of two axes, each from −1 to 1: forward and turn, or an arm's two joints.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import resources
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..arrays import Floats
from ..config import schema
from ..errors import InputError, suggestion

STRENGTH = schema.number(0, 2)
PAYLOAD = schema.number(0, 20)
GAIN = schema.number(0, 1e4)
"""The values of a motor's strength, a payload in kg and a PID's gain that the physics bears."""

_POSITION_STEP = 2 * np.pi / 16384  # Radians: an encoder of 14 bits.
_VELOCITY_STEP = 0.01  # Radians per second. A joint that stands still reads exactly 0.
_RIPPLE = 0.004  # Of a joint's speed: the noise in its reading.
_GYRO_NOISE, _ACCELEROMETER_NOISE = 0.004, 0.03  # rad/s and m/s².
_SPELL = (5.0, 15.0)  # Seconds for which a driver keeps to one drive profile.


class Joints(NamedTuple):
    """One reading of each joint, in rad, rad/s and N m."""

    position: Floats
    velocity: Floats
    effort: Floats


class Fault(NamedTuple):
    """Something that can be done to a simulated plant while it runs."""

    usual: float
    meaning: str
    kind: schema.Kind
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

    def command(self, values: Sequence[float] | Floats, speeds: Floats | float = 0.0) -> None:
        """Ask for each joint's angle or torque. A servo takes no ``speeds``."""
        self.data.ctrl = values

    def _power_motors(self) -> None:
        self._gain[:], self._bias[:] = (self.strength[:, None] * each for each in self._sound)


class HeldArm(Arm):
    """An arm whose torques come from a PID on each joint, as joint_trajectory_controller's do.

    The PID runs at each ``run_until``, on the last reading. ``gains`` has p, i and d by joint, and
    is sluggish at first.
    """

    def __init__(self, seed: int = 0) -> None:
        super().__init__(True, seed)
        self.full_stick = np.array([0.6, 0.8])
        self.gains = np.array([[8.0, 4.0, 1.2], [4.0, 4.0, 0.4]])
        self._setpoints, self._speeds, self._integrals = np.zeros((3, len(self.joints)))
        self.read_joints()

    @property
    def faults(self) -> dict[str, Fault]:
        found = super().faults
        for (row, column), gain in np.ndenumerate(self.gains):
            cause = partial(self.gains.__setitem__, (row, column))
            name = f"gains.{self.joints[row]}.{'pid'[column]}"
            found[name] = Fault(float(gain), "A gain of the joint's PID.", GAIN, cause)
        return found

    def command(self, values: Sequence[float] | Floats, speeds: Floats | float = 0.0) -> None:
        """Ask for each joint's angle, and for its speed on the way."""
        self._setpoints[:], self._speeds[:] = values, speeds

    def read_joints(self) -> Joints:
        self._reading = super().read_joints()
        return self._reading

    def run_until(self, stamp: int) -> None:
        if stamp > self.stamp:
            (p, i, d), errors = self.gains.T, self._setpoints - self._reading.position
            wanted = p * errors + self._integrals + d * (self._speeds - self._reading.velocity)
            self.data.ctrl = np.clip(wanted, *self.model.actuator_forcerange.T)
            self._integrals += i * errors * (stamp - self.stamp) / 1e9 * (self.data.ctrl == wanted)
        super().run_until(stamp)


class Move(NamedTuple):
    """The stick stays in one place for a time."""

    seconds: float
    forward: float
    turn: float


def _either_way(rng: Generator) -> float:
    return float(rng.choice([-1, 1]))


def _parked(rng: Generator) -> Iterator[Move]:
    while True:
        yield Move(1.0, 0.0, 0.0)


def _steady(rng: Generator) -> Iterator[Move]:
    speed = rng.uniform(0.4, 1.0)
    while True:
        yield Move(1.0, speed, 0.0)


def _taps(rng: Generator) -> Iterator[Move]:
    """Keys give one speed and one rate of turn, and nothing between."""
    speed, turn = rng.uniform(0.4, 1.0, 2)
    keys = [(speed, 0.0), (speed, 0.0), (0.0, turn), (0.0, -turn)]
    while True:
        yield Move(rng.uniform(0.15, 0.9), *keys[rng.integers(len(keys))])
        yield Move(rng.uniform(0.2, 1.0), 0.0, 0.0)


def _reversing(rng: Generator) -> Iterator[Move]:
    """Back and forth, as into a tight corner."""
    for number in count():
        speed = (-1) ** (number + 1) * rng.uniform(0.45, 1.0)
        yield Move(rng.uniform(0.6, 2.5), speed, rng.uniform(-0.6, 0.6))


def _creeping(rng: Generator) -> Iterator[Move]:
    """So gently that a base hardly overcomes its friction."""
    while True:
        speed = _either_way(rng) * rng.uniform(0.03, 0.2)
        yield Move(rng.uniform(0.5, 3.0), speed, rng.uniform(-0.15, 0.15))


def _cruising(rng: Generator) -> Iterator[Move]:
    """Ahead and around things, with both wheels turning forward all the while."""
    while True:
        yield Move(rng.uniform(0.3, 2.0), rng.uniform(0.45, 0.85), rng.uniform(-0.7, 0.7))


PROFILES: dict[str, Callable[[Generator], Iterator[Move]]] = {
    "parked": _parked,
    "steady": _steady,
    "taps": _taps,
    "reversing": _reversing,
    "creeping": _creeping,
    "cruising": _cruising,
}


class Driver:
    """Keeps to a plan of drive profiles, each with its seconds, and then to a mix of them.

    Args:
        seed: The same one gives the same drive.
        plan: What comes first.
        mix: What the later spells are drawn from.
    """

    def __init__(
        self,
        seed: int,
        plan: Sequence[tuple[str, float]] = (),
        mix: Sequence[str] = tuple(PROFILES),
    ) -> None:
        self._moves = _moves(np.random.default_rng(seed), plan, mix)
        self._move, self._until = Move(0.0, 0.0, 0.0), 0.0

    def stick(self, time: float) -> Floats:
        """Return both axes at so many seconds from the start. The times must not fall."""
        while time >= self._until:
            self._move = next(self._moves)
            self._until += self._move.seconds
        return np.array(self._move[1:])


def _moves(rng: Generator, plan: Sequence[tuple[str, float]], mix: Sequence[str]) -> Iterator[Move]:
    for number in count():
        if number < len(plan):
            profile, left = plan[number]
        else:
            profile, left = mix[int(rng.integers(len(mix)))], rng.uniform(*_SPELL)
        for move in PROFILES[profile](rng):
            yield move._replace(seconds=min(move.seconds, left))
            if (left := left - move.seconds) <= 0:
                break

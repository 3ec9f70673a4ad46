"""Axes that a PID holds while they are logged, and what other gains make of them.

The physics is written out here, in fine steps. Nothing uses the tuner's own arithmetic.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from misoid_nodes import fit

FINE = 5
"""Steps of the physics in each period of the controller."""


class Axis(NamedTuple):
    """q̈ = push − damping·q̇ − friction·sign(q̇) − gravity·cos(q) − spring·q.

    The push is the command over `inertia`, after `dead` fine steps and a `lag`. Without `by_torque`
    the command sets the speed, through that lag. `flexing` is the frequency in rad/s at which a
    load of half the motor's inertia swings on it. `gains` are the logged PID's, over `inertia`.
    """

    integrators: int
    inertia: float
    lag: float
    dead: int
    damping: float = 0.0
    friction: float = 0.0
    gravity: float = 0.0
    spring: float = 0.0
    flexing: float = 0.0
    by_torque: bool = True
    gains: tuple = (40, 30, 9)
    rate: float = 100
    count: float = math.tau / 4096

    @property
    def logged_gains(self):
        return self.inertia * np.array(self.gains)

    def spectrum(self, frequencies):
        """Of its linear part, from a held command to the position."""
        s, period = 2j * np.pi * frequencies, 1 / self.rate
        motor = np.exp(-s * self.dead * period / FINE) / (self.lag * s + 1) / self.inertia
        motor *= -np.expm1(-s * period) / (s * period)
        if not self.by_torque:
            return motor / s
        coupling = self.flexing**2 + 0.1 * self.flexing * s
        mass = (1 + 0.5 * coupling / (s**2 + coupling)) / 1.5 if self.flexing else 1
        return motor / (mass * s**2 + self.damping * s + self.spring)


TORQUE_DRIVEN = {
    "free joint": {"integrators": 2, "damping": 0.3, "friction": 0.4},
    "joint under gravity": {"integrators": 2, "damping": 0.3, "friction": 0.4, "gravity": 4},
    "damped joint": {"integrators": 1, "damping": 8, "friction": 0.4, "gravity": 2},
    "drone's axis": {"integrators": 2, "damping": 0.05},
}
OTHERS = {
    "driven by speed": {"integrators": 1, "by_torque": False, "gains": (3, 1, 0)},
    "steering rack": {"integrators": 0, "damping": 4, "friction": 1, "spring": 25},
    "flexible joint": {"integrators": 2, "damping": 0.3, "friction": 0.4, "flexing": 45},
    "coarse encoder": {"integrators": 2, "damping": 0.3, "friction": 0.4, "count": math.tau / 512},
    "500 Hz": {"integrators": 2, "damping": 0.3, "friction": 0.4, "gravity": 4, "rate": 500},
    "sticky joint": {"integrators": 1, "damping": 3, "friction": 3, "gravity": 8},
}
KINDS = TORQUE_DRIVEN | OTHERS


def axis(kind, seed):
    rng = np.random.default_rng([seed, 35])
    size, lag, dead = 10 ** rng.uniform(-2, 0), rng.uniform(0.004, 0.03), int(rng.integers(1, 8))
    return Axis(inertia=size, lag=lag, dead=dead, **KINDS[kind])


def run(axis, gains, setpoints, load=0.0, seed=0):
    """The command and the encoder's reading, under a PID whose d acts on that reading alone."""
    (p, i, d), dt, limit = map(float, gains), 1 / axis.rate / FINE, 60 * axis.inertia
    pole = math.exp(-1 / axis.rate)
    noise = np.random.default_rng([seed, 36]).standard_normal(len(setpoints))
    loads = load * lfilter([math.sqrt(1 - pole**2)], [1, -pole], noise)
    loads *= 1 if axis.by_torque else 0.1
    q = speed = reading = twist = load_speed = 0.0
    push, gathered = axis.gravity, axis.gravity * axis.inertia
    sent, rows, reaching = [push] * axis.dead, [], -math.expm1(-dt / axis.lag)
    for setpoint, outside in zip(np.asarray(setpoints).tolist(), loads.tolist(), strict=True):
        before, reading = reading, axis.count * round(q / axis.count)
        command = gathered + p * (setpoint - reading) + d * (before - reading) * axis.rate
        if abs(command) < limit:
            gathered += i * (setpoint - reading) / axis.rate
        rows.append((np.clip(command, -limit, limit), reading))
        sent += [float(rows[-1][0]) / axis.inertia] * FINE
        for value in sent[-FINE - axis.dead : len(sent) - axis.dead]:
            push += reaching * (value - push)
            force = push + outside - axis.damping * speed - axis.spring * q
            force -= axis.gravity * math.cos(q)
            if axis.flexing:
                pull = axis.flexing * (axis.flexing * twist + 0.1 * (speed - load_speed))
                force, load_speed = 1.5 * force - 0.5 * pull, load_speed + dt * pull
            speed = speed + dt * force if axis.by_torque else push + outside
            speed -= math.copysign(min(abs(speed), dt * axis.friction), speed)
            q, twist = q + dt * speed, twist + dt * (speed - load_speed)
    return np.transpose(rows)


def log(axis, seed, seconds=120):
    """The setpoint, the command and the position, with steps of 0.2 to 2 s."""
    rng, count = np.random.default_rng([seed, 37]), round(seconds * axis.rate)
    holds = np.rint(rng.uniform(0.2, 2, 5 * seconds) * axis.rate).astype(int)
    setpoints = rng.uniform(-0.6, 0.6, len(holds)).repeat(holds)[:count]
    return setpoints, *run(axis, axis.logged_gains, setpoints, 0.3, seed)


def model_of(axis, seed, seconds=120, named=True, **options):
    """The model from a log. The setpoint is its reference, if that is `named`."""
    setpoint, effort, position = log(axis, seed, seconds)
    references = {"effort": setpoint} if named else None
    return fit({"effort": effort}, position, references=references, rate=axis.rate, **options)


class Trial(NamedTuple):
    """After a step of 0.1 rad, as shares of it; and the mean error under a load that wanders."""

    rise_time: float
    overshoot: float
    late_swing: float
    error: float
    chatter: float
    """The command's change from one period to the next under that load, as a share of its limit."""


def trial(axis, gains):
    second = round(axis.rate)
    shares = run(axis, gains, np.full(12 * second, 0.1))[1] / 0.1
    command, held = run(axis, gains, np.zeros(20 * second), load=2.0)
    late, chatter = np.abs(shares[-3 * second :] - 1).max(), np.diff(command).std()
    figures = shares.max() - 1, late, np.abs(held).mean(), chatter / 60 / axis.inertia
    return Trial(rise_time(shares, axis.rate), *figures)


def rise_time(shares, rate):
    early, late = np.interp([0.1, 0.9], np.maximum.accumulate(shares), np.arange(len(shares)))
    return (late - early) / rate


def true_peak(axis, gains):
    """The peak sensitivity of the linear part."""
    (p, i, d), frequencies = gains, np.geomspace(0.01, axis.rate / 2, 2000)
    z = np.exp(2j * np.pi * frequencies / axis.rate)
    controller = p + i / axis.rate / (z - 1) + d * axis.rate * (1 - 1 / z)
    return float(1 / np.abs(1 + controller * axis.spectrum(frequencies)).min())


def held(arm, setpoints):
    """The shoulder's effort, position and velocity at 50 Hz, as its PID follows these."""
    rows = []
    for setpoint in setpoints:
        reading = arm.read_joints()
        rows.append((reading.effort[0], reading.position[0], reading.velocity[0]))
        arm.command([setpoint, 0.0])
        arm.run_until(arm.stamp + 20_000_000)
    return np.array(rows)


def assert_steps_as_predicted(arm, pose, step):
    """Return the rise time and the overshoot of a step of 0.2 rad. The first PID takes 3.5 s."""
    held(arm, [pose] * 300)
    shares = (held(arm, [pose + 0.2] * 200)[:, 1] - pose) / 0.2
    rise, overshoot = rise_time(shares, 50), 100 * (shares.max() - 1)
    assert rise < 0.3 and abs(rise / step["rise_time"] - 1) < 0.3, (rise, step)
    assert abs(overshoot - step["overshoot"]) < 10, (overshoot, step)
    return rise, overshoot

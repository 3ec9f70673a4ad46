"""The simulated robots in memory: from a driver's stick, through the sampler, to a live fleet."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import yaml

from misoid_nodes import fit
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.model.verdict import describe
from misoid_nodes.protocol.messages import Error
from misoid_nodes.signals.excitation import Excitation
from misoid_nodes.signals.sampling import Sampler
from misoid_nodes.simulation.robots import PROFILES, Base, Driver

from . import ROOT
from .cores import live_fleet
from .memory_fleet import MemoryFleet
from .publishers import WHEELS, array, simulated_base

RATE = 20
MOVING = tuple(profile for profile in PROFILES if profile not in ("parked", "creeping"))
# Inputs and output. The first is the fleet file of docs/bag.md.
WIRINGS = {
    "twist to wheel": (("forward", "turn"), "right wheel"),
    "wheels to speed": (("left", "right"), "speed"),
    "wheels to gyro": (("left", "right"), "gyro"),
}
ONE_WHEEL = {"wheel to wheel": (("right",), "right wheel")}
_READING, _READINGS_PER_COMMAND, _JITTER = 20_000_000, 5, 8_000_000


def record(robot, driver, seconds, events=()):
    """Each signal on the grid. Commands come unevenly at 10 Hz, and readings at 50 Hz.

    Each of the `events` is a time in seconds, and what then to do to the robot.
    """
    command, read = (_command_base, _read_base) if isinstance(robot, Base) else (_command, _read)
    rng, messages, events = np.random.default_rng(0), defaultdict(list), list(events)

    def publish(values):
        for name, value in values.items():
            messages[name].append((robot.stamp, value))

    for number, stamp in enumerate(range(0, round(seconds * 1e9), _READING)):
        robot.run_until(stamp)
        while events and events[0][0] <= stamp / 1e9:
            events.pop(0)[1](robot)
        publish(read(robot))
        if number % _READINGS_PER_COMMAND == 0:
            robot.run_until(stamp + int(rng.integers(_JITTER)))
            publish(command(robot, driver.stick(robot.stamp / 1e9) * robot.full_stick))
    return {name: _sampled(own, round(seconds * RATE)) for name, own in messages.items()}


def _command_base(base, twist):
    base.command(wheels := base.wheel_speeds(*twist))
    return dict(zip(("forward", "turn", "left", "right"), (*twist, *wheels), strict=True))


def _read_base(base):
    wheels = base.read_joints().velocity
    speed, gyro = base.twist(wheels)[0], base.read_imu()[0][2]
    return {"right wheel": wheels[1], "speed": speed, "gyro": gyro}


def _command(arm, values):
    arm.command(values)
    return dict(zip(("shoulder", "elbow"), values, strict=True))


def _read(arm):
    return dict(zip(("shoulder angle", "elbow angle"), arm.read_joints().position, strict=True))


def _sampled(messages, count):
    sampler = Sampler(10**9 // RATE, 0)
    stamps, values = zip(*messages, strict=True)
    sampler.add(np.array(stamps), np.array(values))
    return sampler.take(count, hold=300_000_000)


def drive(seed, seconds, plan=(), mix=tuple(PROFILES), weakened=None):
    """The base's signals. `weakened` is the time, and the share that the right motor is left."""
    events = []
    if weakened:
        events = [(weakened[0], lambda base: base.weaken("wheel_right_joint", weakened[1]))]
    return record(Base(seed), Driver(seed, plan, mix), seconds, events)


def every_profile(seed, seconds):
    """A plan that goes through them all, in any order."""
    profiles = np.random.default_rng(seed).permutation(list(PROFILES))
    return [(str(profile), seconds / len(profiles)) for profile in profiles]


def band_of(curve):
    """The knees that end a curve's one dead band, as a slice; None if it has not exactly one."""
    flat = np.flatnonzero(curve.slopes[1:-1] == 0) if curve else []
    return slice(flat[0], flat[0] + 2) if len(flat) == 1 else None


def band_ends(seed, wiring, taps):
    """Fit a drive with curves. The error and the error bar of each end of a dead band."""
    names, measured = (WIRINGS | ONE_WHEEL)[wiring]
    signals, truth = drive(seed, 150), Base().dead_band * np.array([-1, 1])
    inputs = np.column_stack([signals[name] for name in names])
    ends = []
    for each in fit(inputs, signals[measured], taps, curves="auto").inputs.values():
        if knees := band_of(each.curve):
            ends += zip(each.curve.knees[knees] - truth, each.curve.knee_stderr[knees], strict=True)
    return ends


class Watched(NamedTuple):
    """`worst` is the largest |ε|, over y's range."""

    change: object
    worst: float
    models: dict
    dropped: dict


def watch(signals, wiring="twist to wheel", taps="auto", block=4, trip=0.0, curve="none"):
    """What a live fleet makes of a drive. `trip` is as in `live_fleet`."""
    names, measured = (WIRINGS | ONE_WHEEL)[wiring]
    output = signals[measured]
    rules, errors = Rules(RATE), []

    def listen(_, messages):
        errors.extend(value for e in messages if isinstance(e, Error) for value in e.values)

    inputs = np.column_stack([signals[name] for name in names])
    modules = [Module(name, taps, curve=curve) for name in names]
    fusion, estimators = live_fleet(
        modules, rules, inputs, output, block, carried=listen, trip=trip
    )
    models = {
        name: describe(each.learner.estimates()[0], rules)
        for name, each in zip(names, estimators, strict=True)
    }
    worst = np.nanmax(np.abs(errors)) / np.ptp(output)
    return Watched(fusion.combiner.alarm.change, worst, models, fusion.account().dropped)


class DrivenBase:
    """The README's fleet in memory, on a base that is commanded ten times a second."""

    def __init__(self, seed):
        self._base, self._seed = Base(seed), seed
        document = yaml.safe_load((ROOT / "config/base.yaml").read_text())
        self._fleet = MemoryFleet(document, simulated_base(self._base))

    @property
    def model(self):
        return self._fleet.overview.result()

    def _send(self, commands):
        for values in commands:
            self._fleet.publish(array(WHEELS, values))
            self._base.command(values)
            self._fleet.run(0.1)
        return self

    def excite(self, seconds):
        signal = Excitation("mixed", np.full(2, 4.0), 10, round(10 * seconds), 0.1, self._seed)
        return self._send(map(signal.at, range(signal.ticks)))

    def park(self, seconds):
        return self._send(np.zeros((round(10 * seconds), 2)))

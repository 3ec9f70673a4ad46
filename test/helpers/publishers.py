"""Seeded robots that know nothing of misoid, for a fleet in memory or on ROS alike.

Each is a generator, which yields what it publishes in every `TICK`.
"""

import math
from itertools import count
from typing import NamedTuple

import numpy as np

from . import axes

TICK = 20_000_000
"""Nanoseconds."""
GAINS = {"left": 2.0, "right": -0.7}
WHEELS = "/forward_velocity_controller/commands"


class Message(NamedTuple):
    """`skew` is the seconds by which its stamp lies after its sending."""

    topic: str
    kind: str
    fields: dict
    skew: float = 0.0
    publisher: int = 0


def number(topic, value):
    return Message(topic, "std_msgs/msg/Float64", {"data": value})


def twist(topic, forward, turn=0.0):
    speeds = {"linear": {"x": forward}, "angular": {"z": turn}}
    return Message(topic, "geometry_msgs/msg/TwistStamped", {"twist": speeds})


def joints(topic, **fields):
    return Message(topic, "sensor_msgs/msg/JointState", fields)


def array(topic, values):
    return Message(topic, "std_msgs/msg/Float64MultiArray", {"data": list(values)})


def steps(rng, ticks):
    """Random steps of 0.1 s or more, on top of long ones of so many ticks, for the gain."""
    quick = 0.0
    for tick in count():
        quick = rng.normal() if tick % 5 == 0 and rng.random() < 0.7 else quick
        yield quick + (-1) ** (tick // ticks)


def two_commands(skew=0.0):
    """`left` and `right` drive an Imu's z axis through lags, with `GAINS` and an offset of 0.3.

    Its x axis follows `right` alone, with a gain of 1.
    """
    rng, states = np.random.default_rng(0), np.zeros(2)
    for commands in zip(steps(rng, 200), steps(rng, 135), strict=True):
        z = 0.3 + states @ list(GAINS.values()) + rng.normal(0, 0.02)
        rates = {"angular_velocity": {"x": states[1] + rng.normal(0, 0.002), "z": z}}
        imu = Message("/imu", "sensor_msgs/msg/Imu", rates, skew)
        yield [*map(number, ("/left", "/right"), commands), imu]
        states += 0.28 * (commands - states)


def two_commands_fleet(space="", **changes):
    """The fleet file for `two_commands` in a namespace. A change to None takes a key out."""
    fleet = {
        "rate": 20,
        "output": f"{space}/imu:angular_velocity.z",
        "inputs": {"left": f"{space}/left", "right": {"topic": f"{space}/right", "taps": 10}},
    }
    return {key: each for key, each in (fleet | changes).items() if each is not None}


def imu_outputs(*names, space=""):
    """`outputs` for `two_commands`. `again` is `roll` once more, and has it for its source."""
    sources = {"yaw": ("z", ["left", "right"]), "roll": ("x", ["right"]), "again": ("x", ["roll"])}
    return {
        name: {"topic": f"{space}/imu", "field": f"angular_velocity.{axis}", "from": own}
        for name, (axis, own) in sources.items()
        if name in names
    }


def awkward_wheel(habit):
    """A command drives a wheel through a lag, with a gain of 2. Its topics have one bad habit."""
    rng, held = np.random.default_rng(1), []
    speed = angle = 0.0
    for tick, command in enumerate(steps(rng, 200)):
        sent = []
        if habit != "released" or tick % 100 < 60:
            acting = command
            sent.append(twist("/command", command))
        elif tick % 100 >= 69:
            acting = 0.0
        if habit == "two publishers" and tick % 2:
            sent.append(twist("/command", 0.0)._replace(publisher=1))
        speed += 0.3 * (2 * acting - speed)
        angle += 20 * speed * TICK / 1e9
        measured, position = speed + rng.normal(0, 0.02), math.remainder(angle, math.tau)
        state = joints("/joints", name=["left"], velocity=[measured], position=[position])
        held.append(number("/joints", measured) if habit == "bare bursts" else state)
        if "bursts" not in habit or tick % 10 == 0:
            skew = {"mixed clocks": -0.12, "bursts": -40.0}.get(habit, 0.0)
            ages = np.arange(len(held))[::-1] * TICK / 1e9
            sent += [each._replace(skew=skew - age) for each, age in zip(held, ages, strict=True)]
            held.clear()
        if habit == "introspection":
            names = joints("/data/names", name=["head", "state_interface.left/velocity"])
            sent += [*[names] * (tick == 0), array("/data/values", [7.0, measured])]
        if habit == "names":
            sent.append(joints("/joints", name=["head"], velocity=[7.0])._replace(publisher=1))
        yield sent


def speed_loop():
    """A motor with a gain of 2 and a wandering load, which a P controller holds at `setpoint`."""
    rng = np.random.default_rng(0)
    speed = load = 0.0
    for setpoint in steps(rng, 500):
        load += -0.2 * load + rng.normal(0, 0.1)
        effort = 0.5 * (setpoint - speed - load)
        yield [*map(number, ("/setpoint", "/effort", "/speed"), (setpoint, effort, speed + load))]
        speed += 0.3 * (2 * effort - speed)


def turtlebot(turning=0.5):
    """A TurtleBot3's topics. Its right wheel follows forward + 0.08 turn through a lag."""
    rng, speed = np.random.default_rng(0), 0.0
    names = ["wheel_left_joint", "wheel_right_joint"]
    for forward, turn in zip(steps(rng, 200), steps(rng, 135), strict=True):
        state = joints("/joint_states", name=names, velocity=[0.0, speed + rng.normal(0, 0.001)])
        yield [twist("/cmd_vel", 0.1 * forward, turning * turn), state]
        speed += 0.3 * (0.1 * forward + 0.08 * turning * turn - speed)


def simulated_base(base, driver=None, by_twist=True):
    """The topics of `misoid simulate base`. With no driver, the test commands the `base`."""
    for tick in count():
        base.run_until(tick * TICK)
        speeds = base.read_joints().velocity
        odometry = {"twist": {"twist": {"linear": {"x": base.twist(speeds)[0]}}}}
        rates = {"angular_velocity": {"z": base.read_imu()[0][2]}}
        sent = [
            joints("/joint_states", name=base.joints, velocity=speeds),
            Message("/odom", "nav_msgs/msg/Odometry", odometry),
            Message("/imu", "sensor_msgs/msg/Imu", rates),
        ]
        if driver and tick % 5 == 0:
            stick = driver.stick(tick * TICK / 1e9) * base.full_stick
            base.command(wheels := base.wheel_speeds(*stick))
            sent.append(twist("/cmd_vel", *stick) if by_twist else array(WHEELS, wheels))
        yield sent


def simulated_building(building):
    """The topics of `misoid simulate building`."""
    for tick in count(0, 5):
        building.run_until(tick * TICK)
        building.switch_heaters(5 * TICK / 1e9)
        readings = dict(zip(building.rooms, building.read_rooms(), strict=True))
        yield [
            *map(number, (f"/{room}/heater" for room in building.rooms), building.powers),
            *(
                Message(f"/{place}/temperature", "sensor_msgs/msg/Temperature", {"temperature": e})
                for place, e in (readings | {"outdoor": building.outdoor}).items()
            ),
        ]
        yield from [[]] * 4


def held_axis(axis, seed, seconds, heavier_from=None):
    """One of the `axes` at 50 Hz, as its PID follows steps. It may be half as heavy again later."""
    rows = np.transpose(axes.log(axis, seed, seconds))
    if heavier_from:  # From rest, as the log begins.
        heavier = axis._replace(inertia=1.5 * axis.inertia, gains=np.array(axis.gains) / 1.5)
        later = np.transpose(axes.log(heavier, seed + 1, seconds - heavier_from))
        homing = np.append(rows[: 50 * (heavier_from - 5), 0], np.zeros(250))
        rows = np.transpose([homing, *axes.run(axis, axis.logged_gains, homing, 0.3, seed)])
        rows = np.vstack([rows, later])
    return joint_messages(rows)


def joint_messages(rows):
    for row in rows.tolist():
        yield list(map(number, ("/setpoint", "/effort", "/position"), row))

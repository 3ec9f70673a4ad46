"""``misoid simulate``: a robot to try misoid on."""

from __future__ import annotations

import argparse
import math

from ..config import kinds, schema
from ..errors import InputError, suggestion
from ..robots.arm import Arm
from ..robots.base import Base
from ..robots.habits import HABITS, Driver
from ..robots.robot import PAYLOAD, STRENGTH, Robot
from ..ros.setup.environment import require_ros
from ..ros.setup.stop import Stop
from .console import say

_COMMANDS = {"base": ("twist", "velocity"), "arm": ("position", "effort")}
_SECONDS = kinds.number(0, 1e9)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    add = parser.add_argument
    add("robot", metavar="ROBOT", help="base or arm")
    add("--command", help="the base's: twist (default) or velocity; the arm's: position or effort")
    add(
        "--drive",
        metavar="HABITS",
        help=f"publish commands too, in a mix of these habits: {', '.join(HABITS)}; or all. "
        "Those with seconds come first, in order: steady=10,cruising,taps",
    )
    add(
        "--weaken",
        metavar="JOINT=SHARE@S",
        action="append",
        default=[],
        help="leave a motor this share of its strength, S seconds from the start",
    )
    add("--payload", metavar="KG@S", action="append", default=[], help="add a payload, likewise")
    add("--duration", metavar="S", help="stop after so many seconds")
    add("--sim-time", metavar="SPEED", help="publish /clock, at so many times real time")
    add("--namespace", default="/", help="of the robot's topics (default /)")
    add("--seed", default=0, help="another number gives another drive (default 0)")


def run(arguments: argparse.Namespace) -> None:
    """Keep the robot running until Ctrl-C."""
    name = schema.checked(kinds.choice(*_COMMANDS), arguments.robot, "ROBOT")
    command = arguments.command or _COMMANDS[name][0]
    command = schema.checked(kinds.choice(*_COMMANDS[name]), command, "--command")
    seed = schema.checked(kinds.whole(0, 2**32), arguments.seed, "--seed")
    seconds, speed, namespace = math.inf, None, arguments.namespace.strip("/")
    if arguments.duration is not None:
        seconds = schema.checked(_SECONDS, arguments.duration, "--duration")
    if arguments.sim_time is not None:
        speed = schema.checked(kinds.number(0.01, 100), arguments.sim_time, "--sim-time")
    if namespace:
        schema.checked(kinds.NAMESPACE, namespace, "--namespace")
    driver = None if arguments.drive is None else _driver(arguments.drive, seed)
    robot = Base(seed) if name == "base" else Arm(command == "effort", seed)
    events = [_weakening(text, robot) for text in arguments.weaken]
    events += [_timed(text, "payload", PAYLOAD, "--payload") for text in arguments.payload]
    require_ros()
    from ..ros.node.spin import ros_node
    from ..ros.tools.robot_topics import BaseTopics, JointTopics
    from ..ros.tools.simulator import Event, Simulator

    stop = Stop()
    with ros_node(name, namespace=f"/{namespace}") as node:
        if isinstance(robot, Base):
            topics: JointTopics = BaseTopics(node, robot, by_twist=command == "twist")
        else:
            topics = JointTopics(node, robot, command)
        topic = node.resolve_topic_name(topics.command_topic)
        say(f"the {name} {'is driven on' if driver else 'waits for'} {topic}; Ctrl-C stops it")
        simulator = Simulator(node, robot, topics, speed)
        simulator.run(driver, [Event(*each) for each in events], seconds, stop)


def _driver(text: str, seed: int) -> Driver:
    plan, mix = [], []
    for entry in text.split(","):
        habit, timed, seconds = (part.strip() for part in entry.partition("="))
        if habit == "all" and not timed:
            mix += list(HABITS)
        elif habit not in HABITS:
            raise InputError(f"--drive: no habit {habit!r}; {suggestion(habit, HABITS)}")
        elif timed:
            plan.append((habit, schema.checked(_SECONDS, seconds, "--drive")))
        else:
            mix.append(habit)
    return Driver(seed, plan, mix or ["parked"])


def _weakening(text: str, robot: Robot) -> tuple[float, str, float]:
    joint, _, rest = text.partition("=")
    if joint not in robot.joints:
        raise InputError(f"--weaken: no joint {joint!r}; {suggestion(joint, robot.joints)}")
    return _timed(rest, f"strength.{joint}", STRENGTH, "--weaken")


def _timed(text: str, parameter: str, kind: kinds.Kind, option: str) -> tuple[float, str, float]:
    """Read ``VALUE@SECONDS``, or a value for the start."""
    value, _, seconds = text.partition("@")
    when = schema.checked(_SECONDS, seconds or 0, option)
    return when, parameter, schema.checked(kind, value, option)

"""``misoid simulate``: a robot or a building to try misoid on."""

import argparse
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import yaml

from ..config import schema
from ..errors import InputError, suggestion
from ..files import read_bytes
from ..ros.environment import require_ros
from ..ros.processes import Stop
from ..simulation.building import Building
from ..simulation.robots import GAIN, PAYLOAD, PROFILES, STRENGTH, Arm, Base, Driver, Fault, HeldArm
from .main import say

_COMMANDS = {"base": ("twist", "velocity"), "arm": ("position", "effort", "pid")}
_SECONDS = schema.number(0, 1e9)

_Plant = tuple[Base | Arm | Building, Callable[[Any], tuple[Callable[[int, int], None], str]]]
"""The physics, and a function that gives it topics on a node, and says which."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    add = parser.add_argument
    add("robot", metavar="ROBOT", help="base, arm or building")
    add(
        "--command",
        help="the base's: twist (default) or velocity; the arm's: position (default), effort, or "
        "pid for a position that a PID holds by the effort",
    )
    add("--gains", metavar="FILE", type=Path, help="for that PID, as `misoid tune` prints them")
    add(
        "--drive",
        metavar="HABITS",
        help=f"publish commands too, in a mix of these habits: {', '.join(PROFILES)}; or all. "
        "Those with seconds come first, in order: steady=10,cruising,taps",
    )
    add(
        "--weaken",
        metavar="JOINT=SHARE@S",
        action="append",
        default=[],
        help="leave a motor or a heater this share of its strength, S seconds from the start",
    )
    add("--payload", metavar="KG@S", action="append", default=[], help="add a payload, likewise")
    add("--duration", metavar="S", help="stop after so many seconds")
    add("--sim-time", metavar="SPEED", help="publish /clock, at so many times real time")
    add("--namespace", default="/", help="of the robot's topics (default /)")
    add("--seed", default=0, help="another number gives another drive (default 0)")


def run(arguments: argparse.Namespace) -> None:
    """Keep it running until Ctrl-C."""
    name = schema.checked(schema.choice(*_COMMANDS, "building"), arguments.robot, "ROBOT")
    seed = schema.checked(schema.whole(0, 2**32), arguments.seed, "--seed")
    seconds, speed, namespace = math.inf, None, arguments.namespace.strip("/")
    if arguments.duration is not None:
        seconds = schema.checked(_SECONDS, arguments.duration, "--duration")
    if arguments.sim_time is not None:
        speed = schema.checked(schema.number(0.01, 100), arguments.sim_time, "--sim-time")
    if namespace:
        schema.checked(schema.NAMESPACE, namespace, "--namespace")
    plant, connect = (_building if name == "building" else _robot)(arguments, seed)
    events = [_weakening(text, plant.faults) for text in arguments.weaken]
    events += [_timed(text, "payload", PAYLOAD, "--payload") for text in arguments.payload]
    require_ros()
    from ..ros.simulator import Event, Simulator
    from ..ros.spin import ros_node

    stop = Stop()
    with ros_node(name, namespace=f"/{namespace}", stop=stop) as node:
        exchange, doing = connect(node)
        say(f"the {name} {doing}; Ctrl-C stops it")
        Simulator(node, plant, speed).run(exchange, [Event(*e) for e in events], seconds, stop)


def _robot(arguments: argparse.Namespace, seed: int) -> _Plant:
    name = arguments.robot.lower()
    command = arguments.command or _COMMANDS[name][0]
    command = schema.checked(schema.choice(*_COMMANDS[name]), command, "--command")
    driver = None if arguments.drive is None else _driver(arguments.drive, seed)
    robot = Base(seed) if name == "base" else Arm(command == "effort", seed)
    if command == "pid":
        robot = HeldArm(seed)
    if arguments.gains:
        set_gains(robot.faults, arguments.gains)

    def connect(node: Any) -> tuple[Callable[[int, int], None], str]:
        from ..ros.simulator import ArmTopics, BaseTopics, JointTopics

        if isinstance(robot, Base):
            topics: JointTopics = BaseTopics(node, robot, by_twist=command == "twist")
        elif command == "effort":
            topics = JointTopics(node, robot, command)
        else:
            topics = ArmTopics(node, robot)
        topic = node.resolve_topic_name(topics.command_topic)
        exchange = topics.exchanger(driver, real_time=arguments.sim_time is None)
        return exchange, f"{'is driven on' if driver else 'waits for'} {topic}"

    return robot, connect


def set_gains(faults: Mapping[str, Fault], path: Path) -> None:
    """Give a PID the gains in a controller's parameter file."""
    try:
        (node,) = yaml.safe_load(read_bytes(path, 1_000_000)).values()
        joints = node["ros__parameters"]["gains"].items()
        gains = {f"gains.{joint}.{term}": own[term] for joint, own in joints for term in "pid"}
    except (yaml.YAMLError, AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"--gains: {path} is not what `misoid tune` prints") from None
    for name, value in gains.items():
        if name not in faults:
            raise InputError(f"--gains: it has no {name}; the arm's joints do, with --command pid")
        faults[name].cause(schema.checked(GAIN, value, f"--gains: {name}"))


def _building(arguments: argparse.Namespace, seed: int) -> _Plant:
    for option in (
        each for each in ("command", "gains", "drive", "payload") if getattr(arguments, each)
    ):
        raise InputError(f"--{option}: is for the robots; timers set the building's heaters")
    building = Building(seed)

    def connect(node: Any) -> tuple[Callable[[int, int], None], str]:
        from ..ros.simulator import BuildingTopics

        first = node.resolve_topic_name(building.rooms[0])
        doing = f"publishes {first}/temperature and {first}/heater, and so on for each room"
        return BuildingTopics(node, building).exchange, doing

    return building, connect


def _driver(text: str, seed: int) -> Driver:
    plan, mix = [], []
    for entry in text.split(","):
        profile, timed, seconds = (part.strip() for part in entry.partition("="))
        if profile == "all" and not timed:
            mix += list(PROFILES)
        elif profile not in PROFILES:
            raise InputError(f"--drive: no habit {profile!r}; {suggestion(profile, PROFILES)}")
        elif timed:
            plan.append((profile, schema.checked(_SECONDS, seconds, "--drive")))
        else:
            mix.append(profile)
    return Driver(seed, plan, mix or ["parked"])


def _weakening(text: str, faults: Mapping[str, Fault]) -> tuple[float, str, float]:
    joint, _, rest = text.partition("=")
    joints = [each.removeprefix("strength.") for each in faults if each.startswith("strength.")]
    if joint not in joints:
        raise InputError(f"--weaken: no joint {joint!r}; {suggestion(joint, joints)}")
    return _timed(rest, f"strength.{joint}", STRENGTH, "--weaken")


def _timed(text: str, parameter: str, kind: schema.Kind, option: str) -> tuple[float, str, float]:
    """Read ``VALUE@SECONDS``, or a value for the start."""
    value, _, seconds = text.partition("@")
    when = schema.checked(_SECONDS, seconds or 0, option)
    return when, parameter, schema.checked(kind, value, option)

"""``misoid excite``: move a plant's inputs, so that there is something to learn from."""

import argparse
import io
import math
import os
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from ..arrays import Floats
from ..config import schema
from ..config.names import VELOCITY, quantity_of
from ..config.sources import parse_source
from ..errors import InputError, printable
from ..files import FileKind, save
from ..live.excitation_plan import ENDING_AT_ZERO, Options, Watch, levels, plan_lines
from ..live.exciter import Guide
from ..report.network import text_of
from ..signals.excitation import KINDS, Excitation
from . import options
from .main import say

ENDING_SIGNALS = (signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)
"""These stop the robot as Ctrl-C does."""
_ANY = schema.number(-1e30, 1e30)
_POSITIVE = schema.number(1e-30, 1e30)
_MOST_VALUES = 10_000_000
# Its first time is spelled 0e0, since nothing else tells a plain table from a recording.
_SIGNAL = FileKind("a test signal of misoid's", rb"time_s,[^\n]*\n0e0,")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    parser.epilog = (
        "This moves real machines, and is no safety device: the robot needs its own command "
        "timeout and stop button. An option with V takes one value, or one for each field: 0.1,0.5."
    )
    add = parser.add_argument
    add("topic", metavar="TOPIC", help="where to publish")
    add("--fields", metavar="A,B", default="data", help="the numbers to move (default data)")
    add("--joints", metavar="A,B", help="for a JointTrajectory: the joints, in place of --fields")
    add("--amplitude", metavar="V", required=True, help="the most that is added or taken away")
    add("--duration", metavar="S", required=True, help="seconds")
    add("--signal", default="mixed", help="mixed (default), binary, steps, multisine or chirp")
    add("--hold", metavar="S", default=0.2, help="the shortest step or half period (default 0.2)")
    add("--rate", metavar="HZ", default=20, help="messages per second (default 20)")
    add("--rest", metavar="V", help="the value to move about (default 0, or where a position is)")
    add(
        "--stop",
        metavar="V",
        help="the last value, however it ends (default 0, or a position's rest)",
    )
    add("--start", metavar="V", help="where the robot is now, if that cannot be read")
    add("--min", metavar="V", help="never publish less")
    add("--max", metavar="V", help="never publish more")
    add("--slew", metavar="V", help="the most change per second, also on the way to --stop")
    add("--add-to", metavar="TOPIC", help="pass this topic through, and add the signal to it")
    add(
        "--watch",
        metavar="SIGNAL=LO:HI",
        action="append",
        default=[],
        help="stop if /topic:field leaves these bounds; repeat it for more",
    )
    add("--timeout", metavar="S", default=0.5, help="stop if those fall silent (default 0.5)")
    add("--type", help="the message type; by default that of the topic's subscribers")
    add("--message", metavar="YAML", default="{}", help="what is not moved: '{data: [0, 0.9]}'")
    add("--seed", default=0, help="another number gives another signal (default 0)")
    add("--until-good", action="store_true", help="follow the fleet's verdicts until all are good")
    add("--use-sim-time", action="store_true", help="keep to /clock")
    options.add_namespace(parser)
    add("--shared", action="store_true", help="publish even if another node does too")
    add("--yes", action="store_true", help="start without asking")
    add("--save", metavar="FILE", type=Path, help="write the signal as CSV, and publish nothing")


def run(arguments: argparse.Namespace) -> None:
    """Work out the signal, and save or publish it."""
    names = _names(arguments)
    given = _options(arguments, names)
    if arguments.save:
        _save(arguments.save, given, names)
    else:
        _publish(arguments, given)


def _save(path: Path, given: Options, names: list[str]) -> None:
    options.check_target(path, _SIGNAL)
    # With no robot to ask, it starts and ends at its rest.
    stop = np.where(np.isnan(given.stop), np.nan_to_num(given.rest), given.stop)
    found = levels(replace(given, stop=stop), [VELOCITY] * len(names), stop)
    excitation, limiter = given.excitation, given.limiter(found.start)
    ticks, period = range(excitation.ticks), 1 / excitation.rate
    values = [limiter.toward(found.rest + excitation.at(tick), period) for tick in ticks]
    text, rows = io.BytesIO(), np.column_stack([np.array(ticks) / excitation.rate, values])
    np.savetxt(text, rows, "%.12g", ",", header=",".join(["time_s", *names]), comments="")
    save(path, text.getvalue().replace(b"\n0,", b"\n0e0,", 1), _SIGNAL)
    say(f"wrote {path}, and published nothing")


def _names(arguments: argparse.Namespace) -> list[str]:
    """Return the fields, or the joints."""
    if arguments.joints is None:
        names = [schema.checked(schema.FIELD, e, "--fields") for e in arguments.fields.split(",")]
        if len(set(names)) < len(names) or any(name.endswith("[:]") for name in names):
            raise InputError(
                "--fields: name each number once, such as linear.x,angular.z or data[0]"
            )
        return names
    names = [each.strip() for each in arguments.joints.split(",")]
    if len(set(names)) < len(names) or not all(names):
        raise InputError("--joints: name each joint once, such as shoulder,elbow")
    if arguments.add_to or (arguments.fields, arguments.message) != ("data", "{}"):
        raise InputError(
            "--joints makes the whole message; leave out --fields, --message and --add-to"
        )
    return names


def _each(
    arguments: argparse.Namespace, name: str, count: int, kind: schema.Kind, unset: float = math.nan
) -> Floats:
    text = getattr(arguments, name)
    if text is None:
        return np.full(count, unset)
    values = [schema.checked(kind, each, f"--{name}") for each in text.split(",")]
    if len(values) not in (1, count):
        raise InputError(f"--{name}: got {len(values)} values for {count} fields")
    return np.resize(np.array(values, float), count)


def _excitation(arguments: argparse.Namespace, count: int) -> Excitation:
    kind = schema.checked(schema.choice(*KINDS), arguments.signal, "--signal")
    rate = schema.checked(schema.number(0.1, 1000), arguments.rate, "--rate")
    longest = _MOST_VALUES / count / rate
    duration = schema.checked(schema.number(2 / rate, longest), arguments.duration, "--duration")
    hold = max(schema.checked(schema.number(1e-3, 1e6), arguments.hold, "--hold"), 1 / rate)
    seed = schema.checked(schema.whole(0, 2**32), arguments.seed, "--seed")
    amplitudes = _each(arguments, "amplitude", count, _POSITIVE)
    return Excitation(kind, amplitudes, rate, round(duration * rate), hold, seed)


def _topic(text: str, where: str) -> str:
    return "/" + schema.checked(schema.TOPIC_NAME, text, where).lstrip("/")


def _watch(text: str) -> Watch:
    signal, _, bounds = text.rpartition("=")
    source = parse_source(signal)
    if "topic" not in source or bounds.count(":") != 1:
        raise InputError(f"--watch: got {text}, expected /topic:field=LO:HI")
    least, most = (schema.checked(_ANY, each, "--watch") for each in bounds.split(":"))
    return Watch(source["topic"], source["field"], least, most)


def _options(arguments: argparse.Namespace, names: list[str]) -> Options:
    topic, count = _topic(arguments.topic, "TOPIC"), len(names)
    through = _topic(arguments.add_to, "--add-to") if arguments.add_to else ""
    if through == topic:
        raise InputError("--add-to must be another topic; remap its publisher")
    try:
        others = yaml.safe_load(arguments.message)
    except yaml.YAMLError:
        raise InputError("--message: not valid YAML") from None
    joints = names if arguments.joints else []
    return Options(
        topic=topic,
        type=schema.checked(schema.TYPE, arguments.type, "--type") if arguments.type else "",
        fields=[f"points[0].positions[{number}]" for number in range(len(joints))] or names,
        joints=joints,
        others=others,
        excitation=_excitation(arguments, count),
        start=_each(arguments, "start", count, _ANY),
        rest=_each(arguments, "rest", count, _ANY),
        stop=_each(arguments, "stop", count, _ANY),
        least=_each(arguments, "min", count, _ANY, -math.inf),
        most=_each(arguments, "max", count, _ANY, math.inf),
        slew=_each(arguments, "slew", count, _POSITIVE, math.inf),
        through=through,
        watches=list(map(_watch, arguments.watch)),
        timeout=schema.checked(_POSITIVE, arguments.timeout, "--timeout"),
        shared=arguments.shared,
    )


def _publish(arguments: argparse.Namespace, given: Options) -> None:
    namespace, guided = options.namespace(arguments), arguments.until_good
    quantities = [quantity_of(field, given.topic) for field in given.fields]
    if set(quantities) <= set(ENDING_AT_ZERO) and not given.through:  # Tell of a slip at once.
        levels(given, quantities, given.start)
    from ..ros.environment import require_ros

    require_ros()
    from ..ros.excite import SIMULATED, make_exciter
    from ..ros.guard import GuardProcess
    from ..ros.observer import whole_fleet
    from ..ros.processes import Stop, limit_life
    from ..ros.spin import ros_node

    simulated = arguments.use_sim_time
    name, clock = f"misoid_excite_{os.getpid()}", SIMULATED if simulated else ()
    with ros_node(name, clock, namespace or "/misoid") as node, GuardProcess(node) as guard:
        exciter = make_exciter(node, given)
        observer = whole_fleet(node, namespace, say) if guided else None
        guide = observer and Guide(observer, given.excitation, given.topic, given.fields)
        print(*plan_lines(given, exciter.target, exciter.levels, guided, simulated), sep="\n")
        print(printable(f"The last message: {exciter.last_message}"))
        if exciter.goes_on:
            say(f"warning: {exciter.goes_on} will not end at 0, so the robot will go on moving")
        if not arguments.yes and not _confirmed():
            raise InputError("not started; answer y, or give --yes")

        def satisfied() -> bool:
            if not (observer and guide):
                return False
            observer.update()
            return guide.satisfied()

        stop = Stop(also=ENDING_SIGNALS)
        try:
            exciter.run(guard, lambda: bool(stop), satisfied)
        finally:
            if exciter.has_stopped:
                say(f"the last message was {exciter.last_message}")
            if stop and exciter.has_stopped:
                limit_life()
    if stop:
        raise KeyboardInterrupt
    if observer and guide:
        print(text_of(observer.result()))
        if not guide.all_good:
            raise InputError("the time is up, and not every verdict is good")


def _confirmed() -> bool:
    print("Start? [y/N] ", end="", flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")

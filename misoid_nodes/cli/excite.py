"""``misoid excite``: move a plant's inputs, so that there is something to learn from."""

from __future__ import annotations

import argparse
import io
import math
import os
import re
import signal
import sys
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..config import kinds, schema
from ..config.sources import parse_source
from ..errors import InputError
from ..estimation.arrays import Floats
from ..files import FileKind, save
from ..signals.excitation import KINDS, Excitation, Limiter
from ..views.network.text import text_of
from . import options
from .console import say

_ANY = kinds.number(-1e30, 1e30)
_POSITIVE = kinds.number(1e-30, 1e30)
_MOST_VALUES = 10_000_000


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
    add("--rest", metavar="V", help="the value to move about (default 0, or where the joints are)")
    add("--stop", metavar="V", help="the last value, however it ends (default that of --rest)")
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
    add("--message", metavar="YAML", default="{}", help="other fields, such as '{name: [left]}'")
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
    excitation = _excitation(arguments, len(names))
    if not arguments.save:
        _publish(arguments, names, excitation)
        return
    header = ",".join(["time_s", *names])
    kind = FileKind("a test signal of these fields", re.escape(f"{header}\n".encode()))
    options.check_target(arguments.save, kind)
    rest, _, limiter = _levels(arguments, excitation)
    ticks, period = range(excitation.ticks), 1 / excitation.rate
    values = [limiter.toward(rest + excitation.at(tick), period) for tick in ticks]
    text, rows = io.BytesIO(), np.column_stack([np.array(ticks) / excitation.rate, values])
    np.savetxt(text, rows, "%.12g", ",", header=header, comments="")
    save(arguments.save, text.getvalue(), kind)
    say(f"wrote {arguments.save}, and published nothing")


def _names(arguments: argparse.Namespace) -> list[str]:
    """Return the fields, or the joints."""
    if arguments.joints is None:
        names = [schema.checked(kinds.FIELD, e, "--fields") for e in arguments.fields.split(",")]
        if len(set(names)) < len(names) or any(each.endswith("[:]") for each in names):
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
    arguments: argparse.Namespace, name: str, count: int, kind: kinds.Kind, unset: Any = 0.0
) -> Floats:
    text = getattr(arguments, name)
    if text is None:
        return np.resize(unset, count)
    values = [schema.checked(kind, each, f"--{name}") for each in text.split(",")]
    if len(values) not in (1, count):
        raise InputError(f"--{name}: got {len(values)} values for {count} fields")
    return np.resize(np.array(values, float), count)


def _excitation(arguments: argparse.Namespace, count: int) -> Excitation:
    kind = schema.checked(kinds.choice(*KINDS), arguments.signal, "--signal")
    rate = schema.checked(kinds.number(0.1, 1000), arguments.rate, "--rate")
    longest = _MOST_VALUES / count / rate
    duration = schema.checked(kinds.number(2 / rate, longest), arguments.duration, "--duration")
    hold = max(schema.checked(kinds.number(1e-3, 1e6), arguments.hold, "--hold"), 1 / rate)
    seed = schema.checked(kinds.whole(0, 2**32), arguments.seed, "--seed")
    amplitudes = _each(arguments, "amplitude", count, _POSITIVE)
    return Excitation(kind, amplitudes, rate, round(duration * rate), hold, seed)


def _levels(
    arguments: argparse.Namespace, excitation: Excitation, present: Floats | None = None
) -> tuple[Floats, Floats, Limiter]:
    """Return the rest, the stop value and the limits. Joints start from their ``present`` place."""
    count = len(excitation.amplitudes)
    rest = _each(arguments, "rest", count, _ANY, 0.0 if present is None else present)
    stop = _each(arguments, "stop", count, _ANY, rest)
    least = _each(arguments, "min", count, _ANY, -math.inf)
    most = _each(arguments, "max", count, _ANY, math.inf)
    for name, values in (("rest", rest), ("stop", stop)):
        if np.any((values < least) | (values > most)):
            raise InputError(f"--{name} must lie between --min and --max, since it is published")
    slew = _each(arguments, "slew", count, _POSITIVE, math.inf)
    if present is None:
        return rest, stop, Limiter(stop, least, most, slew)
    far = np.maximum(np.abs(rest - present), np.abs(stop - rest)) > excitation.amplitudes
    if np.isinf(slew[far]).any():
        raise InputError("the joints would jump to --rest or to --stop; give --slew")
    return rest, stop, Limiter(np.clip(present, least, most), least, most, slew)


def _topic(text: str, where: str) -> str:
    return "/" + schema.checked(kinds.TOPIC, text, where).lstrip("/")


def _watch(text: str) -> tuple[str, str, float, float]:
    signal, _, bounds = text.rpartition("=")
    source = parse_source(signal)
    if "topic" not in source or bounds.count(":") != 1:
        raise InputError(f"--watch: got {text}, expected /topic:field=LO:HI")
    least, most = (schema.checked(_ANY, each, "--watch") for each in bounds.split(":"))
    return source["topic"], source["field"], least, most


def _publish(arguments: argparse.Namespace, names: list[str], excitation: Excitation) -> None:
    topic, watches = _topic(arguments.topic, "TOPIC"), list(map(_watch, arguments.watch))
    through = _topic(arguments.add_to, "--add-to") if arguments.add_to else ""
    if through == topic:
        raise InputError("--add-to must be another topic; remap its publisher")
    try:
        others = yaml.safe_load(arguments.message)
    except yaml.YAMLError:
        raise InputError("--message: not valid YAML") from None
    kind = schema.checked(kinds.TYPE, arguments.type, "--type") if arguments.type else ""
    timeout = schema.checked(_POSITIVE, arguments.timeout, "--timeout")
    namespace, joints = options.namespace(arguments), names if arguments.joints else []
    fields = [f"points[0].positions[{number}]" for number in range(len(joints))] or names
    levels = None if joints else _levels(arguments, excitation)
    from ..ros.setup.environment import require_ros

    require_ros()
    from ..ros.node.spin import ros_node
    from ..ros.setup.stop import Stop
    from ..ros.tools.excite.commands import positions_of
    from ..ros.tools.excite.exciter import Exciter
    from ..ros.tools.excite.guide import Guide
    from ..ros.tools.excite.plan import Plan, Watch
    from ..ros.tools.observer import whole_fleet

    clock = ("--ros-args", "-p", "use_sim_time:=true") if arguments.use_sim_time else ()
    with ros_node(f"misoid_excite_{os.getpid()}", clock, namespace or "/misoid") as node:
        rest, last, limiter = levels or _levels(
            arguments, excitation, positions_of(node, topic, joints)
        )
        plan = Plan(
            topic=topic,
            type=kind,
            fields=fields,
            joints=joints,
            others=others,
            excitation=excitation,
            rest=rest,
            stop=last,
            limiter=limiter,
            through=through,
            watches=[Watch(*each) for each in watches],
            timeout=timeout,
            shared=arguments.shared,
        )
        exciter = Exciter(node, plan)
        observer = whole_fleet(node, namespace, say) if arguments.until_good else None
        guide = observer and Guide(observer, excitation, topic, fields)
        print(*plan.lines(exciter.type, arguments.until_good, arguments.use_sim_time), sep="\n")
        if plan.warning:
            say(f"warning: {plan.warning}")
        if not arguments.yes and not _confirmed():
            raise InputError("not started; answer y, or give --yes")
        stop = Stop(also=(signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP))
        try:
            exciter.run(lambda: bool(stop), lambda: bool(guide and guide.satisfied()))
        finally:
            if exciter.has_stopped:
                ending = f"the last value is {plan.last_values}"
                say(f"warning: {plan.warning}" if plan.warning else ending)
    if stop:
        raise KeyboardInterrupt
    if observer and guide:
        print(text_of(observer.result()))
        if not guide.all_good:
            raise InputError("the time is up, and not every verdict is good")


def _confirmed() -> bool:
    print("Start? [y/N] ", end="", flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")

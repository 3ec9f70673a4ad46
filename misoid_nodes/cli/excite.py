"""``misoid excite``: move a plant's inputs, so that there is something to learn from."""

from __future__ import annotations

import argparse
import io
import math
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from ..config import kinds, schema
from ..config.sources import parse_source
from ..errors import InputError
from ..estimation.arrays import Floats
from ..files import save
from ..results.verdict import RELIABLE
from ..signals.excitation import KINDS, Limiter, excitation
from ..views.network.text import text_of
from ..views.terminal import table
from . import options
from .console import say

if TYPE_CHECKING:
    from ..ros.tools.observer import Observer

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
    add("--amplitude", metavar="V", required=True, help="the most that is added or taken away")
    add("--duration", metavar="S", required=True, help="seconds")
    add("--signal", default="binary", help="binary (default), steps, multisine or chirp")
    add("--hold", metavar="S", default=0.2, help="the shortest step or half period (default 0.2)")
    add("--rate", metavar="HZ", default=20, help="messages per second (default 20)")
    add("--rest", metavar="V", default="0", help="the value to move about and end on (default 0)")
    add("--min", metavar="V", help="never publish less")
    add("--max", metavar="V", help="never publish more")
    add("--slew", metavar="V", help="the most change per second, also on the way to rest")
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
    add("--until-good", action="store_true", help="stop once the fleet's verdicts are all good")
    options.add_namespace(parser)
    add("--shared", action="store_true", help="publish even if another node does too")
    add("--yes", action="store_true", help="start without asking")
    add("--save", metavar="FILE", type=Path, help="write the signal as CSV, and publish nothing")


def run(arguments: argparse.Namespace) -> None:
    """Work out the signal, and save or publish it."""
    fields = [schema.checked(kinds.FIELD, each, "--fields") for each in arguments.fields.split(",")]
    if len(set(fields)) < len(fields) or any(each.endswith("[:]") for each in fields):
        raise InputError("--fields: name each number once, such as linear.x,angular.z or data[0]")
    rate = schema.checked(kinds.number(0.1, 1000), arguments.rate, "--rate")
    offsets, limiter = _offsets(arguments, len(fields), rate), _limiter(arguments, len(fields))
    if arguments.save:
        options.check_targets([arguments.save])
        values = [limiter.toward(each, 1 / rate) for each in limiter.value + offsets]
        text, rows = io.BytesIO(), np.column_stack([np.arange(len(values)) / rate, values])
        np.savetxt(text, rows, "%.12g", ",", header=",".join(["time_s", *fields]), comments="")
        save(arguments.save, text.getvalue())
        say(f"wrote {arguments.save}, and published nothing")
    else:
        _publish(arguments, fields, rate, offsets, limiter)


def _each(
    arguments: argparse.Namespace, name: str, count: int, kind: kinds.Kind, unset: float = 0
) -> Floats:
    text = getattr(arguments, name)
    values = (
        [unset] if text is None else [schema.checked(kind, e, f"--{name}") for e in text.split(",")]
    )
    if len(values) not in (1, count):
        raise InputError(f"--{name}: got {len(values)} values for {count} fields")
    return np.resize(np.array(values, float), count)


def _offsets(arguments: argparse.Namespace, count: int, rate: float) -> Floats:
    kind = schema.checked(kinds.choice(*KINDS), arguments.signal, "--signal")
    longest = _MOST_VALUES / count / rate
    duration = schema.checked(kinds.number(2 / rate, longest), arguments.duration, "--duration")
    hold = max(schema.checked(kinds.number(1e-3, 1e6), arguments.hold, "--hold"), 1 / rate)
    seed = schema.checked(kinds.whole(0, 2**32), arguments.seed, "--seed")
    times = np.arange(round(duration * rate)) / rate
    return excitation(kind, count, times, hold, seed) * _each(
        arguments, "amplitude", count, _POSITIVE
    )


def _limiter(arguments: argparse.Namespace, count: int) -> Limiter:
    limiter = Limiter(
        _each(arguments, "rest", count, _ANY),
        _each(arguments, "min", count, _ANY, -math.inf),
        _each(arguments, "max", count, _ANY, math.inf),
        _each(arguments, "slew", count, _POSITIVE, math.inf),
    )
    if np.any((limiter.value < limiter.least) | (limiter.value > limiter.most)):
        raise InputError("--rest must lie between --min and --max, since the signal ends on it")
    return limiter


def _topic(text: str, where: str) -> str:
    return "/" + schema.checked(kinds.TOPIC, text, where).lstrip("/")


def _watch(text: str) -> tuple[str, str, float, float]:
    signal, _, bounds = text.rpartition("=")
    source = parse_source(signal)
    if "topic" not in source or bounds.count(":") != 1:
        raise InputError(f"--watch: got {text}, expected /topic:field=LO:HI")
    least, most = (schema.checked(_ANY, each, "--watch") for each in bounds.split(":"))
    return source["topic"], source["field"], least, most


def _publish(
    arguments: argparse.Namespace, fields: list[str], rate: float, offsets: Floats, limiter: Limiter
) -> None:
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
    namespace = options.namespace(arguments)
    from ..ros.setup.environment import require_ros

    require_ros()
    from ..ros.node.spin import ros_node
    from ..ros.setup.stop import Stop
    from ..ros.tools.excite.exciter import Exciter, Plan, Watch
    from ..ros.tools.observer import whole_fleet

    plan = Plan(
        topic,
        kind,
        fields,
        others,
        rate,
        offsets,
        limiter,
        through,
        [Watch(*each) for each in watches],
        timeout,
        arguments.shared,
    )
    with ros_node(f"misoid_excite_{os.getpid()}", namespace=namespace or "/misoid") as node:
        exciter = Exciter(node, plan)
        observer = whole_fleet(node, namespace, say) if arguments.until_good else None
        _show(plan, exciter.type, arguments)
        if not arguments.yes and not _confirmed():
            raise InputError("not started; answer y, or give --yes")
        stop = Stop(also=(signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP))
        early = exciter.run(lambda: bool(stop) or (observer is not None and _all_good(observer)))
    if stop:
        raise KeyboardInterrupt
    if observer is not None:
        print(text_of(observer.result()))
        if not early:
            raise InputError("the time is up, and not every verdict is good")
    say("done; the fields are at rest")


def _all_good(observer: Observer) -> bool:
    observer.update()
    verdicts = {each.verdict for star in observer.stars.values() for each in star.messages()}
    return observer.consistent and verdicts <= set(RELIABLE)


def _show(plan: Any, kind: str, arguments: argparse.Namespace) -> None:
    limiter, rows = plan.limiter, [("field", "rest", "least", "most", "most change per second")]
    for index, field in enumerate(plan.fields):
        # What is passed through may be anything.
        moved = np.array([-np.inf, np.inf]) if plan.through else plan.offsets[:, index]
        values = np.clip(limiter.value[index] + moved, limiter.least[index], limiter.most[index])
        numbers = (limiter.value[index], values.min(), values.max(), limiter.slew[index])
        rows.append((field, *(f"{n:.4g}" if math.isfinite(n) else "no limit" for n in numbers)))  # type: ignore[arg-type]
    added = f", adding up to {arguments.amplitude} to {plan.through}" if plan.through else ""
    print(f"Plan: {arguments.signal} on {plan.topic} ({kind}){added},")
    print(f"at {plan.rate:g} Hz for {len(plan.offsets) / plan.rate:g} s.\n{table(rows)}")
    for watch in plan.watches:
        print(f"Stops if {watch.topic}:{watch.field} leaves {watch.least:g} to {watch.most:g}.")
    print("This is no safety device. The robot needs its own command timeout and stop button.")


def _confirmed() -> bool:
    print("Start? [y/N] ", end="", flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")

"""``misoid tune``: a controller's gains, from a model file or the running fleet."""

import argparse
import json
import os
import shlex
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..config import schema
from ..errors import InputError, listing, printable
from ..model.links import links_of
from ..model.model import Model
from ..model.network import Network, read_network, with_names
from ..report.ros2_control import CONTROLLERS, comment, parameters
from ..report.terminal import table
from ..report.tuning import (
    dead_band_text,
    feedforward_text,
    figures,
    gains_text,
    heading,
    judgement,
    tuning_keys,
)
from ..tuning.tuning import PEAK, Tuning, tune
from . import options
from .main import say

_PATIENCE = 8.0  # Seconds, for a fleet to answer.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    parser.epilog = "It only prints, and sets nothing on a robot."
    add = parser.add_argument
    add("model", metavar="MODEL", type=Path, nargs="?", help="by default, the running fleet's")
    add("--input", help="what the controller sets; needed if there are several")
    add("--output", help="what it reads; needed if there are several, and none is paired")
    add("--pid", action="store_true", help="give a PID, even where a PI would do")
    add("--peak", metavar="MS", default=PEAK, help=f"the most sensitivity (default {PEAK})")
    add("--rate", metavar="HZ", help="the controller's; by default the model's")
    add("--position", action="store_true", help="control the integral of a model of speed")
    add(
        "--controller",
        default="pid_controller",
        help="whose parameters to print: pid_controller (default) or joint_trajectory_controller",
    )
    add("--gains", metavar="P,I[,D]", help="judge these, in place of a design")
    options.add_namespace(parser)
    options.add_results(parser, save=False)


def run(arguments: argparse.Namespace) -> None:
    """Print the gains, or how near to unstable the given ones are."""
    options.check_results(arguments, [arguments.model])
    controller = schema.checked(schema.choice(*CONTROLLERS), arguments.controller, "--controller")
    if arguments.model:
        result = read_network(arguments.model)
        tuning = _tuned(result, arguments)
    else:
        result, tuning = _from_fleet(arguments)
    outputs = with_names(result).outputs
    model = outputs[tuning.output]
    command = next(link.model.source for link in links_of(outputs) if link.source == tuning.input)
    for warning in tuning.warnings:
        say(f"warning: {warning}")
    if arguments.json:
        print(json.dumps(tuning_keys(tuning), indent=1))
    elif arguments.gains:
        print(_judged(tuning, model))
    else:
        print(_designed(controller, tuning, model, command))
    if arguments.report:
        from ..report.tuning import write_report

        origin = {"Command": shlex.join(["misoid", *arguments.words])}
        write_report(arguments.report, tuning, model, origin)


def _tuned(result: Network, arguments: argparse.Namespace) -> Tuning:
    return tune(
        result,
        arguments.input,
        arguments.output,
        derivative=arguments.pid,
        peak=arguments.peak,
        rate=arguments.rate,
        position=arguments.position,
        gains=None if arguments.gains is None else arguments.gains.split(","),
    )


def _from_fleet(arguments: argparse.Namespace) -> tuple[Network, Tuning]:
    namespace = options.namespace(arguments)
    from ..ros.environment import require_ros

    require_ros()
    from ..live.topics import DISCOVERY
    from ..ros.excite import has_parameters, parameter_of
    from ..ros.observer import whole_fleet
    from ..ros.spin import ros_node

    with ros_node(f"_tune_{os.getpid()}") as node:
        discovered_by = time.monotonic() + DISCOVERY
        observer = whole_fleet(node, namespace, say)
        observer.listen(1.2, _PATIENCE)
        if not observer.consistent:
            raise InputError("the fleet's nodes are not at one refinement; try again")
        if silent := [name for name, each in observer.health().items() if each.level == "stale"]:
            raise InputError(f"not heard from: {listing(silent)}; check that the fleet runs")
        if any(star.lags for star in observer.stars.values()):
            say("warning: the fleet is still refining its model, so ask again in a moment")
        result = observer.result()
        tuning = _tuned(result, arguments)
        notes = observer.stars["" if result.only else tuning.output].staleness()
        manager = f"{observer.namespace.rpartition('/')[0]}/controller_manager"
        found = has_parameters(node, manager, discovered_by if arguments.rate else 0.0)
        highest = found and parameter_of(node, manager, "update_rate")
    if highest and round(tuning.rate) > highest:
        raise InputError(
            f"{manager} runs at {highest} Hz, and no controller faster; give --rate {highest}"
        )
    return result, replace(tuning, warnings=(*notes, *tuning.warnings))


def _judged(tuning: Tuning, model: Model) -> str:
    title = printable(f"{gains_text(tuning)} on {heading(tuning, model)}")
    rows = figures(tuning, model)
    return "\n\n".join([title, *([table(rows)] if rows else []), judgement(tuning)])


def _designed(controller: str, tuning: Tuning, model: Model, command: Mapping[str, Any]) -> str:
    """Return a YAML file, which has all else as comments."""
    lines = [*comment(f"{gains_text(tuning)} for {heading(tuning, model)}"), "#"]
    lines += [f"#   {row}" for row in table(figures(tuning, model)).splitlines()] + ["#"]
    warnings = (f"Warning: {each}" for each in tuning.warnings)
    for note in (*tuning.advice, feedforward_text(tuning, model), *warnings):
        lines += comment(note)
    if model.sample_time:
        return "\n".join([*lines, parameters(controller, tuning, model, command)])
    lines += comment(f"Feed-forward {tuning.feedforward:.3g}. {dead_band_text(tuning)}")
    lines += comment("For gains in seconds, and the controller's YAML, fit the model with --rate.")
    return "\n".join(lines)

"""``misoid status``: the running fleet's model and health."""

import argparse
import json
import math
import os
import sys
from dataclasses import replace

from ..config import schema
from ..errors import InputError, listing, printable
from ..live.overview import Overview
from ..model.model_file import plain_json
from ..model.network import network_keys
from ..report.network import text_of, warnings_of
from ..report.terminal import UNKNOWN, table
from ..ros.environment import require_ros
from . import options
from .main import say

_WHILE_SILENT = "so the links that need it keep the model that they had"
_NOT_READY = (
    "the change alarm is not ready: the model has not yet worked at these levels of the inputs"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    options.add_namespace(parser)
    parser.add_argument("--watch", action="store_true", help="keep showing it, until Ctrl-C")
    parser.add_argument(
        "--wait", metavar="S", default=8, help="seconds to wait for the nodes (default 8)"
    )
    options.add_results(parser)


def run(arguments: argparse.Namespace) -> None:
    """Listen until every node has spoken, and show what they said."""
    namespace = options.namespace(arguments)
    wait = schema.checked(schema.number(0, 3600), arguments.wait, "--wait")
    options.check_results(arguments)
    require_ros()
    from ..ros.observer import Finder, Observer
    from ..ros.spin import ros_node

    with ros_node(f"_status_{os.getpid()}") as node:
        finder = Finder(node, namespace)
        found = finder.wait(wait)
        if not found and not arguments.watch:
            raise InputError(finder.absence())
        if not found:
            say(finder.absence())
            found = finder.wait(math.inf)
        if finder.note:
            say(finder.note)
        observer = Observer(node, found)
        observer.listen(1.2, wait)
        show(observer, arguments)
        while arguments.watch:
            observer.listen(1.0, 2.0)
            show(observer, arguments)


def show(overview: Overview, arguments: argparse.Namespace) -> None:
    """Print what the nodes have said, and write the files that were asked for."""
    health, missing, result = overview.health(), overview.missing(), overview.result()
    if missing:
        warning = f"the model is incomplete: nothing from {listing(missing)}"
        result = replace(result, warnings=(*result.warnings, warning))
    levels, alarms = overview.signal_health(), overview.alarms()
    silent = overview.silent_topics()
    if arguments.json:
        nodes = {
            n: {"level": node.level, "message": node.message, **_typed(node.values)}
            for n, node in health.items()
        }
        document = plain_json(network_keys(result)) | {"nodes": nodes, "alarms": alarms}
        document["silent"] = silent
        print(json.dumps(document, indent=None if arguments.watch else 1))
    else:
        keys = ("state", "rate", "lag", "drops")
        rows: list[tuple[str, ...]] = [("node", "state", "rate (Hz)", "lag (s)", "drops", "health")]
        rows += [
            (n, *(e.values.get(key, UNKNOWN) for key in keys), e.level) for n, e in health.items()
        ]
        notes = [f"{name}: {node.message}" for name, node in health.items() if node.level != "ok"]
        notes += _unready(overview)
        notes += [f"warning: {text}" for text in warnings_of(result)]
        notes += [f"alarm: {text}" for text in alarms if not result.only]
        parts = [
            printable(f"nothing comes on {listing(silent)}, {_WHILE_SILENT}") if silent else "",
            text_of(result, levels),
            table(rows),
            "\n".join(map(printable, notes)),
        ]
        clear = "\x1b[H\x1b[2J" if arguments.watch and sys.stdout.isatty() else ""
        print(clear + "\n\n".join(filter(None, parts)), end="\n\n" if arguments.watch else "\n")
    if not missing:
        options.write_results(arguments, result, {"Fleet": overview.namespace}, health=levels)
    elif (arguments.save or arguments.report) and not arguments.watch:
        raise InputError(f"nothing is written, since {listing(missing)} did not answer; try again")


def _unready(overview: Overview) -> list[str]:
    fleets = {name: star.fleet for name, star in overview.stars.items() if star.fleet}
    names = [name for name, each in fleets.items() if not (each.alarm or each.alarm_ready)]
    return [": ".join(filter(None, [listing(names), _NOT_READY]))] if names else []


def _typed(values: dict[str, str]) -> dict[str, object]:
    """Return diagnostics' values with the numbers as numbers."""

    def typed(text: str) -> object:
        try:
            return json.loads(text, parse_constant=str) if text[:1].isdigit() else text
        except ValueError:
            return text

    return {key: typed(text) for key, text in values.items()}

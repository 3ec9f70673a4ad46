"""``misoid up``: the nodes of ``fleet.launch.py``, without ``launch``."""

from __future__ import annotations

import argparse
import time

from ..ros.setup.launching import plan_fleet
from ..ros.setup.processes import Processes
from ..ros.setup.stop import Stop
from .console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    parser.add_argument("fleet", metavar="FLEET", help="the fleet file")
    parser.add_argument("--host", default="", help="start only this machine's share")
    parser.add_argument("--use-sim-time", action="store_true", help="follow /clock")


def run(arguments: argparse.Namespace) -> None:
    """Keep the nodes running until Ctrl-C."""
    plans = plan_fleet(arguments.fleet, arguments.host, arguments.use_sim_time)
    stop = Stop()
    with Processes(plans) as processes:
        namespace = plans[0].namespace
        option = "" if namespace == "/misoid" else f" --namespace {namespace}"
        say(f"started {len(plans)} nodes; `misoid status{option}` shows them, Ctrl-C stops them")
        while not stop:
            processes.check(respawn=True)
            time.sleep(0.1)

"""``misoid up``: the nodes of ``fleet.launch.py``, without ``launch``."""

import argparse
import time

from ..config.document import load_fleet
from ..ros.environment import require_ros
from ..ros.launching import plan_fleet, robot_namespace
from ..ros.processes import Processes, Stop
from .main import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    parser.add_argument("fleet", metavar="FLEET", help="the fleet file")
    parser.add_argument("--host", default="", help="start only this machine's share")
    parser.add_argument("--use-sim-time", action="store_true", help="follow /clock")
    parser.add_argument("--namespace", default="", help="the robot's, which the fleet's lies in")
    parser.add_argument("--enclave", default="", help="the nodes' SROS 2 enclave")


def run(arguments: argparse.Namespace) -> None:
    """Keep the nodes running until Ctrl-C."""
    fleet = load_fleet(arguments.fleet, robot_namespace("", arguments.namespace))
    plans = plan_fleet(fleet, arguments.host, arguments.use_sim_time)
    require_ros()
    stop = Stop()
    with Processes(plans, enclave=arguments.enclave) as processes:
        for warning in fleet.warnings:
            say(f"warning: {warning}")
        started = f"started {len(plans)} nodes in {fleet.namespace}"
        say(f"{started}; `misoid status` shows them, Ctrl-C stops them")
        while not stop:
            processes.check(respawn=True)
            time.sleep(0.1)

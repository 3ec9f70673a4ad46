"""``misoid demo``: the paper's example, live; or a tour on the simulated base."""

import argparse
import os
import signal
import sys
import threading
import time
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack
from importlib import resources
from pathlib import Path

import yaml

from .. import simulation
from ..config import schema
from ..config.document import make_fleet
from ..config.nodes import plan_nodes
from ..errors import InputError
from ..files import PLOT
from ..report.live import serving
from ..ros.environment import has_ros, require_ros, stay_on_localhost
from ..ros.processes import Processes, Stop, Verb
from ..simulation.example import Example, Milestone
from ..simulation.robots import Base
from . import options
from .main import say

_STALL_LIMIT = 90.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    add = parser.add_argument
    add("example", metavar="EXAMPLE", nargs="?", default="paper", help="paper (default) or base")
    add("--method", default="paper", help="paper (default) or auto")
    add("--samples", metavar="N", default=2500, help="stop after learning this many (default 2500)")
    add(
        "--plot",
        metavar="FILE",
        type=Path,
        default=Path("misoid_demo.png"),
        help="the PNG to write",
    )
    add("--namespace", default="/misoid", help="the fleet's (default /misoid)")


def run(arguments: argparse.Namespace) -> None:
    """Run the example."""
    example = schema.checked(schema.choice("paper", "base"), arguments.example, "EXAMPLE")
    (_base if example == "base" else _paper)(arguments)


def _base(arguments: argparse.Namespace) -> None:
    """Excite the base, tune a wheel and weaken its motor, in front of the live page."""
    # In a namespace of its own, it cannot move a real robot whose driver runs on this machine.
    namespace = (options.namespace(arguments) or "/misoid") + "_demo"
    say(f"starting a simulated base and its fleet in {namespace}, on localhost")
    Base()  # It says what to install.
    require_ros()
    stay_on_localhost()
    from ..ros.demos import Tour
    from ..ros.observer import Watcher
    from ..ros.spin import ros_node

    document = yaml.safe_load((resources.files(simulation) / "models/base.yaml").read_text())
    # With checkpoints, a second run would begin with the first one's weak motor.
    plans = plan_nodes(make_fleet(document | {"checkpoint_interval": 0}, within=namespace))
    # Its duration ends it, should this process be killed.
    robot = Verb(f"simulate base --command velocity --namespace {namespace} --duration 3600")
    stop = Stop(also=(signal.SIGHUP,))
    with ExitStack() as stack:
        running = stack.enter_context(Processes([robot, *plans], quiet=True))
        node = stack.enter_context(ros_node(f"_demo_{os.getpid()}", stop=stop))
        watcher = Watcher(node, namespace)
        url = stack.enter_context(serving("127.0.0.1", 0, watcher.state))
        say(f"watch it at {url}")
        if any(map(os.environ.get, ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY"))):
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        tour = Tour(node, namespace, watcher, running, stop, say)
        tour.run()
        if sys.stdin.isatty():
            say(f"that is all; {url} stays up until Ctrl-C")
        tour.linger(3000 if sys.stdin.isatty() else 5)


def _paper(arguments: argparse.Namespace) -> None:
    """Show the error as it falls, and plot the filters."""
    samples = schema.checked(schema.whole(1, 10**7), arguments.samples, "--samples")
    options.check_target(arguments.plot, PLOT)
    example = Example(arguments.method, "/" + arguments.namespace.strip("/"))
    if has_ros():
        snapshots = _on_ros(example, samples)
    else:
        say("ROS 2 is not installed, so the demo runs in memory; the [ros] extra brings real nodes")
        snapshots = example.in_memory(samples)
    history = []
    for snapshot in snapshots:
        print(snapshot)
        history.append((snapshot.samples, snapshot.error))
    from ..report.figures import true_against_estimated

    true_against_estimated(example.truth, snapshot.estimates, history, arguments.plot)
    print(f"true against estimated filters: {arguments.plot}")


def _on_ros(example: Example, samples: int) -> Iterator[Milestone]:
    require_ros()
    stay_on_localhost()
    from ..ros.demos import simulate
    from ..ros.spin import ros_node

    say("starting a plant, 20 estimator nodes and the fusion node on localhost")
    option = (
        "" if example.fleet.namespace == "/misoid" else f" --namespace {example.fleet.namespace}"
    )
    # It may be run from an environment that is not on the path.
    command = sys.argv[0] if Path(sys.argv[0]).name == "misoid" else "misoid"
    say(f"to watch them learn, run `{command} view{option}` in another terminal")
    stop, learned, progressed = Stop(), -1, time.monotonic()
    with ExitStack() as stack:
        processes = stack.enter_context(Processes(plan_nodes(example.fleet), quiet=True))
        # Beside 21 nodes that are importing, this process takes seconds to reach its loop.
        stop.pass_on(processes.terminate)
        node = stack.enter_context(ros_node("plant", namespace=example.fleet.namespace, stop=stop))
        for snapshot in simulate(node, example, stop):
            processes.check()
            if snapshot is not None and snapshot.samples > learned:
                learned, progressed = snapshot.samples, time.monotonic()
                yield snapshot
                if learned >= samples:
                    return
            if time.monotonic() - progressed > _STALL_LIMIT:
                raise InputError(
                    "the nodes are not learning; check that the loopback interface is up, "
                    "and that no other fleet uses this --namespace"
                )
    raise KeyboardInterrupt

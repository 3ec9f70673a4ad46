"""``misoid view``: a live page of the running fleet."""

import argparse
import os
import time

from ..config import schema
from ..report.live import serving
from ..ros.environment import require_ros
from ..ros.processes import Stop
from . import options
from .main import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    add = parser.add_argument
    options.add_namespace(parser)
    add("--port", metavar="N", default=8642, help="to listen on; 0 for any (default 8642)")
    add(
        "--bind",
        metavar="ADDRESS",
        default="127.0.0.1",
        help="0.0.0.0 shows the page to the whole network, with no password (default 127.0.0.1)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Serve the page until Ctrl-C."""
    namespace = options.namespace(arguments)
    port = schema.checked(schema.whole(0, 65535), arguments.port, "--port")
    require_ros()
    from ..ros.observer import Watcher
    from ..ros.spin import ros_node

    stop = Stop()
    with ros_node(f"_view_{os.getpid()}") as node:
        watcher, said = Watcher(node, namespace), ""
        with serving(arguments.bind, port, watcher.state) as url:
            print(f"{url} shows the fleet; Ctrl-C stops it")
            while not stop:
                watcher.update()
                if watcher.news not in ("", said):
                    say(said := watcher.news)
                time.sleep(0.1)

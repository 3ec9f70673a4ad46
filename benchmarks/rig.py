"""A live fleet with its sensors, and what /proc says about processes."""

import os
import secrets
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from misoid_msgs.msg import Error, FleetModel

from misoid_nodes.config.document import make_fleet
from misoid_nodes.config.nodes import plan_nodes
from misoid_nodes.live import topics
from misoid_nodes.ros import spin
from misoid_nodes.ros.processes import Processes

from .sensors import plant


@contextmanager
def running(*words: object) -> Iterator[subprocess.Popen]:
    """Run Python with these arguments, and kill it afterwards."""
    process = subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.PIPE)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def children() -> list[int]:
    return [int(e) for e in Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()]


def nodes() -> dict[str, int]:
    """Return the process id of each node that this process has started."""
    found = {}
    for pid in children():
        with suppress(OSError):
            for word in Path(f"/proc/{pid}/cmdline").read_text().split("\0"):
                if word.startswith("__node:="):
                    found[word.removeprefix("__node:=")] = pid
    return found


def megabytes(pid: int, kind: str = "VmRSS") -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split(kind + ":")[1].split()[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Rig(ExitStack):
    """A context with the first ``inputs`` inputs of the paper's example, live."""

    def __init__(self, inputs: int, rate: float, taps: int = 0, **settings: object) -> None:
        super().__init__()
        self._namespace, self._plant = f"/bench_{secrets.token_hex(4)}", (inputs, rate)

        def source(name: str) -> dict[str, object]:
            return {"topic": f"{self._namespace}/sensors/{name}", "field": "point.x"}

        filters = enumerate(plant(inputs).taps)
        signals = {f"u{i}": source(f"u{i}") | {"taps": taps or own} for i, own in filters}
        document = {"rate": rate, "namespace": self._namespace, "checkpoint_interval": 0}
        self._fleet = make_fleet(document | {"output": source("y"), "inputs": signals} | settings)

    def __enter__(self) -> "Rig":
        self.processes = self.enter_context(Processes(plan_nodes(self._fleet), quiet=True))
        self.node = self.enter_context(spin.ros_node("bench", namespace=self._namespace))
        self._errors = spin.subscribe(self.node, Error, topics.ERROR, spin.best_effort(5000))
        self._models = spin.subscribe(self.node, FleetModel, topics.MODEL, spin.LATCHED)
        return self

    def model(self) -> Any:
        """Return the fusion node's newest report that has not been returned before."""
        deadline = time.monotonic() + 60
        while not (reports := spin.take(self._models)):
            if time.monotonic() > deadline:
                raise TimeoutError("the fusion node has not reported for a minute")
            time.sleep(0.05)
        return reports[-1][0]

    def start_sensors(self, *seconds: float) -> subprocess.Popen:
        return self.enter_context(
            running("-m", "benchmarks.sensors", self._namespace, *self._plant, *seconds)
        )

    def listen(self, seconds: float) -> list[tuple[Any, int]]:
        """Return the errors of the next seconds, each with its time of arrival."""
        heard, end = [], time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(0.25)
            heard += spin.take(self._errors)
        return heard

    def wait_for_nodes(self) -> None:
        """Return when all have started, which on two cores takes all the processor there is."""
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and self.node.count_subscribers(topics.ERROR) < len(
            nodes()
        ):
            self.listen(0.5)
        self.listen(3)

    def settle(self) -> bool:
        """Wait until every node takes part, and return whether they all did."""
        for _ in range(40):
            errors = self.listen(1.0)
            if errors and all(all(error.complete) for error, _ in errors):
                return True
        return False

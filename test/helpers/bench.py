"""Starting processes for a test, and waiting for what they should do."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

from misoid_nodes.ros.setup.stop import GRACE

HERE = Path(__file__).parent
MISOID = (sys.executable, "-m", "misoid_nodes")
GAINS = {"left": 2.0, "right": -0.7}


def wait_for(condition, seconds=40.0, explain=lambda: ""):
    """Return the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s\n{explain()}"
        time.sleep(0.02)
    return value


def processes():
    """The parent and the command line of each living process."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            state, parent = (folder / "stat").read_text().rsplit(")", 1)[1].split()[:2]
            if state != "Z":
                found[int(folder.name)] = (
                    int(parent),
                    (folder / "cmdline").read_text().split("\0"),
                )
    return found


def nodes_of(process):
    """The id of each node that a process has started, by name; an output's by the output's."""
    found = {}
    for pid, (parent, words) in processes().items():
        given = dict(word.split(":=", 1) for word in words if ":=" in word)
        if parent == process.pid and (name := given.get("__node")):
            found[
                given["__ns"].split("/")[-1] if name == "fusion" and "seats" in given else name
            ] = pid
    return found


def threads_of(pid):
    """The names of a process's threads. One that writes a checkpoint may end as they are read."""
    names = []
    for task in os.listdir(f"/proc/{pid}/task"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            names.append(Path(f"/proc/{pid}/task/{task}/comm").read_text())
    return names


def kill(pid):
    """Kill a node as a crash would. One that listens on shared memory could wreck that for all."""
    assert not [name for name in threads_of(pid) if re.match(r"dds\.shm\.\d", name)]
    os.kill(pid, signal.SIGKILL)


class Bench:
    def __init__(self, node, folder):
        from misoid_nodes.ros.tools.observer import Observer

        self.node, self.folder, self.namespace = node, folder, node.get_namespace()
        self.observer = Observer(node)
        self._started = []

    def start(self, *words):
        with (self.folder / "log").open("ab") as log:
            process = subprocess.Popen(
                [str(word) for word in words],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                start_new_session=True,
            )
        self._started.append(process)
        return process

    @property
    def log(self):
        path = self.folder / "log"
        return path.read_text() if path.exists() else ""

    def robot(self, *arguments):
        return self.start(sys.executable, HERE / "outside.py", self.namespace, *arguments)

    def fleet_file(self, **changes):
        """The fleet for `robot`, with only topics, field and taps given."""
        fleet = {
            "rate": 20,
            "namespace": self.namespace,
            "output": {"topic": f"{self.namespace}/imu", "field": "angular_velocity.z"},
            "inputs": {
                name: {"topic": f"{self.namespace}/{name}", "taps": taps}
                for name, taps in zip(GAINS, ("auto", 10), strict=True)
            },
        }
        path = self.folder / "fleet.yaml"
        path.write_text(json.dumps({k: e for k, e in (fleet | changes).items() if e is not None}))
        return path

    def up(self, *options, **changes):
        return self.start(*MISOID, "up", self.fleet_file(**changes), *options)

    def view(self):
        """Serve the live page, and return its address."""
        self.start(*MISOID, "view", "--port", 0, "--namespace", self.namespace)
        return wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+/", self.log))[0]

    def run_node(self, role, *parameters):
        options = [word for each in parameters for word in ("-p", each)]
        script = HERE.parents[1] / "scripts" / role
        return self.start(
            sys.executable, script, "--ros-args", "-r", f"__ns:={self.namespace}", *options
        )

    def until(self, condition, seconds=40.0):
        """Each topic comes in its own time, so a condition on what has not come is not yet met."""
        lacking = []

        def updated():
            self.observer.update()
            lacking.clear()
            try:
                return condition()
            except LookupError as error:
                lacking.append(error)
                return None

        return wait_for(updated, seconds, lambda: f"{lacking} {self.observer.health()}\n{self.log}")

    @property
    def samples(self):
        """How many samples the slowest part of the fleet has learned from."""
        parts = [self.observer.fleet, *self.observer.inputs.values()]
        return 0 if self.observer.missing() else min(each.samples for each in parts)

    def gains(self):
        return {name: each.gain for name, each in self.observer.inputs.items()}

    def links(self):
        """The last model of each link of a fleet with several outputs, by source and output."""
        stars = self.observer.stars.items()
        return {(e.name, name): e for name, star in stars for e in star.messages()}

    def gains_found(self):
        gains = self.gains()
        return all(abs(gains.get(name, 0) / gain - 1) < 0.05 for name, gain in GAINS.items())

    def says(self, node, text, seconds=40.0):
        def said():
            return any(
                node in (name, None) and text in e.message
                for name, e in self.observer.health().items()
            )

        return self.until(said, seconds)

    def listen(self, kind, topic):
        """Return a function that gives all the messages so far."""
        from misoid_nodes.ros.node import qos, spin

        subscription, heard = spin.subscribe(self.node, kind, topic, qos.reliable(1000)), []

        def messages():
            heard.extend(message for message, _ in spin.take(subscription))
            return heard

        return messages

    def call(self, kind, service, **request):
        import rclpy

        client = self.node.create_client(kind, service)
        assert client.wait_for_service(20)
        for _ in range(5):  # The way back may not be matched yet.
            future = client.call_async(kind.Request(**request))
            rclpy.spin_until_future_complete(self.node, future, timeout_sec=3)
            if future.done():
                return future.result()
        raise AssertionError(f"{service} does not answer")

    def set_parameter(self, node, name, value):
        from rcl_interfaces.srv import SetParameters
        from rclpy.parameter import Parameter

        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def stop(self, process, number=signal.SIGINT):
        """Signal as a terminal does; return its status once it and its nodes have ended."""
        pids = {process.pid, *nodes_of(process).values()}
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        wait_for(lambda: not pids & processes().keys(), GRACE + 2, lambda: self.log)
        return process.wait()

    def close(self):
        for process in self._started:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)  # `ros2 run` does not pass it on.
        for process in self._started:
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

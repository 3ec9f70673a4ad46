"""A test's own ROS node, the processes that it starts, and waiting for what they should do."""

import contextlib
import ctypes
import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.request
from itertools import count, repeat

import pytest
import rclpy
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from misoid_nodes.ros import spin
from misoid_nodes.ros.observer import Observer

from . import ROOT
from .memory_fleet import models_in
from .processes import MISOID, PATIENCE, nodes_of, processes
from .publishers import GAINS, TICK, two_commands_fleet
from .stepped_clock import SteppedClock

_PRCTL, _SET_PDEATHSIG = ctypes.CDLL(None).prctl, 1


def _set_apart():
    """A process gets a group of its own, and ends even if the tests are killed."""
    os.setpgrp()
    _PRCTL(_SET_PDEATHSIG, signal.SIGTERM)


class Bench:
    """Once it plays a robot, simulated time passes while it waits, and only then."""

    def __init__(self, node, folder):
        self.node, self.folder, self.namespace = node, folder, node.get_namespace()
        self.observer, self.clock = Observer(node), None
        self.executor = node.executor
        self._started, self._others = [], []

    def start(self, *words, **streams):
        with (self.folder / "log").open("ab") as log:
            process = subprocess.Popen(
                [str(word) for word in words],
                **{"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log} | streams,
                cwd=self.folder,
                preexec_fn=_set_apart,
            )
        self._started.append(process)
        return process

    def run(self, *words, answer=""):
        """Run a command to its end, and return its status and what it has printed."""
        paths = {name: self.folder / name for name in ("stdin", "stdout", "stderr")}
        paths["stdin"].write_text(answer)
        with contextlib.ExitStack() as stack:
            streams = {
                n: stack.enter_context(e.open("r" if n == "stdin" else "w"))
                for n, e in paths.items()
            }
            status = self.ended(self.start(*words, **streams))
        printed = (paths[name].read_text() for name in ("stdout", "stderr"))
        return subprocess.CompletedProcess(words, status, *printed)

    def ended(self, process, hurry=False):
        self.until(lambda: process.poll() is not None, hurry)
        return process.returncode

    @property
    def log(self):
        path = self.folder / "log"
        return path.read_text() if path.exists() else ""

    def other_node(self, name, **parameters):
        """A further node in this process."""
        node = rclpy.create_node(name, namespace=self.namespace)
        node.declare_parameters("", list(parameters.items()))
        self.executor.add_node(node)
        self._others.append(node)
        return node

    def play(self, robot=None, namespace=None):
        """Publish /clock, and one of the `publishers`."""
        self.clock = self.clock or SteppedClock(self.node)
        while (self.clock.stamp + TICK) % (5 * TICK):  # So that its steps lie on the fleet's grid.
            self.clock.tick()
        self.clock.robots[self.namespace if namespace is None else namespace] = robot or repeat([])

    def simulate(self, plant, topics):
        """Do what `misoid simulate --sim-time` does, but in step."""

        def ticks():
            began, exchange = plant.stamp, topics.exchanger(None, real_time=False)
            for elapsed in count(0, TICK):
                plant.run_until(began + elapsed)
                exchange(self.clock.stamp, elapsed)
                yield []

        self.play(ticks())

    def fleet_file(self, **changes):
        """By default, the fleet for `two_commands`."""
        path, changes = self.folder / "fleet.yaml", {"namespace": self.namespace} | changes
        path.write_text(json.dumps(two_commands_fleet(self.namespace, **changes)))
        return path

    def up(self, *options, **changes):
        return self.start(*MISOID, "up", self.fleet_file(**changes), "--use-sim-time", *options)

    def view(self):
        """Serve the live page, and return its address."""
        self.start(*MISOID, "view", "--port", 0, "--namespace", self.namespace)
        return self.address()

    def address(self):
        return self.until(lambda: re.search(r"http://127\.0\.0\.1:\d+/", self.log))[0]

    def page_state(self, address, query=""):
        with urllib.request.urlopen(f"{address}state?{query}", timeout=PATIENCE) as answer:
            return json.load(answer)

    def run_node(self, role, *parameters):
        options = [word for each in (*parameters, "use_sim_time:=true") for word in ("-p", each)]
        script = (sys.executable, ROOT / "scripts" / role)
        return self.start(*script, "--ros-args", "-r", f"__ns:={self.namespace}", *options)

    def until(self, condition, hurry=False, seconds=PATIENCE):
        """Each topic comes in its own time, so a condition on what has not come is not yet met."""
        deadline, lacking = time.monotonic() + seconds, None
        while time.monotonic() < deadline:
            self.executor.spin_once(timeout_sec=0)
            self.observer.update()
            try:
                if value := condition():
                    return value
            except LookupError as error:
                lacking = error
            self.clock.run(0.05, hurry) if self.clock else time.sleep(0.05)
        raise AssertionError(f"waited in vain: {lacking!r} {self.observer.health()}\n{self.log}")

    def drive(self, seconds):
        """Once the fleet learns, let so many simulated seconds pass."""
        self.until(lambda: self.samples)
        end = self.clock.stamp + seconds * 1e9
        self.until(lambda: self.clock.stamp >= end, hurry=True)

    @property
    def samples(self):
        """How many samples the slowest part of the fleet has learned from."""
        parts = [e for s in self.observer.stars.values() for e in (s.fleet, *s.reports())]
        return 0 if self.observer.missing() else min(each.samples for each in parts)

    def gains(self):
        return {name: each.gain for name, each in models_in(self.observer).items()}

    def finds(self, gains=GAINS):
        self.learns(lambda: self.gains() == pytest.approx(gains, abs=0.03))

    def learns(self, condition):
        """Drive in spells until a condition holds. Between them, the refinements catch up."""
        for _ in range(30):
            self.drive(10)
            end = time.monotonic() + 5
            self.until(lambda end=end: condition() or time.monotonic() > end)
            if condition():
                return
        raise AssertionError(f"not learned: {self.gains()} {self.observer.health()}\n{self.log}")

    def pause(self):
        """Return the gains, once they can no longer change."""

        def states():
            stars = self.observer.stars.values()
            return {each.values["state"] for star in stars for each in star.health().values()}

        self.until(lambda: self.call(Trigger, f"{self.observer.namespace}/pause").success)
        self.until(lambda: states() == {"paused"})
        self.until(lambda: self.observer.consistent)
        return self.gains()

    def says(self, node, text):
        self.until(lambda: text in self.observer.health()[node].message)

    def listen(self, kind, topic):
        """Return a function that gives all the messages so far."""
        subscription, heard = spin.subscribe(self.node, kind, topic, spin.reliable(1000)), []

        def messages():
            heard.extend(message for message, _ in spin.take(subscription))
            return heard

        return messages

    def call(self, kind, service, **request):
        client, answers, asked = self.node.create_client(kind, service), [], 0.0

        def answered():
            nonlocal asked
            done = [each.result() for each in answers if each.done()]
            # An answer is lost until the way back is matched.
            if not done and client.service_is_ready() and time.monotonic() - asked > 5:
                asked = time.monotonic()
                answers.append(client.call_async(kind.Request(**request)))
            return done

        return self.until(answered)[0]

    def set_parameter(self, node, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def stop(self, process, number=signal.SIGINT):
        """Signal as a terminal does; return its status once it and its nodes have ended."""
        pids = {process.pid, *nodes_of(process).values()}
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        self.until(lambda: not pids & processes().keys())
        return process.wait()

    def close(self):
        for process in self._started:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)  # `ros2 run` does not pass it on.
                os.killpg(process.pid, signal.SIGCONT)
        for process in self._started:
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        for node in self._others:
            self.executor.remove_node(node)
            node.destroy_node()

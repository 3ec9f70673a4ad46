"""A second process, which sends the last values if the excitation is killed or freezes.

A forward controller has no timeout, so a wheel would otherwise turn for ever. The guard reads
lines of JSON: first its settings, then what is about to be published, and ``null`` once the last
values have gone out. An empty line only shows that the excitation is alive.
"""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.serialization import deserialize_message, serialize_message

from ..arrays import Floats
from ..errors import InputError
from ..live.excitation_plan import Options
from ..live.exciter import Sender
from ..live.topics import DISCOVERY
from ..signals.excitation import Limiter
from .excite import SIMULATED, Outlet, eventually, pace_of
from .spin import message_type, ros_node

_FROZEN = 3.0  # Seconds without a line.
_LONGEST = 20.0  # Seconds for which the last values are repeated, if they are not acknowledged.


class GuardProcess:
    """A context in which an excitation's ``Guard`` stands by."""

    def __init__(self, node: Node) -> None:
        self._node = node
        # In a session of its own, a signal to the excitation's whole group does not reach it.
        self._process = subprocess.Popen(
            [sys.executable, "-m", "misoid_nodes.ros.main", "guard"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def __enter__(self) -> GuardProcess:
        return self

    def __exit__(self, *error: object) -> None:
        self._process.communicate()

    def arm(self, options: Options, kind: str, simulated: bool) -> None:
        """Return once it has found the topic's subscribers, and so is ready to publish."""
        limits = [each.tolist() for each in (options.least, options.most, options.slew)]
        rate, subscribers = options.excitation.rate, self._node.count_subscribers(options.topic)
        settings = [options.topic, kind, options.fields, limits, rate, simulated, subscribers]
        self._say(json.dumps(settings))
        assert self._process.stdout is not None
        if "ready\n" not in self._process.stdout:  # The middleware may print there too.
            raise InputError("not started, since the guard that stops the robot did not start")

    def expect(self, values: Floats, stop: Floats, last_message: Any) -> None:
        self._say(
            json.dumps([values.tolist(), stop.tolist(), serialize_message(last_message).hex()])
        )

    def show_life(self) -> None:
        self._say("")

    def check(self) -> None:
        self.show_life()
        if self._process.poll() is not None:
            raise InputError("stopped, since the guard that would stop the robot has ended")

    def dismiss(self) -> None:
        self._say("null")

    def _say(self, line: str) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # ``check`` tells of that.
            os.write(self._process.stdin.fileno(), f"{line}\n".encode())


def stand_by() -> None:
    """Be the guard. Only the end of its input, or a long silence on that, moves it."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    parent = os.getppid()
    if not (line := sys.stdin.readline()):
        return
    topic, type_name, fields, limits, rate, simulated, subscribers = json.loads(line)
    with ros_node(f"_guard_{os.getpid()}", SIMULATED if simulated else ()) as node:
        kind, pace = message_type(type_name), pace_of(node, rate)
        eventually(lambda: node.count_subscribers(topic) >= subscribers)
        print("ready", flush=True)
        state, frozen = _last_state()
        if state is None:
            return
        if frozen and os.getppid() == parent:  # If it woke, it would move the robot again.
            os.kill(parent, signal.SIGKILL)
        values, stop = np.array(state[0]), np.array(state[1])
        message = deserialize_message(bytes.fromhex(state[2]), kind)
        # A publisher that stood by would make the topic look like two signals.
        outlet = Outlet(node, type_name, topic)
        outlet.connect()
        sender = Sender(outlet.publish, fields, Limiter(values, *map(np.array, limits)), pace)
        sender.send(message, values, stop)
        began, taken = time.monotonic(), 0.0
        # A subscriber may miss the new publisher's announcement, and hear only its repeat.
        while taken < DISCOVERY or (taken < _LONGEST and not outlet.is_heard()):
            sender.come_to_stop(message, stop)
            taken = time.monotonic() - began
        print("misoid: excite was killed or froze; its last values are sent", file=sys.stderr)


def _last_state() -> tuple[Any, bool]:
    """Wait for the lines to end or to stop. Return the last one, and whether they only stopped."""
    state, heard = None, time.monotonic()

    def read() -> None:
        nonlocal state, heard
        for line in open(os.dup(0)):  # noqa: SIM115
            heard = time.monotonic()
            if line.strip() and line.endswith("\n"):
                state = json.loads(line)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    while reader.is_alive() and (state is None or time.monotonic() - heard < _FROZEN):
        reader.join(0.1)
    return state, reader.is_alive()

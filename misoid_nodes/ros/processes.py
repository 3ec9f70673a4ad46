"""The nodes' processes: starting, restarting and stopping them, and their priority."""

from __future__ import annotations

import os
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import FrameType
from typing import TYPE_CHECKING, NamedTuple

from ..errors import InputError

if TYPE_CHECKING:  # A node sets its signal handlers before it imports NumPy.
    from ..config.nodes import NodePlan

GRACE = 5
"""Seconds that a node has to stop. ``ros2 launch`` waits as long before it sends SIGTERM."""
_NICENESS = 10
RESPAWN_DELAY = 1.0
REFUSED = 2
"""The exit status of a node that cannot run on its settings."""


def exit_on_signals() -> None:
    """End the process at the first signal, until a ``Stop`` takes over.

    Twenty nodes on two cores take seconds to import, and have nothing to save meanwhile. An
    exception would not do: an interrupted import of NumPy turns it into a traceback.
    """
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: os._exit(0))


def limit_life() -> None:
    """Have the kernel end this process after ``GRACE``, even if it hangs."""
    if not signal.getitimer(signal.ITIMER_REAL)[0]:
        signal.alarm(GRACE)


class Stop:
    """Becomes true once the process should end. Loops test it; nothing is interrupted midway.

    rclpy's own handlers are left off: they shut the context down under a node that still has a
    checkpoint to write. With a ``parent``, the end of that process counts as a signal.
    """

    def __init__(self, parent: int | None = None, also: Sequence[int] = ()) -> None:
        self._signalled, self._parent = False, parent
        self._listeners: list[Callable[[], None]] = []
        for number in (signal.SIGINT, signal.SIGTERM, *also):
            signal.signal(number, self._note)

    def pass_on(self, listener: Callable[[], None]) -> None:
        """Call ``listener`` at the signal itself, or now if it has come."""
        self._listeners.append(listener)
        if self._signalled:
            listener()

    def _note(self, number: int, frame: FrameType | None) -> None:
        self._signalled = True
        for listener in self._listeners:
            listener()

    def __bool__(self) -> bool:
        if not self._signalled and self._parent not in (None, os.getppid()):
            self._note(signal.SIGTERM, None)
        return self._signalled


def wait_turns(wanted: bool) -> None:
    """Say whether this process's threads wait their turn when a message wakes them.

    The middleware's listener threads otherwise push a sensor's driver off the processor at every
    message that it sends, and a driver of many fast topics falls behind. The price is that times
    of arrival are later on a busy machine. A real-time policy that the user has chosen is kept.
    """
    if sys.platform != "linux":
        return
    usual, waiting = os.SCHED_OTHER, os.SCHED_BATCH
    old, new = (usual, waiting) if wanted else (waiting, usual)
    for thread in map(int, os.listdir("/proc/self/task")):
        with suppress(OSError):  # The thread has ended, or a sandbox has no other policy.
            if os.sched_getscheduler(thread) == old:
                os.sched_setscheduler(thread, new, os.sched_param(0))


def go_last() -> None:
    """Lower the priority of this one thread, as Linux does.

    Under overload, the robot's own nodes and the middleware's threads then go first, so messages
    queue up whole and are not lost here and there.
    """
    os.nice(_NICENESS)


class Verb(NamedTuple):
    """A command of misoid's, to be run like a node."""

    line: str
    """What follows ``misoid``, as a shell would take it."""

    @property
    def label(self) -> str:
        """Such as ``misoid excite``."""
        return f"misoid {self.line.split()[0]}"

    @property
    def arguments(self) -> list[str]:
        """What follows the Python interpreter on its command line."""
        return ["-m", "misoid_nodes", *shlex.split(self.line)]


class Processes:
    """A context in which the planned nodes run."""

    def __init__(
        self, plans: Sequence[NodePlan | Verb], quiet: bool = False, enclave: str = ""
    ) -> None:
        self._plans, self._quiet, self._enclave = plans, quiet, enclave
        self._running: dict[int, subprocess.Popen[bytes]] = {}
        self._died: dict[int, float] = {}
        self._ending = False

    def __enter__(self) -> Processes:
        try:
            for index in range(len(self._plans)):
                self._start(index)
        except BaseException:
            self.__exit__()
            raise
        return self

    def _start(self, index: int) -> None:
        command = [sys.executable, *self._plans[index].arguments]
        if self._quiet and not isinstance(self._plans[index], Verb):
            command += ["--log-level", "error"]
        if self._enclave:
            command += ["--enclave", self._enclave]
        # In its own group a node does not get the terminal's Ctrl-C, which would end it with a
        # traceback while Python is still starting. In its own session, Linux would give each node
        # as much processor as all of a robot's drivers. Its output must not mix with `--json`.
        self._running[index] = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=2, preexec_fn=os.setpgrp
        )

    def check(self, respawn: bool = False) -> None:
        """Raise if a node has ended; or, with ``respawn``, restart it unless it was refused."""
        for index, process in list(self._running.items()):
            if process.poll() is None or self._ending:
                continue
            ended = f"node {self._plans[index].label} ended with status {process.returncode}"
            if not respawn or process.returncode == REFUSED:
                raise InputError(f"{ended}; its own message is above")
            if index not in self._died:
                self._died[index] = time.monotonic()
                print(f"misoid: {ended}; restarting it", file=sys.stderr)
            elif time.monotonic() - self._died[index] > RESPAWN_DELAY:
                del self._died[index]
                self._start(index)

    def finished(self) -> bool:
        """Return whether all have ended well, and raise if one has ended otherwise."""
        statuses = [each.poll() for each in self._running.values()]
        if any(statuses):
            self.check()
        return None not in statuses

    def terminate(self) -> None:
        """Ask the nodes to end, without waiting for them."""
        self._ending = True
        for process in self._running.values():
            process.terminate()

    def __exit__(self, *error: object) -> None:
        self.terminate()
        deadline = time.monotonic() + GRACE + 1
        for index, process in self._running.items():
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            if process.returncode in (-signal.SIGKILL, -signal.SIGALRM) and index not in self._died:
                label = self._plans[index].label
                print(
                    f"misoid: {label} was killed, and may have lost its last checkpoint",
                    file=sys.stderr,
                )

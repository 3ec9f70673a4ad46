"""Starting, restarting and stopping the nodes' processes, where ``launch`` does not."""

from __future__ import annotations

import os
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

from ...config.nodes import NodePlan
from ...errors import InputError
from .stop import GRACE

RESPAWN_DELAY = 1.0
REFUSED = 2
"""The exit status of a node that cannot run on its settings."""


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
        if self._quiet and isinstance(self._plans[index], NodePlan):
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

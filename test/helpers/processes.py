"""Looking at processes, and waiting for them."""

import contextlib
import os
import re
import signal
import sys
import time
from pathlib import Path

MISOID = (sys.executable, "-m", "misoid_nodes")
PATIENCE = 240.0
"""Seconds after which a wait is a failure. It is there to end a hang, and is no deadline."""


def wait_for(condition, seconds=PATIENCE, explain=lambda: ""):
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

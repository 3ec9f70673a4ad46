"""Giving way to the robot's own nodes, on a processor that is shared with them."""

import os
import sys
from contextlib import suppress

_NICENESS = 10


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

"""Giving way to the robot's own nodes, on a processor that is shared with them."""

import os
import sys
from contextlib import suppress

_NICENESS = 10


def never_interrupt() -> None:
    """Have this thread, and those that it starts, wait their turn when a message wakes them.

    Call it before the middleware starts. Its listener threads otherwise push a sensor's driver off
    the processor at every message that it sends, and a driver of many topics falls behind.
    A policy that the user has chosen is kept.
    """
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        with suppress(OSError):  # Some sandboxes have no other policy. It costs only speed.
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def go_last() -> None:
    """Lower the priority of this one thread, as Linux does.

    Under overload, the robot's own nodes and the middleware's threads then go first, so messages
    queue up whole and are not lost here and there.
    """
    os.nice(_NICENESS)

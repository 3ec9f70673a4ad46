"""Stopping on Ctrl-C, on SIGTERM, and when the launcher is gone."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Sequence
from types import FrameType

GRACE = 5
"""Seconds that a node has to stop. ``ros2 launch`` waits as long before it sends SIGTERM."""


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

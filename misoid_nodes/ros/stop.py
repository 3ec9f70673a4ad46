"""Stopping on Ctrl-C, on SIGTERM, and when the launcher is gone."""

from __future__ import annotations

import os
import signal
from types import FrameType


class Stop:
    """Becomes true once the process should end. Loops test it; nothing is interrupted midway.

    rclpy's own handlers are left off: they shut the context down under a node that still has a
    checkpoint to write.
    """

    def __init__(self, with_parent: bool = False) -> None:
        self._signalled = False
        self._parent = os.getppid() if with_parent else None
        signal.signal(signal.SIGINT, self._note)
        signal.signal(signal.SIGTERM, self._note)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self._signalled = True

    def __bool__(self) -> bool:
        return self._signalled or (self._parent is not None and os.getppid() != self._parent)

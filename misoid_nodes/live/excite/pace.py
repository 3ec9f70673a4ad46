"""The time that an excitation keeps to: the machine's, or a simulation's."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from rclpy.node import Node

from ....errors import InputError
from ...node.sensing.sim_time import SimTime
from .listener import eventually

SIMULATED = ("--ros-args", "-p", "use_sim_time:=true")
"""The arguments of a node that keeps to ``/clock``."""
_LONGEST_PAUSE = 10.0  # Seconds of real time, for which a simulation may stand still.
_STANDSTILL = 0.5  # After these, the way to the last value no longer waits for it.
_POLL = 0.002


class Pace:
    """Seconds as a fleet counts them: those of ``/clock`` if the node has ``use_sim_time``.

    Ticks fall where the samples of a fleet with the same ``rate`` begin, so no step is smeared.
    """

    def __init__(self, node: Node, rate: float) -> None:
        self._clock, self._period = node.get_clock(), round(1e9 / rate)
        self._origin = time.time() - time.monotonic()
        self.rate, self.is_simulated = rate, bool(node.get_parameter("use_sim_time").value)
        self._simulation = SimTime(node) if self.is_simulated else None
        self._last, self._moved = 0.0, time.monotonic()
        if not eventually(self.now):
            raise InputError("--use-sim-time: nothing comes on /clock; start the simulation first")

    def now(self) -> float:
        """Return the time. It does not fall, even if a simulation starts again."""
        if self._simulation is None:
            return self._origin + time.monotonic()
        self._simulation.advance()
        if (now := self._clock.now().nanoseconds / 1e9) > self._last:
            self._last, self._moved = now, time.monotonic()
        return self._last

    def next_tick(self) -> int:
        """Return the first tick that is not yet past."""
        return math.ceil(self.now() * 1e9 / self._period)

    def wait(self, tick: int, cut_short: Callable[[], bool]) -> None:
        """Return at a tick, or once ``cut_short``."""
        while (left := tick * self._period / 1e9 - self.now()) > 0 and not cut_short():
            time.sleep(_POLL if self._simulation else min(left, 0.05))

    def stands_still(self, seconds: float = _STANDSTILL) -> bool:
        """Return whether a simulation has not gone on for so many real seconds."""
        return self._simulation is not None and time.monotonic() - self._moved > seconds

    def check(self) -> None:
        """Raise if a simulation has started again, or has stood still for long."""
        if self._simulation and self._clock.now().nanoseconds / 1e9 < self._last:
            raise InputError("stopped, since /clock has gone back")
        if self.stands_still(_LONGEST_PAUSE):
            raise InputError(f"stopped, since /clock has stood still for {_LONGEST_PAUSE:g} s")

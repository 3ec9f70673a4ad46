"""The time that an excitation keeps to: the machine's, or a simulation's."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

from ...errors import InputError

_LONGEST_PAUSE = 10.0  # Seconds of real time, for which a simulation may stand still.
_STANDSTILL = 0.5  # After these, the way to the last value no longer waits for it.
_POLL = 0.002


class Clock(Protocol):
    """The machine's time, as the module ``time`` has it."""

    def time(self) -> float: ...

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Pace:
    """Seconds as a fleet counts them: those that ``simulation`` reads, or else the ``clock``'s.

    Ticks fall where the samples of a fleet with the same ``rate`` begin, so no step is smeared.
    """

    def __init__(
        self, rate: float, clock: Clock, simulation: Callable[[], float] | None = None
    ) -> None:
        self.rate, self.clock, self._simulation = rate, clock, simulation
        self._period, self.is_simulated = round(1e9 / rate), simulation is not None
        self._origin = clock.time() - clock.monotonic()
        self._last = self._read = 0.0
        self._moved = clock.monotonic()

    def now(self) -> float:
        """Return the time. It does not fall, even if a simulation starts again."""
        if self._simulation is None:
            return self._origin + self.clock.monotonic()
        self._read = self._simulation()
        if self._read > self._last:
            self._last, self._moved = self._read, self.clock.monotonic()
        return self._last

    def next_tick(self) -> int:
        """Return the first tick that is not yet past."""
        return math.ceil(self.now() * 1e9 / self._period)

    def wait(self, tick: int, cut_short: Callable[[], bool]) -> None:
        """Return at a tick, or once ``cut_short``."""
        while (left := tick * self._period / 1e9 - self.now()) > 0 and not cut_short():
            self.clock.sleep(_POLL if self._simulation else min(left, 0.05))

    def stands_still(self, seconds: float = _STANDSTILL) -> bool:
        """Return whether a simulation has not gone on for so many real seconds."""
        return self.is_simulated and self.clock.monotonic() - self._moved > seconds

    def check(self) -> None:
        """Raise if a simulation has started again, or has stood still for long."""
        if self._read < self._last:
            raise InputError("stopped, since /clock has gone back")
        if self.stands_still(_LONGEST_PAUSE):
            raise InputError(f"stopped, since /clock has stood still for {_LONGEST_PAUSE:g} s")

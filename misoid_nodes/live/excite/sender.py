"""Publishing values within their limits and on their ticks, and coming to a stop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ...estimation.arrays import Floats
from ...signals.excitation import Limiter
from ...signals.fields import Field
from .commands import with_values
from .pace import Pace

_STOPS = 5  # A best-effort subscriber may miss some.


class Sender:
    """Sends some ``fields`` of a message, which start from the limiter's value."""

    def __init__(
        self, publish: Callable[[Any], None], fields: Sequence[str], limiter: Limiter, pace: Pace
    ) -> None:
        self._publish, self._limiter, self._pace = publish, limiter, pace
        self._fields = list(map(Field, fields))
        self.due = pace.next_tick()
        """The tick of the next message."""
        self.announce: Callable[[], None] = lambda: None
        """Is called when the limiter has the next values, before they are published."""

    def send(self, base: Any, wanted: Floats, stop: Floats) -> None:
        """Publish, and set when the next is due. After a stall, ticks are skipped, not made up."""
        self.due = max(self.due + 1, self._pace.next_tick())
        values = self._limiter.toward(wanted, 1 / self._pace.rate)
        self.announce()
        self._publish(with_values(base, self._fields, values, self._limiter, stop))

    def come_to_stop(self, base: Any, stop: Floats, waiting: Callable[[], object] = bool) -> None:
        """Go to the last values within the slew, and repeat them. Meanwhile, call ``waiting``."""
        repeats = _STOPS
        while repeats:
            self._pace.wait(self.due, lambda: bool(waiting()) or self._pace.stands_still())
            self.send(base, stop, stop)
            repeats -= bool((self._limiter.value == stop).all())
        self._pace.clock.sleep(0.2)  # For DDS to repeat what was lost.

"""Which time a message has. Recordings and live topics both go by ``read_clock``.

A message has up to two times: its header's stamp, and when it was received. The stamp is the better
one if its clock is right. A message can be late but never early, so the *promptest* messages tell
how far the two clocks are apart.
"""

from bisect import bisect
from collections import deque
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Integers

FAR_SKEW = 0.2
"""Seconds between header and receive time from which ``clock: auto`` distrusts the header."""
TICKS = 2000
"""How many ticks of a simulated clock may wait for a node."""

_FAR = int(FAR_SKEW * 1e9)
_ANCIENT = 60_000_000_000  # A stamp this far behind is no late message's.
_MOST_DELAY = 10.0  # Seconds by which a topic may fall behind before its clock is blamed.
_DRIFT = 0.05  # By how much the two clocks' rates may differ.
_AT_ONCE = 5_000_000  # Nanoseconds.
_BUNCHED = 0.4  # The share of messages that follow the one before at once, in a stream of bursts.


class Reading(NamedTuple):
    """How a topic's times are read."""

    uses_header: bool = False
    shift: int = 0
    """Nanoseconds to take off each stamp."""
    skew: float | None = None
    """Header less receive time, in seconds, if the messages have stamps."""
    note: str = ""
    """What the user should know of the reading, if it is not the plain one."""
    doubt: str = ""
    """Why neither time can be relied on, if that is so."""
    burst: float = 0.0
    """Seconds between bursts, if the times that are used come in such."""

    @property
    def offset(self) -> float:
        """Seconds by which the times that are used lie after the messages' arrival."""
        return (self.skew or 0.0) - self.shift / 1e9 if self.uses_header else 0.0


def read_clock(setting: str, headers: Integers | None, received: Integers) -> Reading:
    """Choose the clock for some messages. ``headers`` is None if their type has no stamp."""
    burst = _burst_interval(received)
    if headers is None:
        return Reading(burst=burst)
    stamped = headers != 0
    if not stamped.any():
        note = "header stamps are zero, so receive time is used"
        return Reading(note="" if setting == "receive" else note, burst=burst)
    skews = np.sort((headers - received)[stamped])
    # The very highest may be strays.
    prompt = int(skews[-1 - len(skews) // 50 - (len(skews) >= 8)])
    skew = (prompt if burst else float(np.median(skews))) / 1e9
    if setting != "auto":
        return Reading(setting == "header", skew=skew, burst=0.0 if setting == "header" else burst)
    if abs(prompt) <= _FAR:
        if np.mean(stamped & credible(headers - received)) >= 0.9:
            return Reading(True, skew=skew)
        return Reading(
            skew=skew, note="many header stamps are wrong; receive time is used", burst=burst
        )
    note = (
        f"header stamps are {abs(skew):.2f} s {'ahead of' if skew > 0 else 'behind'} receive time"
    )
    fix = "synchronise the clocks, or check use_sim_time, to remove this skew"
    if burst and stamped.all():  # Their clock is off, but they still space the messages rightly.
        return Reading(True, prompt, skew, f"{note}, and are shifted by that; {fix}")
    doubt = _drift(headers[stamped], received[stamped])
    return Reading(False, 0, skew, f"{note}, so receive time is used; {fix}", doubt, burst)


def only_late(old: Reading, new: Reading) -> Reading:
    """Return a live topic's next reading. A clock that was right and now seems slow is late.

    Going over to receive time would put two timings into one model.
    """
    was_right = old.uses_header and not old.shift
    changes = not new.uses_header or new.shift
    if not (was_right and changes and -_MOST_DELAY < (new.skew or 0.0) < -FAR_SKEW / 2):
        return new
    note = (
        f"its messages now come {-(new.skew or 0.0):.1f} s after their stamps; look for an "
        "overloaded machine or link, or a clock that has been set back"
    )
    return Reading(True, skew=new.skew, note=note)


def credible(skews: Any) -> Any:
    """Return which stamps can be right. A late message's can; an early or ancient one's cannot."""
    return (skews <= _FAR) & (skews > -_ANCIENT)


def _drift(headers: Integers, received: Integers) -> str:
    half = len(received) // 2
    if half < 8:
        return ""
    passed = received[-half:] - received[:half]
    pace = float(np.median((headers[-half:] - headers[:half]) / np.maximum(passed, 1)))
    if pace <= 0 or abs(pace - 1) <= _DRIFT or np.median(passed) < 5e8:
        return ""
    return (
        f"its stamps run {pace:.2g} times as fast as receive time, as in a simulation; record "
        "/clock or use use_sim_time, or set clock: header if every signal has stamps"
    )


def _burst_interval(received: Integers) -> float:
    intervals = np.diff(np.sort(received))
    if len(intervals) < 8 or not intervals.any():
        return 0.0
    # Pauses between stretches of regular messages are longer still, and rare.
    pace = np.sort(intervals)[: len(intervals) - len(intervals) // 200].mean()
    apart = intervals > 0.2 * pace
    if np.mean(~apart) < _BUNCHED or np.median(intervals[~apart]) > _AT_ONCE:
        return 0.0
    return float(np.median(intervals[apart])) / 1e9


class Arrivals:
    """When live messages came, on a middleware that may only say when they were taken.

    Cyclone DDS stamps a message as it is taken from the queue. The time at which it was sent is
    then the better guide, moved by the shortest delay seen, since the sender has its own clock.
    """

    def __init__(self) -> None:
        self._delays: deque[int] = deque(maxlen=128)
        self._untimed = 0.0

    @property
    def timed(self) -> bool:
        """Whether the middleware notes the arrival. If not, messages should be taken at once."""
        return self._untimed < 0.5

    def time(self, sent: int, received: int, asked: int, done: int) -> int:
        """Return a message's arrival, given the middleware's times.

        The taking began at ``asked`` and ended at ``done``. A node may be held up in between.
        """
        timed = asked - _ANCIENT < received < asked
        self._untimed += 0.25 * ((not timed) - self._untimed)
        if timed:
            return received
        # Zenoh has given a time in its own format here, which is no time on our clock.
        taken = received if asked <= received <= done else done
        if not sent:
            return taken
        self._delays.append(taken - sent)
        return sent + min(self._delays)


class Ticks:
    """What a simulated clock read at moments of the wall clock. All times are nanoseconds.

    A node that is held up finds many messages waiting. If all were given the time at which it last
    looked, their stamps would seem to be ahead.
    """

    def __init__(self) -> None:
        self._ticks: deque[tuple[int, int]] = deque(maxlen=2 * TICKS)

    def __bool__(self) -> bool:
        """Return whether the clock has begun."""
        return bool(self._ticks)

    def add(self, arrival: int, stamp: int) -> None:
        """Take a tick. A clock that says 0 has not begun, and one that goes back begins anew."""
        if self._ticks and (arrival < self._ticks[-1][0] or stamp < self._ticks[-1][1]):
            self._ticks.clear()
        if stamp:
            self._ticks.append((arrival, stamp))

    def at(self, moment: int) -> int:
        """Return the clock's reading. It runs evenly between ticks, and stands beyond them."""
        later = bisect(self._ticks, moment, key=itemgetter(0))
        if later in (0, len(self._ticks)):
            return self._ticks[max(later - 1, 0)][1]
        (before, first), (after, second) = self._ticks[later - 1], self._ticks[later]
        return first + (second - first) * (moment - before) // (after - before)

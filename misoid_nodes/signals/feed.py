"""A live signal: which clock to believe, when a sample can close, and when to shed load.

The sign is that messages come ever later after their stamps. Then the only relief is to stop
listening for a while. The stretches lie at fixed times, so all nodes shed the same ones.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from operator import sub

import numpy as np

from ..arrays import Floats, Integers
from .clocks import Reading, credible, only_late, read_clock
from .sampling import Derivation, Grid, Sampler, hold_time, usual_interval

_CYCLE, _SHED = 3_000_000_000, 600_000_000  # Nanoseconds.
_GROWTH = 500_000_000  # Of the lateness, over what is usual. Less is waited out, and loses nothing.
_FAST = 5_000_000  # Messages further apart than this are no load, and may be commands that hold.
_JUDGED = 2_000_000_000  # The clock is read from the messages of this long ...
_REJUDGED = 250_000_000  # ... and again this often.
_REMEMBERED = 512
_FEW = 16
_MOST_SKEW = 10_000_000_000  # The most that is waited out or buffered under `clock: header`.
_MARGIN = 1_000_000
_MOST_WAITING = 1 << 18


def is_fast(interval: int) -> bool:
    """Return whether messages this many nanoseconds apart are a load; 0 is not yet known."""
    return 0 < interval < _FAST


class LoadShedding:
    """Decides at the start of each cycle whether to shed its first part. Times are nanoseconds."""

    def __init__(self) -> None:
        self._cycle, self._until = 0, -math.inf
        self._usual = self._least = self._before = math.inf
        """The lateness without overload, the least in this cycle, and that before the shedding."""

    def sheds(self, now: int, lateness: float, interval: int) -> bool:
        """Return whether not to listen now, given the newest message's lateness and spacing."""
        if not is_fast(interval):
            return False
        if now // _CYCLE != self._cycle:
            if self._least >= self._before:  # Shedding did not help, so this is no overload.
                self._usual = self._least
            self._cycle, self._least, self._before = now // _CYCLE, math.inf, math.inf
            if lateness - self._usual > _GROWTH:
                self._until, self._before = self._cycle * _CYCLE + _SHED, lateness - _GROWTH
        self._least, self._usual = min(self._least, lateness), min(self._usual, lateness)
        return now < self._until

    def lately(self, now: int) -> bool:
        """Return whether it has shed in this cycle."""
        return now < self._until + _CYCLE


class Feed:
    """Takes a signal's messages as they come, and gives out its samples as they close.

    All times are nanoseconds.

    Args:
        grid: Where the samples lie.
        clock: ``auto``, ``header`` or ``receive``.
        timeout: For how many seconds a message is held; None to follow the signal's own rate.
        sample_rate: The rate of the samples within a message that carries many; else 0.
        after_timeout: The value when no message is held, in place of a gap.
        derivation: What is done to the values.
    """

    def __init__(
        self,
        grid: Grid,
        clock: str = "auto",
        timeout: float | None = None,
        sample_rate: float = 0,
        after_timeout: float | None = None,
        derivation: Derivation | None = None,
    ) -> None:
        self._grid, self._period = grid, grid.period
        self._clock, self._timeout = clock, timeout
        self._spacing = round(1e9 / sample_rate) if sample_rate else 0
        self._derivation = derivation or Derivation()
        self._after_timeout = self._derivation.of_silence(after_timeout)
        self.refused = False
        """Set while the messages are not one signal. The samples are then gaps."""
        self.listening = True
        """Cleared while messages may go unheard, and silence says nothing. A message sets it."""
        self.counts: Counter[str] = Counter()
        self.flush()

    def flush(self) -> None:
        """Start afresh, after time has jumped back."""
        self._sampler = self._start(0) if self._grid.recorded else None
        self._stamps: list[int] = []
        self._values: list[float] = []
        self._recent: deque[int] = deque(maxlen=64)
        self._unmeasured = self.interval = 0
        """The usual time between messages; 0 until it is known."""
        self._newest: int | None = None
        self.latency = 0.0
        """How long after their stamps the slowest of the recent messages came."""
        self._heard: deque[tuple[int, int, float]] = deque(maxlen=_REMEMBERED)
        self._judged = 0
        self.reading = Reading()
        self.received: int | None = None
        """When the last message came."""
        self._deaf_until = 0
        self.abandoned = False
        """Whether the publishers have gone since the last message."""

    def abandon(self, now: int) -> None:
        """End the hold of the last message, whatever the timeout: no other will follow it."""
        self.abandoned = True
        self._stamps.append(max(now, (self._newest or 0) + 1))
        self._values.append(np.nan)

    def _start(self, index: int) -> Sampler:
        return Sampler(self._period, index, self._after_timeout)

    def recent(self) -> tuple[Integers, Floats]:
        """Return the arrivals and the values of the last few hundred messages."""
        arrivals = np.array([each[1] for each in self._heard], np.int64)
        return arrivals, np.array([each[2] for each in self._heard])

    @property
    def hold(self) -> int:
        """For how long a message stands for the signal."""
        if self._spacing and self._timeout is None:
            return self._spacing
        return hold_time(self._timeout, self.interval, self._period)

    def add(self, values: Sequence[float], header: int | None, received: int) -> None:
        """Take one message. ``header`` is the stamp of its first value, if it has one."""
        span = (len(values) - 1) * self._spacing
        headers = None if header is None else [header and header + span]
        (last,) = self._stamps_of(values[-1:] or [0.0], headers, [received])
        if last is not None and values:
            first = header if header is not None and self._grid.recorded else last - span
            self._keep(range(first, first + span + 1, self._spacing or 1), values, received - first)

    def add_each(
        self, values: Sequence[float], headers: Sequence[int] | None, arrivals: Sequence[int]
    ) -> None:
        """Take several messages of one value each, at less cost than one by one."""
        found = self._stamps_of(values, headers, arrivals)
        timed = [each for each in zip(found, values, arrivals, strict=True) if each[0] is not None]
        if timed:
            stamps, kept, received = zip(*timed, strict=True)
            self._keep(stamps, kept, max(map(sub, received, stamps)))

    def _stamps_of(
        self, values: Sequence[float], headers: Sequence[int] | None, arrivals: Sequence[int]
    ) -> Sequence[int | None]:
        """Note some messages, and return their times; None for one that has no credible one."""
        self.counts["messages"] += len(arrivals)
        self.received, self.abandoned = arrivals[-1], False
        if not self.listening:
            self.listening, self._deaf_until = True, arrivals[0]
        if headers is not None and self._grid.recorded:
            return headers
        few = len(self._heard) < _FEW
        self._heard.extend(zip(headers or [0] * len(arrivals), arrivals, values, strict=True))
        if few or self.received - self._judged > _REJUDGED:
            self._judge_clock(headers is not None, self.received)
        if headers is None or not self.reading.uses_header:
            return arrivals
        shift, pairs = self.reading.shift, zip(headers, arrivals, strict=True)
        if self._clock == "header":
            stamps = [h - shift if h and h - shift - a < _MOST_SKEW else None for h, a in pairs]
        else:
            stamps = [h - shift if credible(h - shift - a) else None for h, a in pairs]
        self.counts["mistimed"] += stamps.count(None)
        return stamps

    def _judge_clock(self, stamped: bool, now: int) -> None:
        self._judged = now
        headers, arrivals, _ = map(np.array, zip(*self._heard, strict=True))
        count = max(int(np.sum(arrivals > now - _JUDGED)), _FEW)
        stamps = headers[-count:] if stamped else None
        new = read_clock(self._clock, stamps, arrivals[-count:])
        self.reading = only_late(self.reading, new) if len(self._heard) > _FEW else new

    def _keep(self, stamps: Sequence[int], values: Sequence[float], latency: int) -> None:
        """Store values until their samples close. ``latency`` is that of the slowest."""
        if len(self._stamps) + len(self._sampler or ()) > _MOST_WAITING:
            self.counts["dropped"] += len(values)
            return
        sent = stamps[:1] if self._spacing else stamps
        if self._sampler is not None and min(sent) < (
            open_ := self._sampler.position * self._period
        ):
            self.counts["late"] += sum(stamp < open_ for stamp in sent)
        self.latency = max(0.98 ** len(sent) * self.latency, min(latency, _MOST_SKEW))
        self._stamps += stamps
        self._values += values
        self._newest = max(max(stamps), self._newest or 0)
        self._recent.extend(sent)
        self._unmeasured += len(sent)
        if self._unmeasured >= len(self._recent) // 2:
            self.interval = self._spacing or usual_interval(np.array(self._recent))
            self._unmeasured = 0

    def _waits(self) -> tuple[int, int]:
        """Return how long after a sample's end to wait for a message: any, and an expected one."""
        if not self.reading.uses_header and not self._spacing:
            return _MARGIN, _MARGIN
        usual = int(1.5 * self.latency) + _MARGIN
        return usual, max(usual, int(self._grid.deadline * 5e8))

    def closes_at(self, end: int) -> int:
        """Return when the samples before index ``end`` close, unless a message comes first."""
        edge, newest = end * self._period, self._newest
        if newest is not None and newest + self._spacing >= edge:
            return edge
        usual, longest = self._waits()
        expected = newest is not None and (edge - newest) / (self.interval or 1) >= 0.9
        return edge + (longest if expected and self._flowing(edge + usual, longest) else usual)

    def shortfall(self, end: int) -> int:
        """Return how much signal is missing before index ``end``, beyond the next two messages."""
        if self._newest is None or not self.interval:
            return 0
        return max(end * self._period - self._newest - 2 * self.interval, 0)

    def _flowing(self, now: int, longest: int) -> bool:
        """Return whether a message that is overdue may still be on its way."""
        return self._newest is not None and now - self._newest <= 3 * self.interval + longest

    def _closed(self, now: int) -> int:
        """Return the index up to which samples have closed: ``closes_at`` the other way round."""
        covered = 0 if self._newest is None else self._newest + self._spacing
        if self._grid.recorded:
            return covered // self._period
        usual, longest = self._waits()
        until = now - usual
        if self._newest is not None and self._flowing(now, longest):
            until = max(min(until, self._newest + int(0.9 * self.interval)), now - longest)
        return max(until, min(covered, now)) // self._period

    def take(self, now: int) -> tuple[int, Floats]:
        """Return the index of the first newly closed sample, and the samples from there."""
        end = self._closed(now)
        if not self.listening:
            self._deaf_until = now
        if self._sampler is None:
            self._sampler = self._start(end)
        sampler = self._sampler
        if end <= sampler.position:
            return sampler.position, np.empty(0)
        if self._stamps:
            stamps = np.array(self._stamps, np.int64)
            order = np.argsort(stamps, kind="stable")
            sampler.add(stamps[order], self._derivation.of_messages(np.array(self._values)[order]))
            self._stamps, self._values = [], []
        start = max(sampler.position, end - 2 * self._grid.backlog)
        follows, sampler.position = start == sampler.position, start
        means = sampler.take(end, self.hold)
        if self._after_timeout is not None and not self._grid.recorded:
            means[np.arange(start, end) * self._period < self._deaf_until] = np.nan
        values = self._derivation.of_samples(means, 1e9 / self._period, follows)
        if self.refused or self.abandoned:
            values[:] = np.nan
        self.counts["gaps"] += int(np.count_nonzero(np.isnan(values)))
        return start, values

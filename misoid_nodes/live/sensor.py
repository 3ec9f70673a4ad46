"""One signal of a node: from messages to samples in a buffer, and what is suspect about it."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..config.sources import Signal
from ..identification.settings import Rules
from ..signals import doubts
from ..signals.feed import Feed
from ..signals.fields import Field, Meanings, header_stamp
from ..signals.sampling import Buffer
from .reports import ERROR, WARN, Problem

_SILENT = 2_000_000_000
_MISTIMED = 0.25  # The share of the time from which bad timing is no passing hiccup.


class Sensor:
    """Carries one signal to row ``row`` of a buffer. ``topic`` is its name after any remapping."""

    def __init__(
        self, topic: str, signal: Signal, rules: Rules, buffer: Buffer, row: int, is_output: bool
    ) -> None:
        self.topic, self.signal, self._buffer, self._row = topic, signal, buffer, row
        self._rules, self.is_output = rules, is_output
        self.field = Field(signal.field)
        self.feed = Feed(
            rules.grid,
            signal.clock,
            signal.hold,
            signal.sample_rate,
            signal.released,
            signal.derivation(),
        )
        self.complaint = ""
        """Why the last message that was read in full had no value, if it had none."""
        self._meanings = Meanings(self.field)
        self._example: Any = None
        self.forget()

    def forget(self) -> None:
        """Drop the doubts about earlier samples, which the model no longer rests on."""
        self._looks: Counter[str] = Counter()
        self._mistiming = self._lasting = ""
        self._looked: int | None = None
        self.feed.refused = bool(self._meanings.problem)

    def flush(self) -> None:
        """Start afresh, after time has jumped back."""
        self.feed.flush()
        self._buffer.flush()

    def add(self, message: Any, arrival: int) -> None:
        """Take a whole message."""
        values = self.field.find(message)
        if values is None:
            if not self.complaint or self.feed.counts["unreadable"] % 100 == 0:
                self.complaint = self.field.complaint(message)
            self.feed.counts["unreadable"] += 1
            return
        self.complaint, self._example = "", message
        self._meanings.note(message)
        self.feed.refused |= bool(self._meanings.problem)
        self.feed.add(values, header_stamp(message, self.field), arrival)

    def reads(self, path: str) -> bool:
        """Return whether a path leads to this signal's number, by a name or by an index."""
        other, message = Field(path), self._example
        other.names = self.field.names
        if other.find(message) is None:
            return path == self.signal.field
        return other.named_path(message) == self.field.named_path(message)

    def close_samples(self, now: int) -> None:
        """Move the samples that have closed to the buffer."""
        start, values = self.feed.take(now)
        if len(values):
            self._buffer.write(self._row, start, values)

    def inspect(self, publishers: int) -> None:
        """Look at the recent messages for signs that the signal is not what it seems."""
        feed = self.feed
        if feed.received == self._looked or self._rules.recording:
            return
        self._looked = feed.received
        arrivals, values = feed.recent()
        if publishers > 1 and doubts.interleaved(arrivals, values):
            self._lasting, feed.refused = doubts.INTERLEAVED, True
        elif publishers == 1:
            feed.refused = bool(self._meanings.problem)
        if not self.signal.is_angle:
            self._lasting = self._lasting or doubts.wrapping(values)
        mistiming = feed.reading.doubt or doubts.bursts(feed.reading.burst, 1 / self._rules.rate)
        self._mistiming = mistiming or self._mistiming
        self._looks.update(all=1, mistimed=bool(mistiming))

    @property
    def doubt(self) -> str:
        """Why a model that rests on this signal may be wrong, if there is a reason."""
        mistimed = self._looks["mistimed"] > max(_MISTIMED * self._looks["all"], 1)
        text = self._meanings.problem or self._lasting or (self._mistiming if mistimed else "")
        return f"{self.topic}: {text}" if text else ""

    def silence(self, now: int) -> float:
        """Return for how many ns nothing has come, if that is too long; else 0."""
        if self.feed.received is None:
            return math.inf
        silence = now - self.feed.received
        expected = self.signal.released is not None or silence <= max(self.feed.hold, _SILENT)
        return 0 if expected and not self.feed.abandoned else silence

    def problems(self) -> Iterator[Problem]:
        """Yield what is wrong with a signal whose messages do come."""
        reading = self.feed.reading
        if self.doubt:
            yield Problem(ERROR if self.feed.refused else WARN, self.doubt)
        # To ros2_control, a command's stamp of 0 means now.
        if reading.note and (self.is_output or reading.skew is not None):
            yield Problem(WARN, f"{self.topic}: {reading.note}")
        elif reading.skew is None and self.signal.clock == "header":
            yield Problem(WARN, f"{self.topic} has no header stamps, so receive time is used")

"""When to send a request again."""

from __future__ import annotations

_SOONEST = 0.02


class Retry:
    """A timer that follows how long answers take, between 20 ms and ``longest`` seconds."""

    def __init__(self, longest: float) -> None:
        self._longest = max(longest, _SOONEST)
        self.usual = _SOONEST
        """How long answers have been taking, in seconds."""
        self.started = self.due = 0.0
        self.attempt = 0

    def start(self, now: float) -> None:
        """Begin waiting for the answers to a new request."""
        self.started, self.attempt = now, 0
        self._schedule(now)

    def expired(self, now: float) -> bool:
        """Return whether to send again now, and if so count the attempt."""
        if now < self.due:
            return False
        self.attempt += 1
        self._schedule(now)
        return True

    def finish(self, now: float) -> None:
        """Note that all have answered. After a repeat, the time taken says little."""
        taken = 1.5 * max(self.usual, _SOONEST) if self.attempt else now - self.started
        self.usual += 0.2 * (min(taken, self._longest) - self.usual)

    def _schedule(self, now: float) -> None:
        wait = max(3 * self.usual, _SOONEST) * 1.2 ** min(self.attempt, 30)
        self.due = now + min(wait, self._longest)

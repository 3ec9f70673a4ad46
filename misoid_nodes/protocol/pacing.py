"""When messages go: the pace of the rounds, repeats, and the cap on a link.

A live fleet follows the clock: it has deadlines, and skips what it cannot keep up with. A recording
has no clock. It waits for every node and every refinement, and it ends.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Floats
from ..identification.responses import REACH
from ..identification.settings import FEWEST, MOST_BLOCK, Rules
from .messages import Error, Now, Prediction

_FEW_MOVES = 10  # Rounds.
HEARTBEAT = 0.4
"""Seconds between repeats of a round whose samples are still to come."""
_ROUND_BYTES = 600
_IDLE = 1.0  # Seconds without y after which the fleet idles.
_SOONEST = 0.02
_HEADER = 28  # The stamp, an empty frame and ``value``, which only the ROS messages have.
_SHARE = 0.85  # Of the cap. The rest is for the burst that follows a quiet time.
_BURST = 0.2  # Seconds of the cap.


class Situation(NamedTuple):
    """What the length of the next round depends on."""

    position: int
    waiting: int
    """Samples of y that have come, and have had no round."""
    answer_time: float
    """Seconds that the answers to a round have been taking."""
    refining: bool
    until_refinement: int
    """Samples that may be learned before the next refinement is due."""


class Pace(Protocol):
    """Decides when rounds open and close."""

    chunk: int
    """The most bytes in one message of a refinement."""
    timed: bool
    """Whether a refinement rests between its steps, and is given up when it stalls."""

    def first_sample(self, now: Now) -> int:
        """Return the grid index at which to begin."""

    def excess(self, waiting: int) -> int:
        """Return how many of the waiting samples to skip."""

    def length(self, situation: Situation) -> int | None:
        """Return how many samples the next round covers, or None if it must not open yet."""

    def skips_update(self, length: int) -> bool:
        """Return whether a round of this length leaves the recursion out."""

    def is_behind(self, waiting: int) -> bool:
        """Return whether so many samples wait that refinement should give way to the rounds."""

    def is_idle(self, quiet: float) -> bool:
        """Return whether, after so many seconds without a new row, nothing should wait for one."""

    def overdue(self, waited: float) -> bool:
        """Return whether a round closes without the answers that are missing."""

    def note(self, output: Floats, late: bool) -> None:
        """Take a round's y, and whether some node missed the deadline."""

    def at_end(self, position: int | None) -> bool:
        """Return whether there are no samples from here on."""


class Live:
    """The pace of a fleet on live topics."""

    chunk = 1 << 17  # More would hold up a round.
    timed = True

    def __init__(self, rules: Rules) -> None:
        self._rules, self._block, self._without_output = rules, rules.block, 0

    def first_sample(self, now: Now) -> int:
        return now.stamp // self._rules.period

    def excess(self, waiting: int) -> int:
        return waiting - self._block if waiting > self._rules.backlog else 0

    def length(self, situation: Situation) -> int:
        wanted = max(situation.waiting, self._shortest(situation.answer_time), 1)
        if self._rules.method == "auto" and wanted > self._rules.block:
            # The recursion's cost grows with the square of a round's length. Without it, this
            # many samples make no larger a message.
            return min(wanted, self._block * (self._block + 1) // 2, MOST_BLOCK)
        return min(wanted, self._block)

    def skips_update(self, length: int) -> bool:
        return length > self._block

    def is_behind(self, waiting: int) -> bool:
        return waiting > max(self._rules.backlog // 4, MOST_BLOCK)

    def _shortest(self, answer_time: float) -> int:
        """Return how many samples a round should cover, even if they are still to come.

        A fleet too slow for single samples would run its rounds back to back, take all the
        processor, and starve the drivers that feed it. So a round spans four times what its
        answers take, up to half a deadline. Without y there is no ε to hurry for.
        """
        rules = self._rules
        if self._without_output > _IDLE * rules.rate:
            return int(HEARTBEAT * rules.rate)
        # Under a cap, the rounds' fixed fields leave most of it to refinement.
        frugal = math.ceil(5 * _ROUND_BYTES * rules.rate / (rules.bandwidth or math.inf))
        if answer_time * rules.rate < 1.2:
            return frugal
        return max(int(min(4 * answer_time, rules.deadline / 2) * rules.rate), frugal)

    def is_idle(self, quiet: float) -> bool:
        return quiet > _IDLE

    def overdue(self, waited: float) -> bool:
        return waited > self._rules.deadline

    def note(self, output: Floats, late: bool) -> None:
        self._without_output = self._without_output + len(output) if np.isnan(output).all() else 0
        if late:  # Large blocks are the first to fail on a lossy link.
            self._block = max(self._block // 2, 1)
        else:
            self._block = min(self._block + 1 + self._block // 4, self._rules.block)

    def at_end(self, position: int | None) -> bool:
        return False


class Recorded:
    """The pace of a fleet that plays a recording."""

    chunk = 384_000  # If such messages are lost, the channel sends smaller ones.
    timed = False

    def __init__(self, rules: Rules) -> None:
        self._rules = rules

    def first_sample(self, now: Now) -> int:
        return 0

    def excess(self, waiting: int) -> int:
        return 0

    def length(self, situation: Situation) -> int | None:
        left = self._rules.recording - situation.position
        block = MOST_BLOCK if self._rules.result_only else self._rules.block
        count = min(block, left, situation.waiting, situation.until_refinement)
        return count if count > 0 and not situation.refining else None

    def skips_update(self, length: int) -> bool:
        return False

    def is_behind(self, waiting: int) -> bool:
        return False

    def is_idle(self, quiet: float) -> bool:
        return False

    def overdue(self, waited: float) -> bool:
        return False

    def note(self, output: Floats, late: bool) -> None:
        """Nothing that happens changes this pace."""

    def at_end(self, position: int | None) -> bool:
        return position == self._rules.recording


def pace_of(rules: Rules) -> Pace:
    """Return the pace that these settings call for."""
    return Recorded(rules) if rules.recording else Live(rules)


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


def size_of(message: Any) -> int:
    """Return the serialised size, to within CDR's padding."""
    size = _HEADER if isinstance(message, Error | Prediction) else 0
    for value in vars(message).values():
        if isinstance(value, np.ndarray):
            size += 6 + value.nbytes
        elif isinstance(value, int | float):
            size += 1 if isinstance(value, bool) else 8
        elif isinstance(value, str):
            size += 7 + len(value)
        elif isinstance(value, tuple):
            size += 4 + sum(7 + len(text) for text in value)
        else:
            size += size_of(value)
    return size


class Allowance:
    """A token bucket for one link, both ways together. A ``cap`` of 0 is none."""

    def __init__(self, cap: float) -> None:
        self.cap = cap
        self._paid_until = -np.inf

    @property
    def largest_chunk(self) -> float:
        """How many bytes a step may carry each way, so that it is no burst itself."""
        return _BURST * self.cap / 2 if self.cap else np.inf

    def spend(self, message: Any, now: float) -> None:
        """Count a message that has been sent, whether or not there was room."""
        if self.cap:
            cost = size_of(message) / (_SHARE * self.cap)
            # Rounds that alone exceed the cap must not run up a debt for ever.
            self._paid_until = min(max(self._paid_until, now - _BURST) + cost, now + 5)

    def wait(self, now: float) -> float:
        """Return the seconds until there is room; 0 or less if there is."""
        return self._paid_until - now


class Rest:
    """Follows for how long no input has moved. A robot that has parked must keep its model.

    One more hold tells little after many steps, and is not refined on until the next step. After a
    few, as in a step test, each is waited for.
    """

    def __init__(self) -> None:
        self._samples = self._moves = 0
        self.has_begun = False
        """Whether the last round had no movement, after many that had."""

    def note(self, unmoved: int, count: int) -> None:
        """Take a round of ``count`` samples, up to whose last so many were ``unmoved``."""
        self._samples, self._moves = unmoved, self._moves + (unmoved < count)
        self.has_begun = unmoved >= count and self._moves > _FEW_MOVES

    @property
    def is_long(self) -> bool:
        """Whether the recursion is to stand still too. All that it could learn now is one level."""
        return self.has_begun and self._samples > FEWEST

    def outlasts(self, parameters: int) -> bool:
        """Return whether every response is over, so that further samples tell nothing."""
        return self._samples > max(REACH, parameters)

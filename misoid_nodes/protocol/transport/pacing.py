"""All that differs between a live fleet and one that plays a recording.

A live fleet follows the clock: it has deadlines, and skips what it cannot keep up with. A recording
has no clock. It waits for every node and every refinement, and it ends.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from ...estimation.arrays import Floats
from ..messages import Now
from ..settings import MOST_BLOCK, Rules

HEARTBEAT = 0.4
"""Seconds between repeats of a round whose samples are still to come."""
_ROUND_BYTES = 600
_IDLE = 1.0  # Seconds without y after which the fleet idles.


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
    """The most numbers in one message of a refinement."""
    timed: bool
    """Whether a refinement rests between its steps, and is given up when it stalls."""

    def first_sample(self, now: Now) -> int:
        """Return the grid index at which to begin."""

    def excess(self, waiting: int) -> int:
        """Return how many of the waiting samples to skip."""

    def length(self, situation: Situation) -> int | None:
        """Return how many samples the next round covers, or None if it must not open yet."""

    def coasts(self, length: int) -> bool:
        """Return whether a round of this length leaves the recursion out."""

    def is_behind(self, waiting: int) -> bool:
        """Return whether so many samples wait that refinement should give way to the rounds."""

    def is_lull(self, quiet: float) -> bool:
        """Return whether, after so many seconds without a new row, nothing should wait for one."""

    def overdue(self, waited: float) -> bool:
        """Return whether a round closes without the answers that are missing."""

    def note(self, output: Floats, late: bool) -> None:
        """Take a round's y, and whether some node missed the deadline."""

    def at_end(self, position: int | None) -> bool:
        """Return whether there are no samples from here on."""


class Live:
    """The pace of a fleet on live topics."""

    chunk = 16_384  # Work on more would hold up a round.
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

    def coasts(self, length: int) -> bool:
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

    def is_lull(self, quiet: float) -> bool:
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

    chunk = 48_000  # If such messages are lost, the courier sends smaller ones.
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

    def coasts(self, length: int) -> bool:
        return False

    def is_behind(self, waiting: int) -> bool:
        return False

    def is_lull(self, quiet: float) -> bool:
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

"""The default test signal: steps to many levels, some short and some long.

Short steps show a response's shape, long ones its gain and any slow tail, and many levels a dead
band or a limit. The steps are drawn as they fall due, so the mix can follow what is still unknown.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

SPREAD = 12
"""The longest of the short steps, over the shortest."""
_LONG, _LONGEST = 1 / 8, 1 / 4  # Of the duration: the longest step unasked, and when asked.
_GROWTH = 1 / 4  # Of the time so far: a long step at most, so that a quick plant is done soon.
_LEVELS = 16  # Equal parts of the range, each of which a round of short steps goes to once.
_ROUNDS = 3
_NEAR_REST = 0.25


class Wish(NamedTuple):
    """What the model lacks most."""

    short: bool = False
    long: bool = False
    seconds: float = 0.0
    """How long a long step should be, if that is known."""
    large: bool = False


def longest_step(hold: float, duration: float, asked: bool) -> float:
    """Return the seconds that no step exceeds, if wishes may be ``asked`` or not."""
    return max(SPREAD * hold, duration * (_LONGEST if asked else _LONG))


class MixedSteps:
    """One signal between −1 and 1, whose ``wish`` may be changed at any time."""

    def __init__(self, hold: float, duration: float, rng: np.random.Generator) -> None:
        self._hold, self._duration, self._rng = hold, duration, rng
        self._level = self._until = 0.0
        self._round: list[float] = []
        self._short_steps = 0
        self._owed = -SPREAD * hold * rng.random()  # Seconds of long steps, to make up their share.
        self._side = float(rng.choice([-1, 1]))
        self.wish = Wish()

    def at(self, time: float) -> float:
        """Return the value at so many seconds from the start. The times must not fall."""
        while time >= self._until:
            self._until += self._next_step()
        return self._level

    @property
    def has_explored(self) -> bool:
        """Whether it has been at every level a few times. No verdict speaks for any other."""
        return self._short_steps > _ROUNDS * _LEVELS

    def _next_step(self) -> float:
        """Choose the level, and return for how long it is held."""
        wish, rng = self.wish, self._rng
        long_share = 0.35 if wish.long == wish.short else 0.7 if wish.long else 0.1
        if self._owed > 0:
            # They take turns in sign, so that a robot comes back from where one has taken it.
            self._side = -self._side
            self._level, seconds = self._side * rng.uniform(0.6, 1), self._long_step()
            # By a random amount, or the fields would take their long steps together.
            self._owed -= seconds * rng.uniform(0.3, 1.7)
        else:
            level = self._next_level()
            self._level = math.copysign(abs(level) ** 0.5, level) if wish.large else level
            # Near the rest, friction shows as a dead band only once the plant has come to a halt.
            length = rng.uniform(0.6, 1) if abs(level) <= _NEAR_REST else rng.random()
            seconds = self._hold * (SPREAD / 3 if wish.short else SPREAD) ** length
        self._owed += long_share * seconds
        return seconds

    def _long_step(self) -> float:
        unasked, asked = (longest_step(self._hold, self._duration, e) for e in (False, True))
        usual = min(_GROWTH * self._until, unasked) * self._rng.uniform(0.5, 1)
        return min(max(SPREAD * self._hold, usual, self.wish.seconds), asked)

    def _next_level(self) -> float:
        if not self._round:
            places = self._rng.permutation(_LEVELS) + self._rng.random(_LEVELS)
            # The outer two are at the full amplitude.
            self._round = np.clip((2 * places - _LEVELS) / (_LEVELS - 2), -1, 1).tolist()
        self._short_steps += 1
        return self._round.pop()

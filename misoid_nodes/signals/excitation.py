"""The default test signal: steps to many levels, some short and some long.

Short steps show a response's shape, long ones its gain and any slow tail, and many levels a dead
band or a limit. The steps are drawn as they fall due, so the mix can follow what is still unknown.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

SPREAD = 12
"""The longest of the short steps, over the shortest."""
_LONG, _LONGEST = 1 / 8, 1 / 4  # Of the duration: the longest step unasked, and when asked.
_GROWTH = 1 / 4  # Of the time so far: a long step at most, so that a quick plant is done soon.
_LEVELS = 16  # Equal parts of the range, each of which a round of short steps goes to once.
_ROUNDS = 3
_NEAR_REST = 0.25
KINDS = ("mixed", "binary", "steps", "multisine", "chirp")
_TONES = 10


class ExcitationRequest(NamedTuple):
    """What the model lacks most."""

    short: bool = False
    long: bool = False
    seconds: float = 0.0
    """How long a long step should be, if that is known."""
    large: bool = False


def longest_step(hold: float, duration: float, asked: bool) -> float:
    """Return the seconds that no step exceeds, if requests may be ``asked`` or not."""
    return max(SPREAD * hold, duration * (_LONGEST if asked else _LONG))


class MixedSteps:
    """One signal between −1 and 1, whose ``request`` may be changed at any time."""

    def __init__(self, hold: float, duration: float, rng: np.random.Generator) -> None:
        self._hold, self._duration, self._rng = hold, duration, rng
        self._level = self._until = 0.0
        self._round: list[float] = []
        self._short_steps = 0
        self._owed = -SPREAD * hold * rng.random()  # Seconds of long steps, to make up their share.
        self._side = float(rng.choice([-1, 1]))
        self.request = ExcitationRequest()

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
        request, rng = self.request, self._rng
        long_share = 0.35 if request.long == request.short else 0.7 if request.long else 0.1
        if self._owed > 0:
            # They take turns in sign, so that a robot comes back from where one has taken it.
            self._side = -self._side
            self._level, seconds = self._side * rng.uniform(0.6, 1), self._long_step()
            # By a random amount, or the fields would take their long steps together.
            self._owed -= seconds * rng.uniform(0.3, 1.7)
        else:
            level = self._next_level()
            self._level = math.copysign(abs(level) ** 0.5, level) if request.large else level
            # Near the rest, friction shows as a dead band only once the plant has come to a halt.
            length = rng.uniform(0.6, 1) if abs(level) <= _NEAR_REST else rng.random()
            seconds = self._hold * (SPREAD / 3 if request.short else SPREAD) ** length
        self._owed += long_share * seconds
        return seconds

    def _long_step(self) -> float:
        unasked, asked = (longest_step(self._hold, self._duration, e) for e in (False, True))
        usual = min(_GROWTH * self._until, unasked) * self._rng.uniform(0.5, 1)
        return min(max(SPREAD * self._hold, usual, self.request.seconds), asked)

    def _next_level(self) -> float:
        if not self._round:
            places = self._rng.permutation(_LEVELS) + self._rng.random(_LEVELS)
            # The outer two are at the full amplitude.
            self._round = np.clip((2 * places - _LEVELS) / (_LEVELS - 2), -1, 1).tolist()
        self._short_steps += 1
        return self._round.pop()


class Excitation:
    """Independent signals, one for each amplitude, over a number of ``ticks``.

    ``hold`` is the shortest time between two steps, or half the shortest period.
    """

    def __init__(
        self, kind: str, amplitudes: Floats, rate: float, ticks: int, hold: float, seed: int
    ) -> None:
        self.kind, self.amplitudes, self.rate, self.ticks = kind, amplitudes, rate, ticks
        self.hold, self.duration = hold, ticks / rate
        self._mixed: list[MixedSteps] = []
        if kind == "mixed":
            generators = (np.random.default_rng([seed, n]) for n in range(len(amplitudes)))
            self._mixed = [MixedSteps(hold, self.duration, generator) for generator in generators]
        else:
            self._values = _fixed(kind, len(amplitudes), np.arange(ticks) / rate, hold, seed)

    def at(self, tick: int) -> Floats:
        """Return each signal's value. The ticks must not fall."""
        values = [each.at(tick / self.rate) for each in self._mixed] or self._values[tick]
        return self.amplitudes * values

    @property
    def has_explored(self) -> bool:
        """Whether the signals have been at all the levels that they are made for."""
        return all(each.has_explored for each in self._mixed)

    def follow(self, requests: Sequence[ExcitationRequest]) -> None:
        """Suit each signal's coming steps to its request. Only the mixed kind does."""
        for steps, request in zip(self._mixed, requests, strict=False):
            steps.request = request


def _fixed(kind: str, fields: int, times: Floats, hold: float, seed: int) -> Floats:
    """Return signals between −1 and 1, (times, fields)."""
    rng = np.random.default_rng(seed)
    if kind in ("binary", "steps"):
        return np.column_stack([_stepped(kind, times, hold, rng) for _ in range(fields)])
    highest = 0.5 / hold
    lowest = min(max(highest / (4 * SPREAD), 1 / (times[-1] + hold)), highest / 2)
    if kind == "multisine":
        # Each field has every so-many-th tone, so no two share one.
        tones = np.geomspace(lowest, highest, _TONES * fields).reshape(_TONES, fields)
        phases = rng.uniform(0, 2 * np.pi, tones.shape)
        signals = sum(
            np.sin(2 * np.pi * f * times[:, None] + p) for f, p in zip(tones, phases, strict=True)
        )
        return signals / np.abs(signals).max(axis=0)
    # Each field sweeps the same range, but is at another place in it.
    along = (times[:, None] / (times[-1] + hold) + np.arange(fields) / fields) % 1
    frequencies = lowest * (highest / lowest) ** along
    return np.sin(2 * np.pi * np.cumsum(frequencies * np.diff(times, prepend=0)[:, None], axis=0))


def _stepped(kind: str, times: Floats, hold: float, rng: np.random.Generator) -> Floats:
    """Short holds show the response's shape, and long ones its gain."""
    holds = hold * SPREAD ** rng.random(int(times[-1] / hold) + 2)
    levels = rng.uniform(-1, 1, len(holds))
    if kind == "binary":
        levels = np.sign(levels[0]) * (-1.0) ** np.arange(len(holds))
    return levels[np.searchsorted(holds.cumsum(), times, "right")]


@dataclass
class Limiter:
    """Keeps each field within its bounds and its rate. ``value`` is what was last let through."""

    value: Floats
    least: Floats
    most: Floats
    slew: Floats
    """The most change per second."""

    def toward(self, wanted: Floats, seconds: float) -> Floats:
        """Return the nearest values that are allowed so long after the last."""
        wanted, reach = np.clip(wanted, self.least, self.most), self.slew * seconds
        self.value = np.clip(wanted, self.value - reach, self.value + reach)
        return self.value

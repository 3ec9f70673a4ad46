"""How people drive a robot, which is nothing like a test signal.

A driver has a stick of two axes, each from −1 to 1: forward and turn, or an arm's two joints.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..estimation.arrays import Floats

_SPELL = (5.0, 15.0)  # Seconds for which a driver keeps to one habit.


class Move(NamedTuple):
    """The stick stays in one place for a time."""

    seconds: float
    forward: float
    turn: float


def _either_way(rng: Generator) -> float:
    return float(rng.choice([-1, 1]))


def _parked(rng: Generator) -> Iterator[Move]:
    while True:
        yield Move(1.0, 0.0, 0.0)


def _steady(rng: Generator) -> Iterator[Move]:
    speed = rng.uniform(0.4, 1.0)
    while True:
        yield Move(1.0, speed, 0.0)


def _taps(rng: Generator) -> Iterator[Move]:
    """Keys give one speed and one rate of turn, and nothing between."""
    speed, turn = rng.uniform(0.4, 1.0, 2)
    keys = [(speed, 0.0), (speed, 0.0), (0.0, turn), (0.0, -turn)]
    while True:
        yield Move(rng.uniform(0.15, 0.9), *keys[rng.integers(len(keys))])
        yield Move(rng.uniform(0.2, 1.0), 0.0, 0.0)


def _reversing(rng: Generator) -> Iterator[Move]:
    """Back and forth, as into a tight corner."""
    for number in count():
        speed = (-1) ** (number + 1) * rng.uniform(0.45, 1.0)
        yield Move(rng.uniform(0.6, 2.5), speed, rng.uniform(-0.6, 0.6))


def _creeping(rng: Generator) -> Iterator[Move]:
    """So gently that a base hardly overcomes its friction."""
    while True:
        speed = _either_way(rng) * rng.uniform(0.03, 0.2)
        yield Move(rng.uniform(0.5, 3.0), speed, rng.uniform(-0.15, 0.15))


def _cruising(rng: Generator) -> Iterator[Move]:
    """Ahead and around things, with both wheels turning forward all the while."""
    while True:
        yield Move(rng.uniform(0.3, 2.0), rng.uniform(0.45, 0.85), rng.uniform(-0.7, 0.7))


HABITS: dict[str, Callable[[Generator], Iterator[Move]]] = {
    "parked": _parked,
    "steady": _steady,
    "taps": _taps,
    "reversing": _reversing,
    "creeping": _creeping,
    "cruising": _cruising,
}


class Driver:
    """Keeps to a plan of habits, each with its seconds, and then goes on with a mix of habits.

    Args:
        seed: The same one gives the same drive.
        plan: What comes first.
        mix: What the later spells are drawn from.
    """

    def __init__(
        self, seed: int, plan: Sequence[tuple[str, float]] = (), mix: Sequence[str] = tuple(HABITS)
    ) -> None:
        self._moves = _moves(np.random.default_rng(seed), plan, mix)
        self._move, self._until = Move(0.0, 0.0, 0.0), 0.0

    def stick(self, time: float) -> Floats:
        """Return both axes at so many seconds from the start. The times must not fall."""
        while time >= self._until:
            self._move = next(self._moves)
            self._until += self._move.seconds
        return np.array(self._move[1:])


def _moves(rng: Generator, plan: Sequence[tuple[str, float]], mix: Sequence[str]) -> Iterator[Move]:
    for number in count():
        if number < len(plan):
            habit, left = plan[number]
        else:
            habit, left = mix[int(rng.integers(len(mix)))], rng.uniform(*_SPELL)
        for move in HABITS[habit](rng):
            yield move._replace(seconds=min(move.seconds, left))
            if (left := left - move.seconds) <= 0:
                break

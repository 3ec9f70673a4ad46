"""Test signals, and the limits that they must keep to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..estimation.arrays import Floats
from .mixed_steps import SPREAD, MixedSteps, Wish

KINDS = ("mixed", "binary", "steps", "multisine", "chirp")
_TONES = 10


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
            self._mixed = [MixedSteps(hold, self.duration, each) for each in generators]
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

    def follow(self, wishes: Sequence[Wish]) -> None:
        """Suit each signal's coming steps to its wish. Only the mixed kind does."""
        for steps, wish in zip(self._mixed, wishes, strict=False):
            steps.wish = wish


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

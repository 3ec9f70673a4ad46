"""Test signals, and the limits that they must keep to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..estimation.arrays import Floats

KINDS = ("binary", "steps", "multisine", "chirp")
_SPREAD = 12  # The longest hold, or period, over the shortest.
_TONES = 10


def excitation(kind: str, fields: int, times: Floats, hold: float, seed: int) -> Floats:
    """Return independent signals between −1 and 1, (times, fields).

    ``hold`` is the shortest time between two steps, or half the shortest period.
    """
    rng = np.random.default_rng(seed)
    if kind in ("binary", "steps"):
        return np.column_stack([_stepped(kind, times, hold, rng) for _ in range(fields)])
    highest = 0.5 / hold
    lowest = min(max(highest / (4 * _SPREAD), 1 / (times[-1] + hold)), highest / 2)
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
    holds = hold * _SPREAD ** rng.random(int(times[-1] / hold) + 2)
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

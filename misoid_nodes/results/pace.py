"""How many samples a response takes, and the rate that would suit it."""

from __future__ import annotations

import numpy as np

from ..estimation.arrays import Floats, ratio
from ..models.responses import REACH
from ..refinement.settings import MATERIAL

SUITABLE = 150
"""Samples to settle in: enough to show a dead time and a rise, and well within ``REACH``."""
_SETTLED = 0.1  # Of the step response's height.
_SLOWEST = 8 * REACH  # The longest time constant that a response's first part can tell of.


def settling(response: Floats, gain_stderr: float) -> int:
    """Return after how many samples the step response is near its end, as far as that is known."""
    step = response.cumsum()
    height = np.abs(step).max()
    moving = np.abs(step - step[-1]) > np.clip(2 * gain_stderr, _SETTLED * height, height / 3)
    return int(np.flatnonzero(moving).max(initial=-1)) + 2


def zigzags(response: Floats) -> bool:
    """Return whether the response goes up and down with each sample after its peak, and by much."""
    tail = response[np.abs(response).argmax() + 1 :]
    large = np.abs(tail) > MATERIAL * np.abs(response.cumsum()).max()
    alternating = abs(tail[::2].sum() - tail[1::2].sum())
    return bool(large.sum() >= 4 and alternating > 0.9 * np.abs(tail).sum())


def rate_below(limit: float) -> float:
    """Return the highest rate of 1, 2 or 5 times a power of ten that is within a limit."""
    power = int(np.floor(np.log10(limit)))
    return max(rate for digit in (1, 2, 5) if (rate := float(f"{digit}e{power}")) <= limit * 1.001)


def slower_rate(response: Floats, rate: float) -> float | None:
    """Return a rate that suits a response which is cut off, going by how its two halves decay."""
    first, second = (abs(float(half.sum())) for half in np.array_split(response, 2))
    decay = max(np.log(max(float(ratio(first, second)), 1.0)), len(response) / 2 / _SLOWEST)
    samples = -np.log(_SETTLED) * len(response) / 2 / decay if second else 0.0
    return rate_below(rate * SUITABLE / samples) if samples > 2 * SUITABLE else None

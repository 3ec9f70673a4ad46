"""How much of a response is known, in time and in frequency, and what the rest would take."""

from __future__ import annotations

import math

import numpy as np

from ..estimation.arrays import Z95, Floats, runs
from ..models.responses import FREQUENCIES, frequency_response, time_to

_IN_TIME = 0.1  # Of the step response's height.
_IN_FREQUENCY = 0.2  # Of the frequency response.


def known_until(response: Floats, step_stderr: Floats, delay: int) -> int | None:
    """Return for how many samples after a step the 95% band is within a tenth of the height."""
    height = np.abs(response.cumsum()).max()
    count = int(np.argmax(np.append(Z95 * step_stderr >= _IN_TIME * height, True)))
    return delay + count if count else None


def known_band(response: Floats, spectrum_stderr: Floats) -> tuple[float, float] | None:
    """Return the most octaves, in cycles per sample, over which the 95% band is within a fifth."""
    sizes = np.abs(frequency_response(response[:, None])[:, 0])
    known = runs(Z95 * spectrum_stderr < _IN_FREQUENCY * sizes)
    widest = max(known, key=lambda run: run.stop - run.start, default=slice(0, 0))
    if widest.stop - widest.start < 2:
        return None
    return float(FREQUENCIES[widest.start]), float(FREQUENCIES[widest.stop - 1])


def step_length(response: Floats, step_stderr: Floats, rate: float) -> float:
    """Return for how many samples a step must last to tell the gain, rounded up as a time.

    That is until the response has all but settled, and half of the gain's variance has built up.
    """
    doubted = int(np.argmax(step_stderr**2 >= step_stderr[-1] ** 2 / 2))
    seconds = (max(doubted, time_to(response, 0.9)) + 1) / rate
    unit = 10.0 ** math.floor(math.log10(seconds))
    return math.ceil(seconds / unit) * unit * rate

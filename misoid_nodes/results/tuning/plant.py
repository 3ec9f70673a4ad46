"""An identified response as a controller meets it, with the band that the truth lies in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...estimation.arrays import Floats
from ...models.responses import FREQUENCIES, frequency_response

Complexes: TypeAlias = "np.ndarray[Any, np.dtype[np.complex128]]"

BAND_FREQUENCIES = np.append(0.0, FREQUENCIES)
"""In cycles per sample: where a response's band is given."""
_FINEST = 8  # Steps in a sample. A faster controller meets nearly the same plant.
_OVERSAMPLING = 16


class Response(NamedTuple):
    """From an input to an output, as the model has it: in means over its samples."""

    impulse: Floats
    """From lag 0."""
    band: Floats
    """How far the true frequency response may be from this one, at ``BAND_FREQUENCIES``."""
    sample_time: float


@dataclass(frozen=True, eq=False)
class Plant:
    """From a command that is held for a period, to the output at the start of each period.

    Attributes:
        period: The controller's.
        step: That of ``impulse``: the period, unless that is far shorter than a sample.
        impulse: The response to a command that lasts one step, before any integration.
        integrates: Whether the controller reads the output's integral: a speed's position.
        frequencies: Rising, up to half the controller's rate.
        spectrum: The frequency response at those.
        band: How far the true one may be from it, for want of data.
        blur: How much further, for want of a higher sample rate.
        is_servo: Whether a position is commanded and read. It must then have the whole
            feed-forward: the integral starts at 0, and any less would swing the joint toward 0.
    """

    period: float
    step: float
    impulse: Floats
    integrates: bool
    frequencies: Floats
    spectrum: Complexes
    band: Floats
    blur: Floats
    is_servo: bool = False

    @property
    def radius(self) -> Floats:
        """Of the disc about ``spectrum`` that holds every plant to be allowed for."""
        return self.band + self.blur


def as_controlled(response: Response, period: float, integrates: bool) -> Plant:
    """Return the plant for a controller that runs once in each ``period``."""
    sample_time = response.sample_time
    step = max(period, sample_time / _FINEST)
    impulse = _read_at_instants(response, step, integrates)
    length = max(len(response.impulse) * sample_time, step)
    highest = 0.5 / period
    frequencies = np.union1d(
        np.geomspace(1e-4 / length, highest, 500),
        # A dead time or a resonance turns the phase too fast for those alone.
        np.arange(1, 4 * length / max(sample_time, period)) / (8 * length),
    )
    size = 1 << (_OVERSAMPLING * max(len(impulse), 256)).bit_length()
    spectrum = np.interp(
        frequencies, np.fft.rfftfreq(size, step), np.fft.rfft(impulse, size), right=0.0
    )
    cycles = frequencies * sample_time
    band = np.interp(cycles, BAND_FREQUENCIES, response.band)
    # What is left of the response at the highest frequencies acts within one sample, at a moment
    # that the samples do not tell. Beyond them, it is taken to grow no larger.
    quick = np.abs(frequency_response(response.impulse[:, None], np.linspace(1 / 3, 0.5, 9))).max()
    blur = quick * np.minimum(np.pi * cycles, 2.0)
    if integrates:
        summed = period / -np.expm1(-2j * np.pi * frequencies * period)
        spectrum, band, blur = spectrum * summed, band * np.abs(summed), blur * np.abs(summed)
    return Plant(period, step, impulse, integrates, frequencies, spectrum, band, blur)


def _read_at_instants(response: Response, step: float, integrates: bool) -> Floats:
    """Return the impulse response that a reader at each step sees.

    A sample is a mean over its period, so the step response's integral is known exactly at the
    samples' edges. Its slope there is what a controller reads, half a sample behind the means.
    """
    from scipy.interpolate import CubicSpline  # Slow to import, and no node needs it.

    sample_time = response.sample_time
    means = np.pad(response.impulse, (0, 8 + math.ceil(2 * step / sample_time))).cumsum()
    edges = np.arange(len(means) + 1) * sample_time
    integral = CubicSpline(edges, np.append(0.0, means.cumsum()) * sample_time, bc_type="natural")
    times = np.arange(0, edges[-1], step)
    # The controller reads before it writes, so at time 0 nothing has happened yet.
    read = np.diff(integral(times)) / step if integrates else integral(times[1:], 1)
    return np.diff(read, prepend=[0.0, 0.0])

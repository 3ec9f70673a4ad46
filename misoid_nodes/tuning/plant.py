"""An identified response as a controller meets it, with the band that the truth lies in."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import InputError
from ..identification.responses import FREQUENCIES, REACH, frequency_response
from ..model.links import Link, Outputs, links_of, upstream
from ..model.model import InputModel

Complexes: TypeAlias = NDArray[np.complex128]

BAND_FREQUENCIES = np.append(0.0, FREQUENCIES)
"""In cycles per sample: where a response's band is given."""
_FINEST = 8  # Steps in a sample. A faster controller meets nearly the same plant.
_OVERSAMPLING = 16
_AT_ONCE = 0.1  # Of an acceleration: the least that means show of it in the first sample.
_RETURNED = 0.3  # Of a step response's mean.
_STANDARD_ERRORS = 2.0
# References have little power at a resonance above their loop's bandwidth. There the error bars
# are mostly the prior's, and on simulated plants the truth was outside them too often.
_WITH_REFERENCES = 4.0
_AROUND_LOOPS = 8 * REACH  # Samples within which a network's response must die out.


class Response(NamedTuple):
    """From an input to an output, as the model has it: in means over its samples."""

    impulse: Floats
    """From lag 0."""
    band: Floats
    """How far the true frequency response may be from this one, at ``BAND_FREQUENCIES``."""
    sample_time: float
    lateness: float = 0.0
    """By how much later than that a controller gets the output."""
    integrators: int = 0
    """Which derivative of the output all this is of."""


@dataclass(frozen=True, eq=False)
class ControlledPlant:
    """From a command that is held for a period, to the output at the start of each period.

    Attributes:
        period: The controller's.
        step: That of ``impulse``: the period, unless that is far shorter than a sample.
        impulse: The response to a command that lasts one step, before any integration.
        integrators: How many lie between ``impulse`` and what the controller reads.
        frequencies: Rising, up to half the controller's rate.
        spectrum: The frequency response at those.
        band: How far the true one may be from it, for want of data.
        blur: How much further, for want of a higher sample rate.
        is_servo: Whether a position is commanded and read. It must then have the whole
            feed-forward: the integral starts at 0, and any less would swing the joint toward 0.
        is_position: Whether a position is held by another quantity. The derivative then acts on
            the measured speed, and the plant need not be known where the loop's gain is high.
        most_derivative: The largest d that the sensor's noise allows.
    """

    period: float
    step: float
    impulse: Floats
    integrators: int
    frequencies: Floats
    spectrum: Complexes
    band: Floats
    blur: Floats
    is_servo: bool = False
    is_position: bool = False
    most_derivative: float = math.inf

    @property
    def radius(self) -> Floats:
        """Of the disc about ``spectrum`` that holds every plant to be allowed for."""
        return self.band + self.blur


def as_controlled(response: Response, period: float, integrates: bool) -> ControlledPlant:
    """Return the plant for a controller that runs once in each ``period``.

    If it ``integrates``, the controller reads the output's integral: a speed's position.
    """
    sample_time = response.sample_time
    step, count = max(period, sample_time / _FINEST), response.integrators + integrates
    # A sum runs half of its step ahead of an integral, and the model's sums had their own step.
    ahead = response.integrators * (step - sample_time) / 2
    # Means of a mass's position respond within the sample. What does not, a controller has read.
    at_once = abs(response.impulse[0]) > _AT_ONCE * abs(response.impulse.sum())
    instants = response.integrators == 2 and not at_once
    ahead -= instants * sample_time / 2
    response = response._replace(lateness=response.lateness + ahead)
    impulse = _read_at_instants(response, step, integrates)
    length = max(len(response.impulse) * sample_time + response.lateness, step)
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
    if instants and period >= sample_time:  # The controller meets just what it has logged.
        blur /= 2
    summed = (period / -np.expm1(-2j * np.pi * frequencies * period)) ** count
    spectra = spectrum * summed, band * np.abs(summed), blur * np.abs(summed)
    return ControlledPlant(period, step, impulse, count, frequencies, *spectra, False, count > 0)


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
    times = np.maximum(np.arange(-response.lateness, edges[-1], step), 0.0)
    # The controller reads before it writes, so at time 0 nothing has happened yet.
    read = np.diff(integral(times)) / step if integrates else integral(times[1:], 1)
    read *= times[1:] > 0
    return np.diff(read, prepend=[0.0, 0.0])


def links_between(outputs: Outputs, source: str, output: str) -> list[Link]:
    """Return the links that lie on some way from a signal to an output."""
    ends = {name for name in (output, *upstream(outputs, output)) if name in outputs}
    reached = {source} | {name for name in ends if source in upstream(outputs, name)}
    return [link for link in links_of(outputs) if link.source in reached and link.output in ends]


def _steepest_slope(link: InputModel) -> float:
    """Return the greatest slope of an input's curve, as a multiple of the mean."""
    return float(link.curve.slopes.max()) if link.curve else 1.0


def response_by(links: list[Link], source: str, output: str, sample_time: float) -> Response:
    """Return the response by these links, each of which has an error band."""
    late = {source: 0.0}
    for link in links * len(links):  # Each is a difference of two signals', so any way will do.
        if link.source in late:
            late.setdefault(link.output, late[link.source] + link.model.lateness)
    lateness, count = max(late[output], 0.0), max(link.model.integrators for link in links)
    if len(links) == 1:
        return _lasting(Response(_impulse(links[0]), _band(links[0]), sample_time, lateness, count))
    rows = {name: row for row, name in enumerate(dict.fromkeys(link.output for link in links))}

    def closed(spectra: list[Complexes]) -> tuple[Any, Any]:
        """Return I − (the links between outputs), and every output's response, by frequency."""
        matrix = np.zeros((len(spectra[0]), len(rows), len(rows) + 1), complex)
        for link, spectrum in zip(links, spectra, strict=True):
            matrix[:, rows[link.output], rows.get(link.source, -1)] = spectrum
        inner = np.eye(len(rows)) - matrix[..., :-1]
        return inner, np.linalg.solve(inner, matrix[..., -1:])[..., 0]

    signals = closed([np.fft.rfft(_impulse(link), _AROUND_LOOPS) for link in links])[1]
    impulse = np.fft.irfft(signals[:, rows[output]])
    remaining = np.abs(impulse[::-1]).cumsum()[::-1] / np.abs(impulse).sum()
    if remaining[_AROUND_LOOPS // 2] > 0.01:
        raise InputError("by way of the other outputs, it hardly settles. Fit at a lower rate.")
    # To the first order, a link's error is driven by its source and then passed on to the output.
    inner, signals = closed([_spectrum(link) for link in links])
    onward = np.linalg.inv(inner)[:, rows[output]]
    errors = [
        np.abs(
            onward[:, rows[e.output]] * (1 if e.source == source else signals[:, rows[e.source]])
        )
        * _band(e)
        for e in links
    ]
    band = np.linalg.norm(errors, axis=0)
    return _lasting(Response(impulse[remaining > 1e-4], band, sample_time, lateness, count))


def _lasting(response: Response) -> Response:
    """Cancel each integrator against a step response that returns to 0, as a damped mass's does."""
    impulse, band, sample_time, late, count = response
    if not count or abs(impulse.sum()) > max(band[0], _RETURNED * np.abs(impulse.cumsum()).mean()):
        return response
    # What is left of its gain is taken away slowly, and the band allows for that.
    left = np.full(len(impulse), impulse.sum() / len(impulse))
    step = np.cumsum(impulse - left)
    band = band + np.abs(frequency_response(left[:, None], BAND_FREQUENCIES)[:, 0])
    band = band / (2 * np.sin(np.pi * np.maximum(BAND_FREQUENCIES, 0.25 / len(impulse))))
    return _lasting(Response(step * sample_time, band * sample_time, sample_time, late, count - 1))


def _impulse(link: Link) -> Floats:
    return _steepest_slope(link.model) * link.model.response


def _spectrum(link: Link) -> Complexes:
    return frequency_response(_impulse(link)[:, None], BAND_FREQUENCIES)[:, 0].astype(complex)


def _band(link: Link) -> Floats:
    model, slope = link.model, _steepest_slope(link.model)
    assert model.gain_stderr is not None and model.spectrum_stderr is not None
    count = _WITH_REFERENCES if model.instrumented else _STANDARD_ERRORS
    band = count * slope * np.append(model.gain_stderr, model.spectrum_stderr)
    if not model.curve or model.curve.slope_stderr is None or not model.gain:
        return band
    # A slope's error includes the gain's, which the band has already.
    slopes, shared = model.curve.slopes, model.gain_stderr / model.gain
    own = np.sqrt(np.maximum(model.curve.slope_stderr**2 - (shared * slopes) ** 2, 0))
    return band + ((slopes + count * own).max() / slope - 1) * np.abs(_spectrum(link))

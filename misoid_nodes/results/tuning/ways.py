"""The response from an input to an output by all the ways between them, at its steepest."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import InputError
from ...estimation.arrays import Floats
from ...models.responses import REACH, frequency_response
from ..model import InputModel
from ..network.links import Link, Outputs, links_of, upstream
from .plant import BAND_FREQUENCIES, Complexes, Response

_STANDARD_ERRORS = 2.0
# References have little power at a resonance above their loop's bandwidth. There the error bars
# are mostly the prior's, and on simulated plants the truth was outside them too often.
_WITH_REFERENCES = 4.0
_AROUND_LOOPS = 8 * REACH  # Samples within which a network's response must die out.


def links_between(outputs: Outputs, source: str, output: str) -> list[Link]:
    """Return the links that lie on some way from a signal to an output."""
    ends = {name for name in (output, *upstream(outputs, output)) if name in outputs}
    reached = {source} | {name for name in ends if source in upstream(outputs, name)}
    return [e for e in links_of(outputs) if e.source in reached and e.output in ends]


def _steepest_slope(link: InputModel) -> float:
    """Return the greatest slope of an input's curve, as a multiple of the mean."""
    return float(link.curve.slopes.max()) if link.curve else 1.0


def response_by(links: list[Link], source: str, output: str, sample_time: float) -> Response:
    """Return the response by these links, each of which has an error band."""
    if len(links) == 1:
        return Response(_impulse(links[0]), _band(links[0]), sample_time)
    rows = {name: row for row, name in enumerate(dict.fromkeys(each.output for each in links))}

    def closed(spectra: list[Complexes]) -> tuple[Any, Any]:
        """Return I − (the links between outputs), and every output's response, by frequency."""
        matrix = np.zeros((len(spectra[0]), len(rows), len(rows) + 1), complex)
        for link, spectrum in zip(links, spectra, strict=True):
            matrix[:, rows[link.output], rows.get(link.source, -1)] = spectrum
        inner = np.eye(len(rows)) - matrix[..., :-1]
        return inner, np.linalg.solve(inner, matrix[..., -1:])[..., 0]

    signals = closed([np.fft.rfft(_impulse(each), _AROUND_LOOPS) for each in links])[1]
    impulse = np.fft.irfft(signals[:, rows[output]])
    remaining = np.abs(impulse[::-1]).cumsum()[::-1] / np.abs(impulse).sum()
    if remaining[_AROUND_LOOPS // 2] > 0.01:
        raise InputError("by way of the other outputs, it hardly settles. Fit at a lower rate.")
    # To the first order, a link's error is driven by its source and then passed on to the output.
    inner, signals = closed([_spectrum(each) for each in links])
    onward = np.linalg.inv(inner)[:, rows[output]]
    errors = [
        np.abs(
            onward[:, rows[e.output]] * (1 if e.source == source else signals[:, rows[e.source]])
        )
        * _band(e)
        for e in links
    ]
    return Response(impulse[remaining > 1e-4], np.linalg.norm(errors, axis=0), sample_time)


def _impulse(link: Link) -> Floats:
    return _steepest_slope(link.model) * link.response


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

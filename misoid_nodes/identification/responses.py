"""Impulse responses and coloured noise: the arithmetic that both sides use for ``taps: auto``."""

from functools import lru_cache, partial

import numpy as np

from ..arrays import Floats, convolved, fast_size, lag_one, ratio

_UNCORRELATED = 0.05  # A correlation from which on the later lags do not count.
REACH = 1024
"""The most samples in an automatic response."""
FREQUENCIES = np.geomspace(0.5 / REACH, 0.5, 61)
"""In cycles per sample: where the frequency response's error bars are given."""


def impulse_response(numerator: Floats, denominator: Floats, length: int = REACH) -> Floats:
    """Return the first samples of B(q)/A(q), both in rising powers of q⁻¹.

    Nodes do without SciPy, so this divides spectra. Damping both polynomials first makes the
    response die out within the transform, even for a pole at 1.
    """
    size = 1 << (2 * max(length, len(numerator), len(denominator)) - 1).bit_length()
    damping = _damping(size)
    above, below = (np.fft.rfft(p * damping[: len(p)], size) for p in (numerator, denominator))
    return np.fft.irfft(above / below, size)[:length] / damping[:length]


@lru_cache(maxsize=4)
def _damping(size: int) -> Floats:
    return 1e-10 ** (np.arange(size) / size)


def pulse_responses(denominator: Floats, lags: range) -> Floats:
    """Return q⁻ʲ/A(q) for each lag j, (k, REACH)."""
    response = impulse_response(np.ones(1), denominator)
    return np.array([np.pad(response, (lag, 0))[:REACH] for lag in lags])


def lags_of(constants: Floats, dead_time: int = 0, length: int = REACH) -> Floats:
    """Return first-order lags of gain 1 with these time constants, (k, length)."""
    decays = np.exp(-np.arange(length - dead_time) / constants[:, None])
    return np.pad(decays / decays.sum(axis=1, keepdims=True), ((0, 0), (dead_time, 0)))


def boxes(taps: int) -> Floats:
    """Return a few responses, (k, taps), whose sums come near any smooth one."""
    edges, lags = np.unique(np.geomspace(1, taps + 1, 9).round() - 1)[:, None], np.arange(taps)
    return ((lags >= edges[:-1]) & (lags < edges[1:])).astype(float)


def stabilised(denominator: Floats, radius: float) -> Floats:
    """Return the polynomial with its roots reflected into the unit circle, and within a radius.

    The reflection changes only the phase of a response, since the result is scaled to make up.
    """
    roots = np.roots(denominator)
    sizes = np.abs(roots)
    if sizes.max(initial=0.0) <= radius:
        return denominator
    inside = np.minimum(np.minimum(sizes, ratio(1.0, sizes)), radius)
    return np.real(np.poly(roots * ratio(inside, sizes))) * np.maximum(sizes, 1.0).prod()


def from_rest(signal: Floats, responses: Floats) -> Floats:
    """Return a signal through each of (taps, k); (N, k). Before and in gaps, it holds."""
    held = forward_filled(signal)
    return convolved(held - held[0], responses) + held[0] * responses.sum(axis=0)


def tail_sums(responses: Floats) -> Floats:
    """Return for each lag the sum of the later taps: how a change before the start dies away."""
    return responses.sum(axis=-1, keepdims=True) - responses.cumsum(axis=-1)


def lasting_gain(response: Floats) -> float | None:
    """Return the static gain, unless the step response returns most of the way to zero."""
    step = response.cumsum()
    return float(step[-1]) if abs(step[-1]) > np.abs(step).max() / 3 else None


def time_to(response: Floats, share: float) -> int:
    """Return the lag by which a share of the response's absolute sum has passed."""
    passed = np.abs(response).cumsum()
    return int(np.searchsorted(passed, share * passed[-1]))


def forward_filled(signal: Floats) -> Floats:
    """Return a signal that holds its value through gaps, and rests before its first."""
    known = np.isfinite(signal)
    if known.all() or not known.any():
        return np.where(known, signal, 0.0)
    return signal[np.maximum.accumulate(np.where(known, np.arange(len(signal)), known.argmax()))]


def autocovariance(signal: Floats) -> Floats:
    """Return that of a centred signal's last samples, up to a factor, for an eighth of the lags."""
    signal = signal[-65536:]
    lags = len(signal) // 8 + 2
    size = fast_size(len(signal) + lags)
    return np.fft.irfft(np.abs(np.fft.rfft(signal, size)) ** 2, size)[:lags]


def correlation_time(residual: Floats) -> float:
    """Return how many samples of a residual are worth one independent sample."""
    if lag_one(residual[-65536:]) < _UNCORRELATED:
        return 1.0
    covariance = autocovariance(residual)
    correlation = ratio(covariance, covariance[0])
    return float(
        1 + 2 * correlation[1 : np.argmax(np.append(correlation, 0.0) < _UNCORRELATED)].sum()
    )


def wanders(signal: Floats) -> bool:
    """Return whether a signal has under 20 independent stretches, as a position mostly does."""
    return correlation_time(signal - signal.mean()) > len(signal) / 20


def frequency_response(responses: Floats, frequencies: Floats | None = None) -> Floats:
    """Return B(e^{2πif}) for responses (..., taps, c), by default at ``FREQUENCIES``."""
    taps = responses.shape[-2]
    return (
        _usual_phasors(taps) if frequencies is None else _phasors(frequencies, taps)
    ) @ responses


def _phasors(frequencies: Floats, taps: int) -> Floats:
    return np.exp(-2j * np.pi * np.outer(frequencies, np.arange(taps)))


_usual_phasors = lru_cache(maxsize=4)(partial(_phasors, FREQUENCIES))

"""What an input's movement leaves open, although the model fits and its residual is small.

A bootstrap only tries what the basis holds. These are rivals from outside it: a drift in place of
a slow tail, a resonance where the input had no power, and a dead time that is a cycle longer.
"""

import numpy as np

from ..arrays import Floats, Integers, convolved, fast_size, ratio, transposed
from .responses import FREQUENCIES, REACH, from_rest, lags_of, time_to
from .settings import SIGNIFICANT
from .solver import Fit

_DAMPING = 0.02  # Of the sharpest resonance that is allowed for, as of a steel structure.
_STARVED = 0.04  # Of the power that steps would have, under which a frequency is not excited.
_FAINT = 0.01  # Of an input's effect: the noise that even exact data is taken to have.
_SLOWER = 16  # Than the response: a lag that passes for an integrator.
_REPEATS = 0.1  # Of an input's variance: how far it may differ from itself a cycle later.


def drift_error(fit: Fit, residual: Floats) -> Floats:
    """Return how far each input's weights might move, (m, n, 1), if y were free to drift.

    An input that only rises, or that steps once, looks like time itself in its slow effects.
    """
    equations, weighting = fit.equations, fit.equations.weighting
    ramp = np.linspace(0, 1, len(weighting))
    ramp = weighting.whitened(ramp - weighting.shares @ ramp)
    moments = equations.steady.transposed_times(weighting.unwhitened(ramp)[None])
    taken = transposed(equations.roots.inverse) @ moments.reshape(fit.solution.shape)
    left = np.maximum(ramp @ ramp - np.square(taken).sum(axis=(1, 2)), 1e-9 * ramp @ ramp)
    drift = ratio(ramp @ weighting.whitened(residual), left)
    size = np.sqrt(drift**2 + ratio(weighting.variance(residual), left))
    return size[:, None, None] * (equations.roots.inverse @ taken)


def slow_lag_error(signal: Floats, rows: Integers, fit: Fit, residual: Floats) -> Floats:
    """Return how a derivative's response might fade, (REACH,), if its integrator is a slow lag.

    That is as fast as the residual suggests. ``rows`` is where in the signal each of its rows lies.
    """
    weighting, response = fit.equations.weighting, fit.equations.basis.responses(fit.solution)[0]
    constant = min(_SLOWER * (time_to(response[:, 0], 0.63) + 1), REACH / 4)
    rival = convolved(lags_of(np.array([constant]))[0], response)
    effect = from_rest(signal, rival)[rows, 0]
    effect = weighting.whitened(effect - weighting.shares @ effect)
    size = np.hypot(
        effect @ weighting.whitened(residual),
        np.sqrt(weighting.variance(residual) * effect @ effect),
    )
    return min(float(ratio(size, effect @ effect)), 1.0) * rival[:, 0]


def unseen_resonance(signal: Floats, residual: Floats, sizes: Floats) -> Floats:
    """Return the standard error that a resonance adds where the input had no power.

    That is the height at which its ringing would just show in the residual. Elsewhere the prior's
    error bars hold. The signals are aligned, and ``sizes`` are the response's at ``FREQUENCIES``.
    """
    size = fast_size(max(len(signal), 4 * REACH))
    ends = np.clip(np.outer([0.7, 1.4], FREQUENCIES) * size, 0, size // 2).astype(int) + [[0], [1]]

    def power(values: Floats) -> Floats:
        """Return that of the changes, which for steps is flat, over an octave at each frequency."""
        above = np.append(np.cumsum(np.abs(np.fft.rfft(np.diff(values), size))[::-1] ** 2)[::-1], 0)
        return (above[ends[0]] - above[ends[1]]) / (ends[1] - ends[0])

    moved, bins = power(signal), 2 * _DAMPING * FREQUENCIES * len(signal)
    starved = np.clip(1 - ratio(moved, _STARVED * np.maximum.accumulate(moved)), 0, 1)
    hidden = np.sqrt(power(residual) / (moved * bins + 1e-12 * moved.max() + 1e-300))
    # A mode multiplies what the rest of the plant lets through by up to 1 / 2ζ, at 95%.
    return starved * np.minimum(hidden, np.maximum.accumulate(sizes[::-1])[::-1] / (4 * _DAMPING))


def open_cycle(signal: Floats, rows: Integers, fit: Fit, residual: Floats) -> int:
    """Return the length of the input's cycle, if a response that much later fits as well; or 0.

    If the cycle set in during the record, or was ever broken, that tells the two apart. ``rows``
    is where in the signal each row of the residual lies.
    """
    equations, weighting = fit.equations, fit.equations.weighting
    signal, rows = signal[rows[0] :], rows - rows[0]
    if not (cycle := _cycle(signal)):
        return 0
    before = np.tile(signal[:cycle], REACH // cycle + 2)
    later = from_rest(np.append(before, signal), equations.basis.responses(fit.solution)[0])
    change = later[rows + len(before) - cycle, 0] - equations.effect(fit.solution)
    change, left = (weighting.whitened(e - weighting.shares @ e) for e in (change, residual))
    variance = weighting.variance(residual) + _FAINT**2 * equations.spread_of(fit.solution)[0] ** 2
    # Noise on the input makes a change too, but no worse a fit.
    worse = change @ (change - 2 * left)
    return 0 if worse > SIGNIFICANT * np.sqrt(variance * max(change @ change, variance)) else cycle


def _cycle(signal: Floats) -> int:
    """Return after how many samples a signal repeats, within the longest dead time; or 0."""
    signal, lags = signal - signal.mean(), min(REACH // 2, len(signal) // 2)
    size, squares = fast_size(len(signal) + lags), np.append(0.0, np.cumsum(signal**2))
    products = np.fft.irfft(np.abs(np.fft.rfft(signal, size)) ** 2, size)[:lags]
    unlike = 1 - ratio(2 * products, squares[::-1][:lags] + squares[-1] - squares[:lags])
    unlike[np.logical_and.accumulate(unlike < 1)] = 1.0  # It must first have moved away.
    least = unlike.min(initial=1.0)
    return int(np.argmax(unlike <= 1.5 * least + 1e-6)) if least < _REPEATS else 0

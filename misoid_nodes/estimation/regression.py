"""From signals to regressors, predictions and the fit figure."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..arrays import Flags, Floats, Integers


def lagged(series: Floats, width: int) -> Floats:
    """Return a view of shape (..., width, L) with ``[..., j, k] = series[..., k + width - 1 - j]``.

    Column k is a regressor, newest sample first. ``series`` has L + width - 1 samples.
    """
    step = series.strides[-1]
    return as_strided(
        series[..., width - 1 :],
        (*series.shape[:-1], width, series.shape[-1] - width + 1),
        (*series.strides[:-1], -step, step),
        writeable=False,
    )


def whole_regressors(missing: Flags, taps: Integers) -> Flags:
    """Return which columns of ``lagged`` have no missing sample in each row's own taps; (m, L)."""
    width = int(taps.max())
    before = np.pad(np.cumsum(missing, axis=1), ((0, 0), (1, 0)))
    ends = np.arange(width, before.shape[1])
    return before[:, width:] == np.take_along_axis(before, ends - taps[:, None], axis=1)


def regressors(signal: Floats, taps: int, delay: int = 0, before: float = 0.0) -> Floats:
    """Return Φᵢ, shape (N, taps): row t is φᵢ(t) = (u(t − delay), …, u(t − delay − taps + 1)).

    ``before`` stands for the signal ahead of its first sample. The result is a read-only view.
    """
    padded = np.concatenate([np.full(taps + delay - 1, before), np.asarray(signal, float)])
    return lagged(padded[: len(padded) - delay], taps).T


def response(signal: Floats, coefficients: Floats, delay: int = 0) -> Floats:
    """Return B(q)u, shape (N,), with NaN wherever the regressor is not whole."""
    unknown = np.full(len(coefficients) + delay - 1, np.nan)
    padded = np.concatenate([unknown, np.where(np.isfinite(signal), signal, np.nan)])
    return np.convolve(padded, coefficients, "valid")[: len(signal)]


def usable_samples(
    inputs: Iterable[Floats], output: Floats, taps: Sequence[int], delays: Sequence[int]
) -> Flags:
    """Return the samples at which the output and every regressor are whole."""
    usable = np.isfinite(output)
    for signal, count, delay in zip(inputs, taps, delays, strict=True):
        missing = np.concatenate([np.ones(count + delay - 1, bool), ~np.isfinite(signal)])
        usable &= whole_regressors(missing[None], np.array([count]))[0, : len(output)]
    return usable


def fit_percent(measured: Floats, predicted: Floats) -> float | None:
    """Return 100·(1 − ‖y − ŷ‖ / ‖y − mean y‖) where both are known; None if y is flat."""
    both = np.isfinite(measured) & np.isfinite(predicted)
    measured, predicted = measured[both], predicted[both]
    if len(measured) < 2 or np.ptp(measured) == 0:
        return None
    error = np.linalg.norm(measured - predicted)
    return float(100 * (1 - error / np.linalg.norm(measured - measured.mean())))

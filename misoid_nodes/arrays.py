"""Names for the kinds of array that the package passes around."""

from __future__ import annotations

from dataclasses import field
from typing import Any, TypeAlias

import numpy as np

Floats: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"
Integers: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"
Flags: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"

Z95 = 1.96
"""Standard errors to each side of a 95% interval."""


def empty(dtype: type = float) -> Any:
    """Return a dataclass field that defaults to an empty array."""
    return field(default_factory=lambda: np.empty(0, dtype))


def transposed(stack: Floats) -> Floats:
    """Return a view with each matrix of the stack transposed."""
    return stack.swapaxes(-1, -2)


def traces(stack: Floats) -> Floats:
    """Return the trace of each matrix of the stack."""
    return np.einsum("ijj->i", stack)


def ratio(numerator: Any, denominator: Any) -> Floats:
    """Divide elementwise, with 0 wherever the denominator is not positive."""
    positive = np.asarray(denominator) > 0
    return np.where(positive, numerator / np.where(positive, denominator, 1.0), 0.0)


def runs(flags: Flags) -> list[slice]:
    """Return each unbroken stretch of set flags."""
    framed = np.concatenate([[False], flags, [False]])
    edges = np.flatnonzero(framed[1:] != framed[:-1])
    return [slice(start, end) for start, end in edges.reshape(-1, 2).tolist()]


def varies(signal: Floats) -> bool:
    """Return whether a signal has two different values, apart from its gaps."""
    known = signal[np.isfinite(signal)]
    return bool(len(known) and known.min() < known.max())


def usual_step(places: Integers) -> int:
    """Return the commonest distance from one of some rising places to the next."""
    return max(int(np.bincount(np.diff(places), minlength=1).argmax()), 1)


def lag_one(signal: Floats) -> float:
    """Return a centred signal's correlation with itself one sample later."""
    return float(ratio(signal[1:] @ signal[:-1], signal @ signal))


def convolved(signal: Floats, responses: Floats) -> Floats:
    """Return a signal, (N,), that was 0 before it starts, through each of (taps, k); (N, k)."""
    if len(responses) <= 64:
        return np.array([np.convolve(signal, each)[: len(signal)] for each in responses.T]).T
    size = fast_size(len(signal) + len(responses) - 1)
    return through_spectrum(responses.T, np.fft.rfft(signal, size), size)[:, : len(signal)].T


def averaged(values: Floats, size: int) -> Floats:
    """Return the means of each ``size`` samples, as far as those are known."""
    blocks = values[: len(values) // size * size].reshape(-1, size)
    counts = np.isfinite(blocks).sum(axis=1)
    return np.where(counts > 0, ratio(np.nansum(blocks, axis=1), counts), np.nan)


def through_spectrum(responses: Floats, spectrum: Floats, size: int) -> Floats:
    """Return the circular convolutions of responses, (..., taps), with a transformed signal."""
    # A transform keeps its input's order in memory, and is slow unless that is by rows.
    return np.fft.irfft(np.fft.rfft(np.ascontiguousarray(responses), size) * spectrum, size)


def fast_size(least: int) -> int:
    """Return a length from ``least`` on, with no large prime factor."""
    unit = 1 << max(least.bit_length() - 3, 0)
    return -(-least // unit) * unit


def as_index(flags: Flags) -> Flags | slice:
    """Return an index for the flagged entries, which copies nothing if they are unbroken."""
    first, count = int(flags.argmax()), int(np.count_nonzero(flags))
    return slice(first, first + count) if flags[first : first + count].all() else flags


def regress(columns: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Return the least-squares weights of some columns, (k, rows), and what they leave."""
    gram = columns @ columns.T
    scales = ratio(1.0, np.sqrt(gram.diagonal()))
    moments = scales * (columns @ target)
    weights = scales * np.linalg.lstsq(gram * np.outer(scales, scales), moments, rcond=1e-13)[0]
    return weights, target - weights @ columns

"""The kinds of array that the package passes around, and small operations on them."""

from dataclasses import field
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[Any]
Flags: TypeAlias = NDArray[Any]

_PANEL = 32  # Rows of a triangular matrix that are worked on at a time.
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
    quotient = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.divide(numerator, denominator, quotient, where=np.greater(denominator, 0))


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
    taps, result = len(responses), np.zeros((responses.shape[1], len(signal)))
    if taps <= 64:
        return np.array([np.convolve(signal, each)[: len(signal)] for each in responses.T]).T
    size = fast_size(min(len(signal), max(15 * taps, 4096)) + taps - 1)
    spectra = np.fft.rfft(np.ascontiguousarray(responses.T), size)
    for start in range(0, len(signal), size - taps + 1):  # Overlap and add.
        piece = np.fft.irfft(
            spectra * np.fft.rfft(signal[start : start + size - taps + 1], size), size
        )
        result[:, start : start + size] += piece[:, : len(signal) - start]
    return result.T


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


def substituted(triangle: Floats, values: Floats, upper: bool = False) -> Floats:
    """Return T⁻¹ values, for a matrix's lower or upper triangle. NumPy has no such solve."""
    solution, order = np.array(values, float), -1 if upper else 1
    for start in range(0, len(triangle), _PANEL)[::order]:
        panel = slice(start, start + _PANEL)
        known = slice(panel.stop, None) if upper else slice(start)
        left = solution[panel] - triangle[panel, known] @ solution[known]
        # LU has nothing to pivot in an upper triangle, and only substitutes.
        block = triangle[panel, panel][::-order, ::-order] * lower_triangle(len(left)).T
        solution[panel] = np.linalg.solve(block, left[::-order])[::-order]
    return solution


@lru_cache(maxsize=32)
def lower_triangle(length: int) -> Flags:
    """Return the mask of a square matrix's lower triangle, diagonal included."""
    return np.tri(length, dtype=bool)

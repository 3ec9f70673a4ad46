"""Products with Φ, the regressors of many rows. Φ is (m, n, rows) for m inputs of n weights."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..estimation.regression import lagged

_SCRATCH = 1 << 17  # Numbers in a temporary array: few enough to stay in the cache.


class Matrix:
    """Φ of one input, held whole; ``columns`` is (n, rows). It does what ``Lags`` does."""

    def __init__(self, columns: Floats) -> None:
        self.columns = columns

    def times(self, vectors: Floats, first: int, count: int) -> Floats:
        return self.columns[:, first : first + count].T @ vectors[0]

    def transposed_times(self, vectors: Floats, first: int) -> Floats:
        return (self.columns[:, first : first + len(vectors)] @ vectors)[None]

    def picked(self, rows: Flags) -> Floats:
        return self.columns[None, :, : len(rows)][:, :, rows]

    def blocks(self, count: int, overlap: int) -> Iterator[tuple[int, Floats]]:
        yield 0, self.columns[None, :, :count]


class Lags:
    """Φ for some rows of a buffer, never held whole. ``positions`` rise."""

    def __init__(self, series: Floats, positions: Integers, width: int) -> None:
        self._series, self._positions, self._width = series, positions, width

    def _pieces(
        self, first: int, count: int, depth: int
    ) -> Iterator[tuple[slice, Floats, Integers | slice]]:
        """Yield which of the rows, their stretch of buffer, and their places in that stretch."""
        stride = max(_SCRATCH // depth, 128) if depth else count
        for start in range(0, count, stride):
            places = self._positions[first + start : first + min(start + stride, count)]
            stretch = self._series[:, places[0] : places[-1] + self._width]
            unbroken = places[-1] - places[0] == len(places) - 1
            yield (
                slice(start, start + stride),
                stretch,
                (slice(None) if unbroken else places - places[0]),
            )

    def times(self, vectors: Floats, first: int, count: int) -> Floats:
        """Return Σᵢ Φᵢxᵢ, (count, c), for x of shape (m, n, c)."""
        modules, width, columns = vectors.shape
        result = np.empty((count, columns))
        depth = max(width, modules) if columns == 1 else modules * width
        for rows, stretch, places in self._pieces(first, count, depth):
            if columns == 1:
                # Sum over the inputs first, tap by tap; then only n series need shifting.
                by_tap = lagged(vectors[:, :, 0].T @ stretch, width)
                result[rows, 0] = by_tap.diagonal().sum(axis=1)[places]
            else:
                block = lagged(stretch, width)[:, :, places].reshape(depth, -1)
                result[rows] = block.T @ vectors.reshape(depth, columns)
        return result

    def transposed_times(self, vectors: Floats, first: int) -> Floats:
        """Return each Φᵢᵀv, (m, n, c), for v of shape (count, c)."""
        (count, columns), modules, width = vectors.shape, len(self._series), self._width
        result = np.zeros((modules, width, columns))
        depth = max(width, modules) if columns == 1 else modules * width
        for rows, stretch, places in self._pieces(first, count, depth):
            if columns == 1:
                # Shift the one vector instead of all the inputs.
                padded = np.zeros(stretch.shape[1] + width - 1)
                padded[width - 1 : stretch.shape[1]][places] = vectors[rows, 0]
                result[:, :, 0] += stretch @ lagged(padded, width)[::-1].copy().T
            else:
                block = lagged(stretch, width)[:, :, places].reshape(depth, -1)
                result += (block @ vectors[rows]).reshape(result.shape)
        return result

    def picked(self, rows: Flags) -> Floats:
        """Return the regressors of a few rows, (m, n, k)."""
        return lagged(self._series, self._width)[:, :, self._positions[: len(rows)][rows]]

    def blocks(self, count: int, overlap: int) -> Iterator[tuple[int, Floats]]:
        """Yield Φ of the first rows in pieces that overlap, each with the row that it begins at."""
        stride = max(_SCRATCH // (len(self._series) * self._width), 128)
        for start in range(0, count, stride):
            first = max(start - overlap, 0)
            length = min(start + stride, count) - first
            ((_, stretch, places),) = self._pieces(first, length, 0)
            yield first, lagged(stretch, self._width)[:, :, places]


class Joined:
    """One input's Φ with further columns beside it. It does what ``Lags`` does."""

    def __init__(self, own: Lags | Matrix, further: Floats) -> None:
        self._own, self._further, self._count = own, Matrix(further), len(further)

    def times(self, vectors: Floats, first: int, count: int) -> Floats:
        own, further = np.split(vectors, [-self._count], axis=1)
        return self._own.times(own, first, count) + self._further.times(further, first, count)

    def transposed_times(self, vectors: Floats, first: int) -> Floats:
        parts = [each.transposed_times(vectors, first) for each in (self._own, self._further)]
        return np.concatenate(parts, axis=1)

    def picked(self, rows: Flags) -> Floats:
        return np.concatenate([self._own.picked(rows), self._further.picked(rows)], axis=1)

    def blocks(self, count: int, overlap: int) -> Iterator[tuple[int, Floats]]:
        for first, block in self._own.blocks(count, overlap):
            further = self._further.columns[None, :, first : first + block.shape[2]]
            yield first, np.concatenate([block, further], axis=1)


AnyRows: TypeAlias = "Lags | Matrix | Joined"

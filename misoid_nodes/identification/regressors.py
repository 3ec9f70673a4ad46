"""Products with a matrix of regressors Φ, which for a long record is never held whole.

Φ is stored transposed, (k, N), for k weights and N rows. Weights are (k, c), for c right-hand
sides, and values for the rows are (c, N).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, partial, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Flags, Floats, Integers, fast_size, ratio, transposed
from ..estimation.regression import lagged
from .responses import correlation_time
from .settings import MOST_OVERLAP

_SCRATCH = 1 << 17  # Numbers in a temporary array: few enough to stay in the cache.
# Much of a real residual is the model's own error. So a whitener takes at least this share of the
# residual's power to be white, and never plays slow movements down by more than its inverse.
_FLOOR = 3e-3
# Friction is a static curve only while the plant holds a level. A whitener would judge the curve by
# the transients alone, and make the simulated base's dead band a sixth too narrow.
_FLOOR_OF_CURVES = 2.0
_FLOOR_IN_LOOPS = 1e-4  # Whatever colour is left there biases the direct method.
WHITE = np.ones(1)
"""The whitener that changes nothing."""


def row_weights(used: Flags, memory: float) -> Floats:
    """Return each row's weight: 0 if unused, and falling with age under a ``memory`` in samples."""
    if not memory:
        return used.astype(float)
    return used * np.exp(np.arange(1 - len(used), 1) / memory)


class Weighting:
    """W = LᵀDL, for a whitener L, a polynomial in the previous rows, and the rows' weights D.

    Arrays hold consecutive rows along their last axis, from the row ``first``. A piece that is not
    the first begins with the last ``overlap`` rows of the one before.
    """

    def __init__(self, weights: Floats, whitener: Floats = WHITE) -> None:
        self.weights, self.whitener, self.overlap = weights, whitener, len(whitener) - 1
        self.used = weights > 0
        # A row that lacks its predecessors counts as it would without them.
        known = np.convolve(self.used, np.ones(len(whitener), np.uint8))[: len(weights)]
        self._lone = known < len(whitener)

    def __len__(self) -> int:
        return len(self.weights)

    def pieces(self, length: int) -> Iterator[slice]:
        """Yield the rows in pieces of about this length, with their overlap."""
        for start in range(0, len(self), length):
            yield slice(max(start - self.overlap, 0), min(start + length, len(self)))

    def _roots(self, rows: slice) -> Floats:
        roots = np.sqrt(self.weights[rows])
        roots[self._lone[rows]] /= self.whitener[0]
        return roots

    def whitened(self, values: Floats, first: int = 0) -> Floats:
        """Return √D L times centred values. It is 0 in the overlap, so that pieces add up."""
        rows = slice(first, first + values.shape[-1])
        if self.overlap:
            values = _filtered(values * self.used[rows], self.whitener)
            values[..., : self.overlap if first else 0] = 0.0
        return values * self._roots(rows)

    def unwhitened(self, whitened: Floats, first: int = 0) -> Floats:
        """Return Lᵀ√D times some values, which is the transpose of ``whitened``."""
        rows = slice(first, first + whitened.shape[-1])
        values = whitened * self._roots(rows)
        if not self.overlap:
            return values
        values[..., : self.overlap if first else 0] = 0.0
        return _filtered(values[..., ::-1], self.whitener)[..., ::-1] * self.used[rows]

    @property
    def shares(self) -> Floats:
        """The rows' shares in the mean about which W sees least, which is W1 / 1ᵀW1."""
        shares = self.unwhitened(self.whitened(np.ones(len(self))))
        return shares / shares.sum()

    @cached_property
    def is_even(self) -> bool:
        """Whether every row counts once, or not at all."""
        return not self.overlap and bool((self.weights == self.used).all())

    @cached_property
    def effective_rows(self) -> float:
        """The number of equally weighted rows that these are worth."""
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    def variance(self, residual: Floats) -> float:
        """Return the variance that white noise would need to mislead as much as a residual."""
        left = self.whitened(residual)[self.used]
        return float(np.mean(left**2) * correlation_time(left))


def _filtered(values: Floats, polynomial: Floats) -> Floats:
    rows = values.reshape(-1, values.shape[-1])
    filtered = [np.convolve(row, polynomial)[: len(row)] for row in rows]
    return np.reshape(filtered, values.shape)


def whitener_for(residual: Floats, curved: bool = False, direct: bool = False) -> Floats:
    """Return a residual's autoregression, of the order that BIC prefers, at equal variance.

    It is far milder if some input is ``curved``, unless the ``direct`` method depends on it.
    """
    most = min(MOST_OVERLAP, len(residual) // 10)
    # A large transient at the start would pass for slow noise, so it is cut to three deviations.
    centred = residual - np.median(residual)
    limit = 3 * np.quantile(np.abs(centred), 0.8) / 1.28 or np.inf
    centred = np.clip(centred, -limit, limit)
    block = lagged(centred - centred.mean(), most + 1).copy()
    gram = block @ block.T
    floor = _FLOOR_IN_LOOPS if direct else _FLOOR_OF_CURVES if curved else _FLOOR
    gram = ratio(gram, gram[0, 0]) + floor * np.eye(most + 1)
    candidates = []
    for size in range(1, most + 2):
        polynomial = np.linalg.solve(gram[:size, :size], np.eye(size)[0])
        cost = size * np.log(len(residual)) - len(residual) * np.log(polynomial[0])
        candidates.append((cost, size, polynomial / np.sqrt(polynomial[0])))
    _, size, polynomial = min(candidates)
    return polynomial if size > 1 else WHITE


class Regressors(ABC):
    """Φ for ``size`` weights. A kind need only give a block, and may have quicker products."""

    size: int
    stride = 15 * 1024
    """The rows in a block. With a response's history, they make a transform of a power of two."""

    @abstractmethod
    def block(self, rows: slice) -> Floats:
        """Return the regressors of some rows, (k, L)."""

    def _pieces(self, first: int, count: int) -> Iterator[slice]:
        for start in range(first, first + count, self.stride):
            yield slice(start, min(start + self.stride, first + count))

    def _times(self, weights: Floats, rows: slice) -> Floats:
        return weights.T @ self.block(rows)

    def _transposed_times(self, values: Floats, rows: slice) -> Floats:
        return self.block(rows) @ values.T

    def times(self, weights: Floats, count: int) -> Floats:
        """Return Φθ for the first rows."""
        return np.hstack([self._times(weights, rows) for rows in self._pieces(0, count)])

    def transposed_times(self, values: Floats, first: int = 0) -> Floats:
        """Return Φᵀv, for the values of the rows from ``first`` on."""
        total = np.zeros((self.size, len(values)))
        for rows in self._pieces(first, values.shape[1]):
            total += self._transposed_times(values[:, rows.start - first : rows.stop - first], rows)
        return total

    def picked(self, chosen: Flags) -> Floats:
        """Return the regressors of a few rows."""
        pieces = (rows for rows in self._pieces(0, len(chosen)) if chosen[rows].any())
        return np.hstack([self.block(rows)[:, chosen[rows]] for rows in pieces])

    def mean(self, weighting: Weighting) -> Floats:
        """Return the mean regressor under a weighting, (k,)."""
        return self.transposed_times(weighting.shares[None])[:, 0]

    def gram(self, weighting: Weighting, mean: Floats, blocks: int = 1) -> Floats:
        """Return ΦᵀWΦ about a mean regressor, or as many equal blocks of its diagonal."""
        total = np.zeros((blocks, self.size // blocks, self.size // blocks))
        for rows in weighting.pieces(self.stride):
            whitened = weighting.whitened(self.block(rows) - mean[:, None], rows.start)
            whitened = whitened.reshape(*total.shape[:2], -1)
            total += whitened @ transposed(whitened)
        return total


class Matrix(Regressors):
    """Regressors that are held whole. They are 0 in any further rows."""

    stride = 1 << 15

    def __init__(self, columns: Floats) -> None:
        self._columns, self.size = columns, len(columns)

    def block(self, rows: slice) -> Floats:
        block = self._columns[:, rows]
        lacking = rows.stop - rows.start - block.shape[1]
        return np.pad(block, ((0, 0), (0, lacking))) if lacking else block


class Joined(Regressors):
    """Several kinds of regressors, side by side."""

    def __init__(self, parts: Sequence[Regressors]) -> None:
        self._parts, self._edges = parts, np.cumsum([part.size for part in parts])
        self.size = int(self._edges[-1])

    def block(self, rows: slice) -> Floats:
        return np.vstack([part.block(rows) for part in self._parts])

    def times(self, weights: Floats, count: int) -> Floats:
        pairs = zip(self._parts, np.split(weights, self._edges[:-1]), strict=True)
        return reduce(np.add, (part.times(own, count) for part, own in pairs))

    def transposed_times(self, values: Floats, first: int = 0) -> Floats:
        return np.vstack([part.transposed_times(values, first) for part in self._parts])


def joined(parts: Sequence[Regressors]) -> Regressors:
    """Return regressors side by side. A single kind keeps its quicker products."""
    return Joined(parts) if len(parts) > 1 else parts[0]


class Mixed(Regressors):
    """Linear combinations of other regressors: ``mixing`` times those."""

    def __init__(self, mixing: Floats, inner: Regressors) -> None:
        self._mixing, self._inner, self.size = mixing, inner, len(mixing)

    def block(self, rows: slice) -> Floats:
        return self._mixing @ self._inner.block(rows)

    def times(self, weights: Floats, count: int) -> Floats:
        return self._inner.times(self._mixing.T @ weights, count)

    def transposed_times(self, values: Floats, first: int = 0) -> Floats:
        return self._mixing @ self._inner.transposed_times(values, first)


class Filtered(Regressors):
    """One signal through several responses, or several signals through one.

    Args:
        signals: Returns some samples of the signals, (a, L).
        responses: (b, taps), where a or b is 1.
        newest: Where each row's own sample lies. A response's length comes before the first.
    """

    def __init__(
        self, signals: Callable[[slice], Floats], responses: Floats, newest: Integers
    ) -> None:
        self._signals, self._newest, self._taps = signals, newest, responses.shape[1]
        self._responses = lru_cache(2)(partial(np.fft.rfft, np.ascontiguousarray(responses)))
        self.size = len(responses) * len(signals(slice(1)))

    def _spectra(self, rows: slice) -> tuple[Floats, int, Integers]:
        """Return the transforms of some rows' regressors, their length, and the rows' places."""
        newest = self._newest[rows]
        first = newest[0] - self._taps + 1
        length = fast_size(int(newest[-1] - first) + 2)
        signals = np.fft.rfft(self._signals(slice(first, newest[-1] + 1)), length)
        return signals * self._responses(length), length, newest - first

    def block(self, rows: slice) -> Floats:
        spectra, length, places = self._spectra(rows)
        return np.fft.irfft(spectra, length).take(places, axis=1)

    def _times(self, weights: Floats, rows: slice) -> Floats:
        spectra, length, places = self._spectra(rows)
        return np.fft.irfft(weights.T @ spectra, length).take(places, axis=1)

    def _transposed_times(self, values: Floats, rows: slice) -> Floats:
        spectra, length, places = self._spectra(rows)
        placed = np.fft.rfft([np.bincount(places, column, length) for column in values])
        placed[:, 1 : (length + 1) // 2] *= 2  # Parseval's sum has these frequencies twice.
        return spectra.view(float) @ placed.view(float).T / length


class Lags(Regressors):
    """The last ``width`` samples of each of m signals. A row's oldest lies at its position."""

    def __init__(self, series: Floats, positions: Integers, width: int) -> None:
        self._series, self._positions, self._width = series, positions, width
        self.size = len(series) * width
        self.stride = max(_SCRATCH // max(len(series), width), 128)

    def _segment(self, rows: slice) -> tuple[Floats, Integers]:
        """Return the samples that some rows rest on, and the rows' positions in those."""
        positions = self._positions[rows]
        segment = self._series[:, positions[0] : positions[-1] + self._width]
        return segment, positions - positions[0]

    def block(self, rows: slice) -> Floats:
        segment, places = self._segment(rows)
        unbroken = (np.diff(places) == 1).all()
        lags = lagged(segment, self._width)[:, :, slice(None) if unbroken else places]
        return lags.reshape(self.size, -1)

    def _times(self, weights: Floats, rows: slice) -> Floats:
        if weights.shape[1] > 1:
            return super()._times(weights, rows)
        # Sum over the signals first, lag by lag; then only ``width`` series need shifting.
        segment, places = self._segment(rows)
        by_lag = lagged(weights.reshape(-1, self._width).T @ segment, self._width)
        return by_lag.diagonal().sum(axis=1)[None, places]

    def _transposed_times(self, values: Floats, rows: slice) -> Floats:
        if len(values) > len(self._series):
            return super()._transposed_times(values, rows)
        # Shift the few columns, instead of all the signals.
        segment, places = self._segment(rows)
        length = segment.shape[1] + self._width - 1
        placed = np.array([np.bincount(places + self._width - 1, e, length) for e in values])
        shifted = lagged(placed, self._width)[:, ::-1].swapaxes(0, 1)
        return (segment @ shifted.reshape(-1, segment.shape[1]).T).reshape(self.size, -1)

    def gram(self, weighting: Weighting, mean: Floats, blocks: int = 1) -> Floats:
        """Lags are shifts of one signal, so the matrix needs only their correlations.

        An entry equals that of the two lags before, but for the rows that begin and end a run.
        """
        positions, width = self._positions[: len(weighting)][weighting.used], self._width
        breaks = np.flatnonzero(np.diff(positions) != 1)
        if not weighting.is_even or len(breaks) > len(positions) / 8 or self._has_spike(positions):
            return super().gram(weighting, mean, blocks)
        signals, levels = len(self._series) // blocks, mean[::width, None]
        gram = np.empty((blocks, signals, width, signals, width))
        gram[:, :, 0] = self._correlations(weighting, levels, blocks)
        gram[..., 0] = gram[:, :, 0].transpose(0, 2, 3, 1)
        entering, leaving = (
            lagged(self._series, width)[:, :, positions[ends]] - levels[:, :, None]
            for ends in (np.append(0, breaks + 1), np.append(breaks, -1))
        )
        edges = np.concatenate([entering[:, 1:], leaving[:, :-1]], axis=2)
        edges = edges.reshape(blocks, signals * (width - 1), edges.shape[2])
        change = (edges * np.repeat([1, -1], len(breaks) + 1)) @ transposed(edges)
        change = change.reshape(blocks, signals, width - 1, signals, width - 1)
        for lag in range(1, width):
            gram[:, :, lag, :, 1:] = gram[:, :, lag - 1, :, :-1] + change[:, :, lag - 1]
        offsets = (mean.reshape(-1, width) - levels).reshape(blocks, -1, 1)
        matrices = gram.reshape(blocks, signals * width, -1)
        matrices -= len(positions) * offsets * transposed(offsets)
        return matrices

    def _has_spike(self, positions: Integers) -> bool:
        """Return whether a sample outside these rows is so large that its rounding would show."""
        usual = self._series[:, positions[:: len(positions) // 1024 + 1] + self._width - 1]
        most = np.maximum(self._series.max(axis=1), -self._series.min(axis=1))
        return bool((most > 1e4 * np.abs(usual).max(axis=1)).any())

    def _correlations(self, weighting: Weighting, levels: Floats, blocks: int) -> Floats:
        """Return Σₜ w(t) xᵢ(t) xⱼ(t − lag) by overlap-save; (blocks, i, j, lag)."""
        width, size = self._width, fast_size(max(6 * self._width, 32))
        hop, total = size - width + 1, np.zeros(1, complex)
        for rows in weighting.pieces(4 * self.stride):
            segment, places = self._segment(rows)
            length = -(-(places[-1] + 1) // hop) * hop
            centred = np.pad(segment - levels, ((0, 0), (0, length - places[-1] - 1)))
            weighted = centred[:, width - 1 :] * np.bincount(
                places, weighting.weights[rows], length
            )
            newest, history = (
                np.ascontiguousarray(np.fft.rfft(each, size).transpose(2, 0, 1))
                for each in (
                    weighted.reshape(len(levels), -1, hop),
                    sliding_window_view(centred, size, 1)[:, ::hop],
                )
            )
            shape = (-1, len(levels) // blocks, length // hop)
            total = total + newest.conj().reshape(shape) @ transposed(history.reshape(shape))
        by_lag = np.fft.irfft(total.reshape(-1, blocks, *total.shape[1:]), size, axis=0)
        return np.moveaxis(by_lag[width - 1 :: -1], 0, -1)

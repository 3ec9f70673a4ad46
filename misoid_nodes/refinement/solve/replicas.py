"""The made-up residuals whose solutions scatter as the real one does."""

from __future__ import annotations

import numpy as np

from ...estimation.arrays import Floats, ratio
from ..messages import PROBES, REPLICAS
from .solution import Solution


class Replicas:
    """A replica's data is the whitened residual with its sign flipped at random in blocks.

    That keeps the colour and the changing level of the noise, without a model of either.

    But a knee may rest on a few moments, and the fit then takes up whatever was wrong in them.
    That leaves no residual there to flip. So if some input is ``bent`` by a curve, each replica
    also gets the residual of another time, which shows what could have gone wrong.
    """

    def __init__(self, solution: Solution, count: int, seed: int, bent: bool) -> None:
        used = solution.weights > 0
        residual = np.where(used, solution.residual, 0.0)
        residual *= solution.noise * ratio(1.0, _weighted_rms(residual, solution.weights))
        self._residual = solution.weighting.whitened(residual)
        self._length = _block_length(self._residual, solution.samples)
        self._signs = _balanced_signs(len(residual) // self._length + 1, seed)[:, :count]
        self._bent = bent
        if bent:
            self._lent = self._residual[used]
            self._shifts = np.arange(1, count + 1)[:, None] * len(self._lent) // (count + 1)
            self._sizes = np.sqrt(solution.weights / solution.weights[used].mean())
        self.blocks = solution.samples / self._length
        """How many of them count."""

    def __call__(self, rows: slice) -> Floats:
        """Return some rows of the probes' data, which is 0, and of the replicas'; (c, rows)."""
        index = np.arange(rows.start, rows.stop)
        data = self._residual[rows] * self._signs[index // self._length].T
        if self._bent:
            data += self._sizes[rows] * self._lent.take(index + self._shifts, mode="wrap")
        return np.pad(data, ((PROBES, 0), (0, 0)))


def _balanced_signs(blocks: int, seed: int) -> Floats:
    """Return random signs, (blocks, REPLICAS), whose rows are orthogonal within any REPLICAS.

    These are rows of a Hadamard matrix. Independent signs would add noise of their own.
    """
    hadamard: Floats = np.ones((1, 1))
    while len(hadamard) < REPLICAS:
        hadamard = np.kron(hadamard, [[1, 1], [1, -1]])
    flips = np.random.default_rng(seed).choice([-1.0, 1.0], (blocks, 1))
    return flips * hadamard[np.arange(blocks) % REPLICAS]


def _weighted_rms(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(weights @ values**2 / weights.sum()))


def _block_length(residual: Floats, samples: float) -> int:
    """Return a length well above the residual's correlation time, that leaves enough blocks."""
    recent = residual[-65536:]
    spectrum = np.abs(np.fft.rfft(recent, 2 * len(recent))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(recent)]
    correlation_time = int(np.argmax(np.append(covariance, 0.0) <= covariance[0] / np.e))
    return int(max(min(max(10 * correlation_time, np.sqrt(samples)), samples / 20), 1))

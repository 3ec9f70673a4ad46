"""One input beside the residual: where a participant tries out responses by itself.

The residual and an input's own contribution add up to what y would be if the other inputs were
still. So with the residual in hand, an input's questions about its own response are local.
"""

from __future__ import annotations

import numpy as np

from ...estimation.arrays import Floats, fast_size, ratio, through_spectrum, usual_step
from ..settings import SIGNIFICANT

KNEES = (0.08, 0.25, 0.4, 0.6, 0.75, 0.92)
"""The quantiles of an input at which bends are tried."""
LONGEST = 8192
"""Samples that are ample. Of more, a view has the stretch in which the input moves most."""


class View:
    """The rows of one input, weighted and centred.

    Args:
        signal: The input, as on the tape.
        residual: Aligned with it.
        weights: Aligned with it; 0 where there is no row.
        reach: The longest response that will be tried.
    """

    def __init__(self, signal: Floats, residual: Floats, weights: Floats, reach: int) -> None:
        start = int(np.argmax(weights > 0))
        end = len(weights) - int(np.argmax(weights[::-1] > 0))
        if end - start > LONGEST:
            start = _busiest(signal, weights)
            end = start + LONGEST
        rows = start + np.flatnonzero(weights[start:end])
        first = rows[0] - (reach - 1)
        self.span = slice(max(first, 0), rows[-1] + 1)
        """The samples that it sees."""
        self._padding = max(-first, 0)
        self.signal = self.along(signal)
        self.rows = rows - first
        """Where each row lies in ``signal``."""
        self._roots, self._shares = np.sqrt(weights[rows]), weights[rows] / weights[rows].sum()
        self._size = fast_size(len(self.signal))
        self._spectrum = np.fft.rfft(self.signal, self._size)
        self._breaks = np.flatnonzero(np.diff(rows) > usual_step(rows))
        self.residual = self.centred(residual[rows])

    def __len__(self) -> int:
        return len(self.rows)

    def along(self, values: Floats) -> Floats:
        """Return values that are aligned with the tape, aligned with ``signal``."""
        return np.pad(values[self.span], (self._padding, 0), mode="edge")

    def centred(self, values: Floats) -> Floats:
        """Return values for the rows, (..., rows), about their mean and weighted."""
        result = values - (values @ self._shares)[..., None]
        result *= self._roots
        return result

    def filtered(self, responses: Floats, signals: Floats | None = None) -> Floats:
        """Return the input, or other signals, through responses (..., taps), at every sample."""
        spectra = self._spectrum if signals is None else np.fft.rfft(signals, self._size)
        return through_spectrum(responses, spectra, self._size)

    def through(self, responses: Floats, signals: Floats | None = None) -> Floats:
        """Return the same for the rows, centred; (..., rows)."""
        return self.centred(self._on_rows(self.filtered(responses, signals)))

    def _on_rows(self, values: Floats) -> Floats:
        first, last = self.rows[0], self.rows[-1]
        unbroken = last - first == len(self) - 1
        return values[..., first : last + 1] if unbroken else values[..., self.rows]

    def explained(self, target: Floats, responses: Floats, latest: int) -> Floats:
        """Return the sum of squares that each response explains at each dead time to the latest."""
        filtered = self.filtered(responses, self.signal - self.signal[self.rows].mean())
        spectra, weights = np.fft.rfft(filtered).conj(), self._roots**2

        def products(values: Floats, spectra: Floats) -> Floats:
            spectrum = np.fft.rfft(self.scattered(values), self._size)
            return np.fft.irfft(spectrum * spectra, self._size)[:, : latest + 1]

        energies = products(weights, np.fft.rfft(filtered**2).conj())
        rounding = 1e-9 * energies.max(axis=1, keepdims=True)
        energies -= products(weights, spectra) ** 2 / weights.sum()
        weighted = target * self._roots
        moments = products(weighted - self._shares * weighted.sum(), spectra)
        return ratio(moments**2, energies + rounding)

    def whitened(self, values: Floats, pole: float) -> Floats:
        """Return values for the rows less ``pole`` times those of the row before."""
        result = -pole * values[..., :-1]
        result += values[..., 1:]
        result[..., self._breaks] = 0.0
        return result

    def scattered(self, values: Floats) -> Floats:
        """Return values for the rows at their places in ``signal``, and 0 elsewhere."""
        result = np.zeros(len(self.signal))
        result[self.rows] = values
        return result


def _busiest(signal: Floats, weights: Floats) -> int:
    """Return the row from which on the input moves most, for ``LONGEST`` samples."""
    movement = np.diff(signal, prepend=signal[0])
    np.abs(movement, out=movement)
    movement *= weights
    np.cumsum(movement, out=movement)
    ahead = np.append(movement[LONGEST - 1 :], np.full(LONGEST - 1, movement[-1]))
    ahead -= movement
    ahead[weights == 0] = -1.0
    return int(ahead.argmax())


def regress(columns: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Return the least-squares weights of some columns, (k, rows), and what they leave."""
    gram = columns @ columns.T
    scales = ratio(1.0, np.sqrt(gram.diagonal()))
    moments = scales * (columns @ target)
    weights = scales * np.linalg.lstsq(gram * np.outer(scales, scales), moments, rcond=1e-13)[0]
    return weights, target - weights @ columns


def clearly_explained(fitted: Floats, left: Floats, freedom: int) -> bool:
    """Return whether a fit of the residual with this many columns is more than chance."""
    size = 1 << (2 * len(left) - 1).bit_length()
    overlap = np.abs(np.fft.rfft(fitted, size) * np.fft.rfft(left, size)) ** 2
    # Coloured noise fakes a fit where the two spectra overlap; noise in bursts, where it strikes.
    coloured = 2 * overlap.sum() / size / len(left)
    bursts = np.sum((fitted * left) ** 2)
    return bool((fitted @ fitted) ** 2 > (2 * freedom + SIGNIFICANT**2) * max(coloured, bursts))

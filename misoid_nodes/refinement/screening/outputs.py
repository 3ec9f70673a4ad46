"""Finding wild readings. ``inputs`` says what the inputs have to add."""

from __future__ import annotations

import numpy as np

from ...estimation.arrays import Flags, Floats, Integers, runs
from ..data.outputs import Fault
from ..settings import WILD

_NEIGHBOURS = 10
_BUSIEST = 50


def wild_readings(output: Floats, residual: Floats) -> Flags:
    """Return which of the samples are wild. Up to 3% of them can be.

    Real residuals have heavy tails that are no fault of the sensor. So a wild one must stand out
    from the record as a whole, from the moments when the prediction moves most (where a linear
    model errs most), and from its neighbours (or the plant has changed).
    """
    if len(residual) < 2 * _NEIGHBOURS:
        return np.zeros(len(residual), bool)
    busiest, rounding = _busiest(output, residual), 1e-9 * np.median(np.abs(output))
    size = np.abs(residual - np.median(residual))
    # Each divisor is that quantile of |N(0, 1)|.
    scale = max(np.quantile(size, 0.97) / 2.17, rounding)
    if len(busiest):
        scale = max(scale, np.quantile(size[busiest], 0.75) / 1.15)
    wild = size > WILD * scale
    suspects = np.flatnonzero(wild)
    if len(suspects):
        padded = np.pad(size, _NEIGHBOURS, mode="reflect")
        around = padded[suspects[:, None] + np.arange(2 * _NEIGHBOURS + 1)]
        wild[suspects] = size[suspects] > WILD * np.median(around, axis=1) / 0.674
    return wild


def _busiest(output: Floats, residual: Floats) -> Integers:
    """Return the samples at which the prediction moves most; none if it is still."""
    movement = np.abs(np.diff(output - residual))
    if len(movement) <= _BUSIEST or not movement.any():
        return np.empty(0, int)
    return 1 + np.argpartition(movement, -_BUSIEST)[-_BUSIEST:]


def first_faults(output: Floats, held: Flags, suspects: Flags, doubted: Flags) -> Integers:
    """Return the rows to leave out of the first fit. Screening may take any of them back."""
    faults = np.zeros(len(held), np.uint8)
    readings = output[held]
    faults[held] = np.where(wild_readings(readings, readings), Fault.OUTPUT, Fault.NONE)
    if suspects[held].mean() < 0.05:  # More than that is a change in the plant.
        faults[suspects & held] = Fault.OUTPUT
    if doubted[held].mean() < 0.5:  # The other rows must be enough to judge these by.
        faults[doubted & held] = Fault.INPUT
    return faults


def credible(residual: Floats, explained: Flags) -> Flags:
    """Return the rows that an input explains, but for any that is wild even among those."""
    if not explained.any():
        return explained
    size = np.abs(residual)
    return explained & (size <= WILD * np.median(size[explained]))


def unmoved(output: Floats, residual: Floats, rows: Flags, others: Flags) -> Flags:
    """Return those runs of ``rows`` in which y is as in ``others``, or tiny beside the residual.

    Where y makes an excursion too, the input has really moved, however badly it was predicted.
    """
    found = np.zeros(len(rows), bool)
    if rows.any():
        deviation = output - output[others].mean()
        for run in runs(rows):
            moved, missed = (np.sqrt(np.mean(each[run] ** 2)) for each in (deviation, residual))
            found[run] = moved <= max(2 * deviation[others].std(), missed / 5)
    return found

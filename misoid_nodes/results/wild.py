"""Readings that no model could predict, and that no score or plot should be ruled by."""

from __future__ import annotations

import numpy as np

from ..estimation.arrays import Flags, Floats
from ..models.responses import bridged
from ..refinement.screening.outputs import wild_readings

_NEAR = np.arange(-3, 4)  # Samples within which a model may mistime a movement.


def without_wild(measured: Floats, predicted: Floats) -> tuple[Floats, Flags]:
    """Return the output with gaps for its wild readings, which no model predicts; and those."""
    known = np.isfinite(measured - predicted)
    wild = np.zeros(len(measured), bool)
    wild[known] = wild_readings(measured[known], (measured - predicted)[known])
    # Where the inputs move the output by as much, the error may be the model's.
    rows = np.flatnonzero(wild)
    around = bridged(predicted)[np.clip(rows[:, None] + _NEAR, 0, len(wild) - 1)]
    wild[rows] = np.abs(measured - predicted)[rows] > 2 * np.ptp(around, axis=1)
    return np.where(wild, np.nan, measured), wild

"""A model's output over a recording, for scoring and drawing it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..estimation.arrays import Floats, convolved
from ..estimation.regression import response
from ..models.responses import bridged
from .model import InputModel, Model

_UNKNOWN = 0.05  # The share of an automatic response that may rest on unknown input.


def contribution(model: InputModel, signal: Floats) -> Floats:
    """Return one input's part of the output, with NaN where it cannot be known.

    An automatic response has a long, faint tail. A gap that only the tail reaches is bridged here,
    where ``Model.predict`` would give NaN.
    """
    if not model.automatic:
        return response(signal, model.coefficients, model.delay)
    taps = np.pad(model.coefficients, (model.delay, 0))[:, None]
    padded = np.pad(signal, (len(taps), 0), constant_values=np.nan)
    known = bridged(padded)
    part = convolved(known - known[0], taps)[len(taps) :, 0] + known[0] * taps.sum()
    unknown = convolved(np.isnan(padded).astype(float), np.abs(taps))[len(taps) :, 0]
    # The start of a short record of a slow plant is unknown for long, but is all that there is.
    most = max(_UNKNOWN * np.abs(taps).sum(), np.median(unknown)) + 1e-12
    return np.where((unknown > most) | np.isnan(signal), np.nan, part)


def simulated(model: Model, signals: Sequence[Floats]) -> Floats:
    """Return the output, given the inputs in the model's order."""
    total = np.full(len(signals[0]), model.offset)
    for each, signal in zip(model.inputs.values(), signals, strict=True):
        total += contribution(each, signal)
    return total

"""Noticing a closed loop from an input and the output alone.

A controller is a linear law from y to the input, which holds at nearly every sample and fails only
where the setpoint moves. A plain regression is swamped by those moments, and a robust one is not.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, lag_one, ratio, regress
from .outliers import robust_std
from .responses import impulse_response

_LAGS = 8  # Of y in the law. The input's own past has twice as many.
_FEWEST, _ENOUGH, _MOST = 50, 100, 2048  # Rows. Too few show only a law that is exact.
_BUSY = 0.7  # The share of the samples in which a controller changes the input.
_BETTER = 0.85  # Of the error in predicting the input from its own past: what y must bring it to.
_CHANCE = 4.0  # Over the root of the rows: how far under 1 that share can fall by chance.
_EXACT = 0.1  # The same share, and over all rows, under which the law is all that moves the input.
_ROUNDED = 0.02  # The same, as far as rounding or taking means accounts for it.
_ROUGH = -0.2  # The correlation of successive changes, as of a sensor's noise through a derivative.
_WHITE = 0.1  # The correlation from one sample to the next under which an input is white noise.
_FORETOLD = 12.0  # The chi-square of so many lags that chance reaches once in 7 tries.
_NO_INTEGRAL = 1e-3  # Of p, in each sample.
_RIDGE = 1e-3
_HORIZON = 64  # Samples.
_ITERATIONS = 20


class Feedback(IntEnum):
    """What the output does to an input."""

    TIED = -1
    """The two are linked within a sample, as a plant with a direct term links them too."""
    NONE = 0
    LOOP = 1
    """A controller sets it, and a setpoint moves it too."""
    CONTROLLER_ONLY = 2
    """Nothing else moves it, so the record shows u = −C y, and nothing of the plant."""


class Law(NamedTuple):
    """Under ``CONTROLLER_ONLY``, u = −p y − i Σ y, where the sum is over the earlier samples."""

    feedback: Feedback = Feedback.NONE
    p: float = 0.0
    i: float = 0.0
    earliest: int = 0
    """The plant's first lag that can be learned: 1 if lag 0 shows more of the controller."""


def keeps_moving(signal: Floats) -> bool:
    """Return whether an input moves as under a controller: all the time, and not at random."""
    if len(signal) < _FEWEST or abs(lag_one(signal - signal.mean())) < _WHITE:
        return False
    return bool(_moves(signal).sum() >= _FEWEST)


def _moves(signal: Floats) -> Floats:
    """Return the changes that follow many others. Steps, or a limit, have none such."""
    changes = np.diff(signal, prepend=signal[:1]) != 0
    recent = np.convolve(changes, np.ones(2 * _LAGS, int))[: len(signal)]
    return changes & (recent >= _BUSY * 2 * _LAGS)


def find_law(signal: Floats, output: Floats, integrates: bool = False) -> Law | None:
    """Return how an input follows from y, or None if too few samples tell. NaN marks y's gaps."""
    gaps = np.cumsum(np.isnan(output))
    rows = np.flatnonzero(_moves(signal)[2 * _LAGS + 1 :]) + 2 * _LAGS + 1
    rows = rows[gaps[rows] == gaps[rows - 2 * _LAGS - 1]]
    if len(rows) < _FEWEST:
        return None
    places = rows[:: len(rows) // _MOST + 1] - np.arange(2 * _LAGS + 1)[:, None]
    inputs, outputs = (e - e[0].mean() for e in (signal[places], output[places[: _LAGS + 1]]))
    change, own = inputs[0] - inputs[1], np.vstack([inputs[1:], np.ones(places.shape[1])])
    columns, clearly = np.vstack([outputs, own]), min(_BETTER, 1 - _CHANCE / np.sqrt(len(change)))
    alone = _robust_fit(own, change, np.ones(len(change)))
    law = _robust_fit(columns, change, alone.trust)
    if law.usual_error >= clearly * alone.usual_error:
        return Law()
    # What the law leaves is the setpoint's doing. It builds up through the law's poles.
    zeros, poles = law.weights[: _LAGS + 1], np.append(1.0, -law.weights[_LAGS + 1 : -1])
    poles[1] -= 1
    left = (np.convolve(signal, poles)[rows] - np.convolve(output, zeros)[rows]).std()
    built_up = left * np.linalg.norm(impulse_response(np.ones(1), poles, _HORIZON))
    # A controller repeats a value only by rounding, which would show in what its law leaves.
    inexact, repeats = left / alone.errors.std(), np.mean(inputs[1:] == inputs[:-1])
    if inexact < _EXACT and built_up < _EXACT * inputs[0].std() and repeats < _EXACT + 2 * inexact:
        weights = regress(np.vstack([outputs[:4], own[-1]]), change)[0][:-1]
        p, i = float(weights @ np.arange(-1, 3)), -float(weights.sum())
        # A PD's inverse is a lag. It is one if the input is smooth, and over rounding is left.
        is_lag = abs(weights[0]) > 2 * abs(p) and lag_one(np.diff(signal)) > _ROUGH
        if not (is_lag and inexact > _ROUNDED):
            return Law(Feedback.CONTROLLER_ONLY, p, i if abs(i) > _NO_INTEGRAL * abs(p) else 0.0)
    # A plant's direct term, or stamps that are early, link the two as well. But a controller pushes
    # against y, and without that, what moves the input would have taken it further than it went.
    plant, pushes = (
        _direction(*_arx(inputs[1:], outputs), _HORIZON),
        _direction(zeros, poles, _LAGS),
    )
    holds_in = built_up > inputs[0].std()
    # And either the law is too exact for a sensor, or y's past foretells the input (Granger, 1969).
    roots = np.sqrt(alone.trust)
    with_y, without = (regress(e * roots, change * roots)[1].var() for e in (columns[1:], own))
    foretold = len(change) * (1 - ratio(with_y, without)) > _FORETOLD
    is_cause = law.usual_error < _EXACT * alone.errors.std() or foretold
    if integrates and foretold:  # So few lags may not show where a position goes.
        plant, holds_in = -pushes, True
    if not (pushes * plant < 0 and holds_in and is_cause and len(rows) >= _ENOUGH):
        return Law(Feedback.TIED)
    # Samples that are means give the plant a true lag 0, which must stay while it outweighs that.
    return Law(Feedback.LOOP, earliest=int(_arx(inputs, outputs)[0][0] * plant <= 0))


class _RobustFit(NamedTuple):
    weights: Floats
    errors: Floats
    usual_error: float
    trust: Floats
    """The weight that each row has come to have."""


def _robust_fit(columns: Floats, target: Floats, trust: Floats) -> _RobustFit:
    """Regress under Student's errors of four degrees of freedom, by reweighted least squares."""
    last = np.inf
    for _ in range(_ITERATIONS):
        weights = regress(columns * np.sqrt(trust), target * np.sqrt(trust))[0]
        errors = target - weights @ columns
        usual = max(robust_std(errors), 1e-3 * target.std())
        trust = 1 / (1 + ratio(errors, usual) ** 2 / 4)
        if usual > 0.97 * last:
            break
        last = usual
    return _RobustFit(weights, errors, usual, trust)


def _direction(zeros: Floats, poles: Floats, samples: int) -> float:
    """Return which way a step response goes furthest in its first samples."""
    step = impulse_response(zeros, poles, samples).cumsum()
    return float(np.sign(step[np.abs(step).argmax()]))


def _arx(inputs: Floats, outputs: Floats) -> tuple[Floats, Floats]:
    """Return B and A, given both signals' lags. A ridge keeps the law out of them."""
    columns = np.vstack([outputs[1:], inputs[:_LAGS]])
    gram = columns @ columns.T
    weights = np.linalg.solve(gram + _RIDGE * np.diag(gram.diagonal()), columns @ outputs[0])
    return weights[_LAGS:], np.append(1.0, -weights[:_LAGS])

"""What passes between refinement and the rounds: a filter to start from, and a refined one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..estimation.arrays import Floats, Integers, convolved
from ..models.ranges import Range, tallied
from .data.snapshot import Snapshot
from .screening.inputs import established
from .settings import STRETCH, WILD
from .solve.equations import Equations
from .solve.solver import Fit


class Saved(NamedTuple):
    """What a saved model says of one input. ``response`` begins at the input's delay."""

    response: Floats
    stderr: Floats | None
    noise: float
    activity: float
    known_range: Range


class Refined(NamedTuple):
    """Where the recursion restarts: θᵢ, the mean regressor (both (m, n)), and Σᵢ for σ = γ = 1."""

    coefficients: Floats
    centre: Floats
    covariance: Floats
    swing: Floats
    """The range of each input's part of y over the rows that were solved on; (m,)."""
    tallies: Floats
    """As in ``Past``, with those rows."""


def refined(snapshot: Snapshot, fit: Fit, residual: Floats) -> Refined:
    """Return what the rounds are to adopt of a solution that has left this residual."""
    equations, solution = fit.equations, fit.coefficients.solution
    basis, responses = equations.basis, equations.basis.responses
    unit_gains = responses(np.eye(solution.shape[1])[None]).sum(axis=1)
    centre = (snapshot.shift[:, None] * unit_gains + equations.measured_mean) * basis.live
    # The recursion cannot tell jitter or feedback from movement, so it leaves those alone.
    frozen = snapshot.jittering | (snapshot.instruments is not None)
    swing = np.full(len(frozen), np.inf)
    if snapshot.bounded:  # A whole recording has shown all that there is.
        rows = equations.weights > 0
        residual, information = residual[rows], equations.scatter + equations.past.stiffness
        newest, filters = snapshot.newest[rows], responses(solution)
        swing = _swings(snapshot.genuine(), filters, newest)
        # Noise that is fitted to the jitter on a level makes that level predict absurdly much.
        baselines = np.abs(np.sum(centre * solution[:, :, 0], axis=1))
        absurd = baselines > WILD * (swing + np.ptp(residual))
        absurd &= ~established(solution, information, residual.std())
        if snapshot.instruments is None:
            solved = _swings(snapshot.steady, filters, newest)
            # So does a filter whose main effect comes from what was taken for a rest.
            absurd |= swing > STRETCH * (solved + np.ptp(residual))
            swing = np.minimum(swing, solved)
        solution, frozen = solution * ~absurd[:, None, None], frozen | absurd
    covariance = equations.covariance() * ~frozen[:, None, None]
    return Refined(solution[:, :, 0], centre, covariance, swing, tallies(snapshot, equations))


def _swings(signals: Floats, filters: Floats, rows: Integers) -> Floats:
    return np.array([np.ptp(convolved(*each)[rows]) for each in zip(signals, filters, strict=True)])


def tallies(snapshot: Snapshot, equations: Equations) -> Floats:
    """Return where the inputs have been, in the past and in the equations' rows."""
    rows = snapshot.newest[: len(equations.weights)][equations.weights > 0]
    each = zip(equations.past.tallies, snapshot.genuine(), snapshot.shift, strict=True)
    return np.array([tallied(old, signal[rows] + shift) for old, signal, shift in each])

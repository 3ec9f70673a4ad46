"""What passes between refinement and the rounds: a filter to start from, and a refined one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..estimation.arrays import Floats, Integers, convolved
from ..models.basis import Bent
from ..models.curve import Curve
from ..models.ranges import Range
from .data.snapshot import Snapshot
from .screening.inputs import established
from .settings import STRETCH, WILD
from .solve.solver import Fit


class Saved(NamedTuple):
    """What a saved model says of one input. ``response`` begins at the input's delay."""

    response: Floats
    stderr: Floats | None
    noise: float
    activity: float
    known_range: Range
    curve: Curve


class Refined(NamedTuple):
    """Where the recursion restarts: θᵢ, the mean regressor (both (m, n)), and Σᵢ for σ = γ = 1."""

    coefficients: Floats
    centre: Floats
    covariance: Floats
    swing: Floats
    """The range of each input's part of y over the rows that were solved on; (m,)."""
    tallies: Floats
    """As in ``Past``, with those rows."""
    curve: Curve


def refined(snapshot: Snapshot, fit: Fit, residual: Floats) -> Refined:
    """Return what the rounds are to adopt of a solution that has left this residual."""
    equations, solution = fit.equations, fit.coefficients.solution
    basis, responses = equations.basis, equations.basis.responses
    unit_gains = responses(np.eye(solution.shape[1])[None]).sum(axis=1)
    shift = snapshot.shift
    if isinstance(basis, Bent):  # The curve may have taken a last small move since the rows did.
        given = snapshot.given[0, snapshot.newest] + shift
        shift = shift + np.average(
            snapshot.curve(given) - basis.curve(given), weights=equations.weights
        )
    centre = (shift[:, None] * unit_gains + equations.measured_mean) * basis.live
    # The recursion cannot tell jitter or feedback from movement, so it leaves those alone.
    frozen = snapshot.jittering | (snapshot.instruments is not None)
    swing = np.full(len(frozen), np.inf)
    if snapshot.bounded:  # A whole recording has shown all that there is.
        rows = equations.weights > 0
        residual, information = residual[rows], equations.scatter + equations.past.stiffness
        newest, filters = snapshot.newest[rows], responses(solution)
        swing = _swings(snapshot.bent(snapshot.genuine()), filters, newest)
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
    own = slice(basis.size if isinstance(basis, Bent) else None)  # The recursion moves no curve.
    recursion = solution[:, own, 0], centre[:, own], covariance[:, own, own]
    tallies = snapshot.tallies(equations.past.tallies, equations.weights > 0)
    return Refined(*recursion, swing, tallies, snapshot.curve)


def _swings(signals: Floats, filters: Floats, rows: Integers) -> Floats:
    return np.array([np.ptp(convolved(*each)[rows]) for each in zip(signals, filters, strict=True)])

"""What an input with ``curve: auto`` does in a refinement, and keeps from one to the next.

Two steps take turns. The fleet solves for all the filters and for small moves of all the curves
together, which sorts out inputs that move alike. Then each input finds the best curve for its
share of the output, with its filter held, which may add or drop knees.
"""

from __future__ import annotations

import math

import numpy as np

from ...estimation.arrays import Floats, ratio
from ...models.basis import Basis, Bent
from ...models.curve import STRAIGHT, Curve, mean_slope
from ...models.ranges import points_of
from ...models.responses import lasting_gain
from ..data.past import Past
from ..data.snapshot import Snapshot
from ..solve.solver import Fit
from .anchor import Anchor
from .turn import Turn

_TURNS = 10  # In one refinement.
_ROOM = 30.0  # A move's unit over its plausible size, so that a filter's prior hardly bears on it.


class Bending:
    """Follows one input. ``seed`` is for its random draws."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self.curve = STRAIGHT
        """That of the last refinement."""
        self.anchor = STRAIGHT
        """That of the past."""
        self.noise = 0.0
        """The size of white noise that would mislead as much as the last residual."""
        self._turns, self._solved = 0, STRAIGHT

    def seed(self, curve: Curve, noise: float) -> None:
        """Start from a saved model."""
        self.curve, self.anchor, self.noise = curve, curve, noise

    def begin(self, snapshot: Snapshot) -> None:
        """Start a refinement."""
        self._turns = 0
        snapshot.bend(self.curve)

    def problem(
        self, snapshot: Snapshot, basis: Basis, past: Past, start: Floats, held: bool
    ) -> tuple[Basis | Bent, Past, Floats]:
        """Return the basis, the past and the start, (1, n, 1), of the next solution.

        The arguments are the filter's, though ``start`` may be the last solution. A curve that is
        ``held`` gets no moves.
        """
        curve, size = snapshot.curve, len(basis.genuine)
        same, self._solved = curve is self._solved, curve
        weights = start[:, :size]
        if not (curve.bends or self.anchor.bends):
            return basis, past, weights
        anchor = Anchor(self.anchor, past)
        if held or not curve.bends or not weights.any():
            return basis, anchor.behind(curve), weights
        unit = float(np.linalg.norm(weights)) / _ROOM
        seen = points_of(snapshot.tallies(past.tallies, snapshot.held)[0])
        bent = Bent(basis, curve, basis.responses(weights)[0, :, 0], _moves(curve, seen) / unit)
        if not same or start.shape[1] != len(bent.genuine):
            start = np.pad(weights, ((0, 0), (0, len(bent.moves)), (0, 0)))
        return bent, anchor.in_basis(bent, weights[0, :, 0], self.noise, unit, self._seed), start

    def turn(self, snapshot: Snapshot, fit: Fit, residual: Floats, past: Past) -> tuple[bool, bool]:
        """Give the snapshot the best curve for this solution.

        Return whether that needs another solution, and whether it is of another form.
        """
        old, basis = snapshot.curve, fit.equations.basis
        # A pilot model's response has no prior, and has not been solved for.
        if basis.automatic and not basis.ridge:
            return False, False
        # After wild readings, a solution starts from no filter, behind which no curve can move.
        if old.bends and not isinstance(basis, Bent) and fit.coefficients.solution.any():
            return True, False
        if self._turns == _TURNS:
            return False, False
        self._turns += 1
        new, solved, variance = Turn(snapshot, fit, residual, Anchor(self.anchor, past)).outcome()
        self.noise = math.sqrt(variance) or self.noise
        if new is not old:
            snapshot.bend(new)
        return not solved, not new.has_form_of(old)


def _moves(curve: Curve, seen: Floats) -> Floats:
    """Return plausible moves of the knees, and of the slopes that are not 0; (t, 2k + 1).

    None of them changes the mean slope, which is the filter's to do.
    """
    points, count = seen[0], len(curve.knees)
    widths = np.abs(np.diff(curve.knees, prepend=points.min(), append=points.max()))
    sizes = np.append(np.minimum(widths[:-1], widths[1:]) / 2, curve.slopes != 0)
    moves = np.diag(sizes)[sizes > 0]
    tilts = mean_slope(moves @ curve.tangents(points), seen)
    moves[:, count:] -= np.outer(tilts, curve.slopes)
    return moves


def covariance_of(basis: Bent, response: Floats, replicas: Floats) -> Floats:
    """Return that of the curve's knees and slopes, given a solution's replicas, (n, c)."""
    step, errors = response.cumsum(), basis.responses(replicas[None])[0].cumsum(axis=0)
    lag = -1 if lasting_gain(response) else int(np.abs(step).argmax())
    # The moves were laid out behind the response that the solution started from.
    rescaled = ratio(response @ basis.response, response @ response)
    draws = rescaled * basis.moves.T @ replicas[basis.size :]
    relative = ratio(errors[lag] * step[lag], step[lag] ** 2)
    draws[len(basis.curve.knees) :] += np.outer(basis.curve.slopes, relative)
    return draws @ draws.T / draws.shape[1]

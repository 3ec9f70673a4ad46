"""One input's turn: the best curve for its share of the output, with its filter held."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats, convolved, ratio
from ...models.curve import Curve, mean_slope, ramps
from ...models.ranges import extent_of, points_of, range_of
from ...models.responses import time_to
from ..data.snapshot import Snapshot
from ..data.view import LONGEST
from ..solve.solver import Fit
from ..solve.weighting import Weighting, whitener_for
from .anchor import Anchor
from .cells import products
from .knees import Cells, best_curve, edges_for
from .merit import AMPLE, Merit

_SETTLINGS = 4  # A shorter record, in lengths of the response, cannot tell a bend from a tail.
_NEAR = 0.01  # Of the squared error. A curve that differs less from the solution needs no other.
_DRIFT = 0.02  # Of the mean slope from 1, as the input goes to other levels.


class Outcome(NamedTuple):
    """The curve to go on with. That is the snapshot's, unless another is better."""

    curve: Curve
    solved: bool = True
    """Whether the solution holds for it, having moved the last curve all but there."""
    variance: float = 0.0
    """Of what it leaves, as ``Weighting.variance`` has it; 0 if that was not worked out."""


class Turn:
    """A solution and its residual, as one input sees them."""

    def __init__(self, snapshot: Snapshot, fit: Fit, residual: Floats, anchor: Anchor) -> None:
        self._snapshot, self._equations, self._anchor = snapshot, fit.equations, anchor
        self._residual, self._used = residual, fit.equations.weights > 0
        solution, size = fit.coefficients.solution, anchor.past.mean.shape[1]
        self._weights = solution[0, :size, 0]
        response = fit.equations.basis.responses(solution)[0, :, 0]
        self._response = response[: time_to(response, 0.9999) + 1]
        moves = solution * (np.arange(solution.shape[1]) >= size)[:, None]
        self._misfit = residual + fit.equations.rows.times(moves, 0, len(residual))[:, 0]
        """The residual of the curve as it stands, without the moves that were solved for."""
        whitener = whitener_for(residual[self._used][-LONGEST:], bent=True)
        self._weighting = Weighting(fit.equations.weights, whitener)

    def outcome(self) -> Outcome:
        """Search for the curve of most merit."""
        old = self._snapshot.curve
        tally = self._snapshot.tallies(self._equations.past.tallies, self._used)[0]
        known, seen = range_of(tally), points_of(tally)
        samples = np.count_nonzero(self._used) + self._anchor.past.samples[0]
        if not extent_of(known) or _SETTLINGS * time_to(self._response, 0.9) > samples:
            return Outcome(old)
        cells, now = self._cells(edges_for(known[0][0], known[-1][1], old.knees))
        if not cells.gram.trace() > 0 < now:  # The filter is 0, or the rows never saw it act.
            return Outcome(old)
        merit = Merit(self._squares(self._misfit), now, self._anchor.curve)
        new, explained = best_curve(cells, merit, seen)
        if not new.bends and not old.bends:
            return Outcome(old)
        # A bend that is missing makes the residual slow, so the noise is judged by what it leaves.
        left = self._left_by(new)
        variance = self._weighting.variance(left)
        if 0 < (independent := float(ratio(self._squares(left), variance))) < AMPLE:
            merit = replace(merit, samples=independent)
            new, explained = best_curve(cells, merit, seen)
        gained = (merit(new, explained) - merit(old, now)) * (merit.squares + merit.faint)
        least = max(variance, 1e-6 * merit.faint)
        if gained > least and new.slopes.any():
            foreseen = self._squares(self._residual)
            near = abs(merit.squares + now - explained - foreseen) < max(least, _NEAR * foreseen)
            return Outcome(new.normalised(seen), near and new.has_form_of(old), variance)
        values = old(seen[0])
        drifted = abs(mean_slope(values, seen) - 1) > _DRIFT and np.ptp(values) > 0
        return Outcome(old.normalised(seen) if drifted else old, not drifted, variance)

    def _cells(self, edges: Floats) -> tuple[Cells, float]:
        """Return the squared error of the rows and the past, and what the curve explains now."""
        anchor, slopes = self._anchor, np.diff(self._snapshot.curve(edges)) / np.diff(edges)
        gram, moments = products(
            self._snapshot, self._response, edges, self._misfit, self._weighting
        )
        past_gram, past_moments = anchor.products(ramps(anchor.points, edges[1:-1]), self._weights)
        kept = ratio(self._equations.past.samples[0], anchor.past.samples[0]) or 1.0
        cells = Cells(edges, gram + kept * past_gram, moments + gram @ slopes + kept * past_moments)
        return cells, cells.solved(slopes[None])[1]

    def _left_by(self, curve: Curve) -> Floats:
        snapshot = self._snapshot
        given = snapshot.given[0] + snapshot.shift[0]
        change = curve(given) - snapshot.curve(given)
        effect = convolved(change - change[0], self._response[:, None])[snapshot.newest, 0]
        return self._misfit - effect - self._weighting.shares @ (self._misfit - effect)

    def _squares(self, residual: Floats) -> float:
        weighting = self._weighting
        return float(np.sum(weighting.whitened(residual - weighting.shares @ residual) ** 2))

"""What inputs make of a solution's residual: which rows to trust, and whether to solve again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...estimation.arrays import Flags, Floats, convolved, transposed
from ...models.responses import time_to
from ..data.past import Past
from ..data.snapshot import Snapshot
from ..settings import MATERIAL, WILD
from ..solve.solver import Fit
from . import inputs as outliers

_AT_REST = 0.01  # Of a squared standard error.


@dataclass(frozen=True)
class Screening:
    """A solution, with its rows and their residual."""

    snapshot: Snapshot
    fit: Fit
    residual: Floats

    def explained(self, suspects: Flags, weights: Floats, past: Past) -> Flags:
        """Return which of the rows that look wild some input accounts for."""
        equations, solution = self.fit.equations, self.fit.coefficients.solution
        regressors = equations.rows.picked(suspects) - equations.mean[:, :, None]
        regressors *= equations.basis.live[:, :, None]
        weighted = regressors * np.sqrt(weights[suspects])
        left_out = weighted * (equations.weights[suspects] == 0)
        scatter = equations.scatter + left_out @ transposed(left_out)
        alike = outliers.explained(weighted, scatter, int(np.sum(equations.weights > 0)))
        # A filter that the past has established cannot explain many times its own effect.
        most = np.linalg.norm(solution, axis=1) * np.linalg.norm(regressors, axis=1)
        beyond = np.abs(self.residual[suspects]) > WILD * most
        known = outliers.established(past.mean, past.stiffness, self._noise())
        return np.any(alike & ~(known[:, None] & beyond), axis=0)

    def contradicted(self) -> Flags:
        """Return the rows in which y has not followed a doubted reading of an input."""
        snapshot, equations, residual = self.snapshot, self.fit.equations, self.residual
        found = np.zeros(len(residual), bool)
        if snapshot.doubted:
            solution, noise = self.fit.coefficients.solution, self._noise()
            information = equations.scatter + equations.past.stiffness
            for index in np.flatnonzero(outliers.established(solution, information, noise)):
                if (doubted := snapshot.doubted.get(int(index))) is not None:
                    response = equations.basis.responses(solution)[index]
                    raw, seen = (
                        convolved(series[index], response)[snapshot.newest, 0]
                        for series in (snapshot.raw, snapshot.measured)
                    )
                    lasts = time_to(response[:, 0], 0.9)
                    found |= outliers.contradicted(
                        doubted, lasts, raw, residual + seen - raw, noise
                    )
        return found

    def blind(self) -> Flags:
        """Return the rows, at most a third, in which what an input did in a bridged gap matters."""
        snapshot, equations = self.snapshot, self.fit.equations
        gaps = np.logical_or.reduce(snapshot.missing)
        gaps[: snapshot.start or 0] = False  # The start has weights of its own.
        if not gaps.any():
            return np.zeros(len(self.residual), bool)
        solution, used = self.fit.coefficients.solution, equations.weights > 0
        unknown = convolved(gaps.astype(float), equations.basis.responses(solution)[0])
        error = (
            np.abs(unknown[snapshot.newest, 0]) * snapshot.steady[0, snapshot.newest[used]].std()
        )
        scale = max(self.residual[used].std(), MATERIAL * equations.spread_of(solution)[0])
        return snapshot.held & (error > max(scale, np.quantile(error[snapshot.held], 2 / 3)))

    def is_moving(self) -> bool:
        """Return whether an instrumented solution has moved, and so made the residual stale.

        A solve follows the residual only as far as the instruments see it. Its first pass is exact.
        """
        if self.snapshot.instruments is None:
            return False
        change = self.fit.coefficients.solution - self.fit.start
        moved = np.sum(change * (self.fit.equations.scatter @ change))
        size = np.sum(self.fit.start * (self.fit.equations.scatter @ self.fit.start))
        return bool(moved > _AT_REST * self._noise() ** 2 + 1e-20 * size)

    def review_rests(self, earlier: Floats) -> bool:
        """Return whether some rest is now judged otherwise. ``earlier`` were the responses."""
        snapshot, fit = self.snapshot, self.fit
        if not snapshot.rests:
            return False
        used = snapshot.aligned(fit.equations.weights > 0)
        residual = snapshot.aligned(self.residual)
        solution = fit.equations.basis.responses(fit.coefficients.solution)
        changed = [
            rests.review(solution[index, :, 0], earlier[index, :, 0], residual, used)
            for index, rests in enumerate(snapshot.rests)
        ]
        return any(changed)

    def _noise(self) -> float:
        """Return the size of the residual, whatever wild rows are still in it."""
        return float(np.median(np.abs(self.residual[self.fit.equations.weights > 0])) / 0.674)

"""One signal's part in the pilot model: A(q) y = Σᵢ bᵢ(q) uᵢ, with a prior on each polynomial.

A shared denominator learns a slow or ringing response from few samples. It fits the star, since
the fusion node owns y: that is one more participant, whose regressors are y's past.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from operator import add

import numpy as np

from ...estimation.arrays import Floats, Integers, ratio, transposed
from ...models.basis import Taps
from ...models.rows import Matrix
from ..data.past import Past
from ..messages import Answer, Request, Task
from ..solve.equations import Equations, Regressors
from ..solve.solver import Solver
from ..solve.weighting import Weighting
from .sizes import log_evidence


class Pilot:
    """Solves for one polynomial again and again, each time under the prior with most evidence.

    Args:
        signal: As on the tape.
        newest: Where each row's own sample lies on it.
        weights: Of those rows.
        lags: The polynomial's.
    """

    def __init__(self, signal: Floats, newest: Integers, weights: Floats, lags: range) -> None:
        self.lags, self._blank = lags, Past.blank(1, len(lags))
        columns = signal[np.maximum(newest - np.array(lags)[:, None], 0)]
        matrix = Matrix(columns - columns[:, :1])  # Makes a constant exactly 0.
        regressors = Regressors(matrix, matrix, np.abs(columns[:1, 0]))
        self._equations = Equations(
            regressors, Weighting(weights), Taps([len(lags)]), lambda scatter: self._blank
        )
        self._gram, roots = self._equations.scatter[0], _decaying_roots(len(lags))
        values, turns = np.linalg.eigh(transposed(roots) @ self._gram @ roots)
        self._roots, self._values = roots @ turns, np.maximum(values, 0.0)
        self.root = np.zeros(self._gram.shape)
        """Of the covariance of the prior that was chosen last."""
        # Until the residual says how large the noise is, it is a thousandth of the signal's power.
        self._solve(np.diag(1e-3 * self._gram.diagonal()), self._blank.mean)

    @property
    def polynomial(self) -> Floats:
        """The coefficients of ``lags``."""
        return self.solver.solution[0, :, 0]

    def choose_prior(self, variance: float) -> None:
        """Go on under the prior that best explains this signal's share of the output."""
        stiffness = self._equations.past.stiffness[0]
        # This is Φᵀ times the output less the other signals' parts, and needs no pass.
        share = (self._gram + stiffness) @ self.polynomial + self.solver.gradient[0, :, 0]
        # The best-seen direction is tried from well under the noise to far above it.
        scales = ratio(np.geomspace(1e-2, 1e10, 37), self._values[:, -1:])
        evidence = log_evidence(self._values, share @ self._roots / np.sqrt(variance), scales)
        prior, scale = np.unravel_index(evidence.argmax(), evidence.shape)
        self.root = self._roots[prior] * np.sqrt(scales[prior, scale] * variance)
        covariance = self.root @ self.root.T
        if covariance.max() > 1e-200:
            covariance += 1e-9 * covariance.max() * np.eye(len(share))  # A smooth one is singular.
            stiffness = variance * np.linalg.inv(covariance)
        self._solve((stiffness + stiffness.T) / 2, self.solver.solution)

    def _solve(self, stiffness: Floats, start: Floats) -> None:
        self._equations.assume(replace(self._blank, stiffness=stiffness[None]))
        self.solver = Solver(self._equations, start, self._blank.mean)


@lru_cache(maxsize=16)
def _decaying_roots(taps: int) -> Floats:
    """Return roots of rough, continuous and smooth priors of six lengths, (18, taps, taps).

    These are the diagonal, tuned-correlated and stable-spline kernels (Pillonetto et al., 2014).
    """
    covariances = []
    for span in np.geomspace(0.03, 1, 6) * taps:
        decay = np.exp(-np.arange(taps) / span)
        low, high = np.minimum.outer(decay, decay), np.maximum.outer(decay, decay)
        covariances += [np.diag(decay), low, low**2 * (3 * high - low) / 2]
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]


def answer_for(pilots: Sequence[Pilot], request: Request) -> Answer:
    """Carry out a PILOT or an ITERATE, and sum the answers."""
    for pilot in pilots:
        if request.task == Task.ITERATE:
            pilot.solver.take(request)
        elif len(request.summary):
            pilot.choose_prior(request.summary[0])
    if not request.count:
        return Answer()
    return reduce(add, [pilot.solver.chunk(request.first, request.count) for pilot in pilots])

"""One signal's part in a pilot model: A(q) y = Σᵢ bᵢ(q) uᵢ, with a prior on each polynomial.

A shared denominator learns a slow or ringing response from few samples. It fits the star, since
the fusion node owns y: that is one more participant, whose regressors are y's past.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from ...estimation.arrays import Floats, Integers
from ...models.rows import Matrix
from ..data.past import Past
from ..messages import Answer, Request, Task
from ..solve.equations import Equations, Regressors
from ..solve.solver import Solver
from .priors import decaying_roots, for_lags

_FIRST_RIDGE = 1e-3  # Of the signal's own power, until the residual says how large the noise is.
_JITTER = 1e-9  # Of a prior's largest variance. Smooth priors have no inverse without it.


class Pilot:
    """Solves for one polynomial again and again, each time under the likeliest prior.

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
        taps = np.ones((1, len(lags)), bool)
        self._equations = Equations(regressors, weights, taps, lambda scatter: self._blank)
        self._gram = self._equations.scatter[0]
        self._priors = for_lags(self._gram)
        self._solve(np.diag(_FIRST_RIDGE * self._gram.diagonal()), self._blank.mean)

    @property
    def polynomial(self) -> Floats:
        """The coefficients of ``lags``."""
        return self.solver.solution[0, :, 0]

    @property
    def numerator(self) -> Floats:
        """The same from lag 0 on."""
        return np.append(np.zeros(self.lags[0]), self.polynomial)

    def choose_prior(self, variance: float) -> None:
        """Go on under the prior that best explains this signal's share of the output."""
        stiffness = self._equations.past.stiffness[0]
        # This is Φᵀ times the output less the other signals' parts, and needs no pass.
        share = (self._gram + stiffness) @ self.polynomial + self.solver.gradient[0, :, 0]
        root = self._priors.likeliest(share @ decaying_roots(len(share)), variance).root
        covariance = root @ root.T
        if covariance.max() > 1e-200:
            covariance += _JITTER * covariance.max() * np.eye(len(share))
            stiffness = variance * np.linalg.inv(covariance)
        self._solve((stiffness + stiffness.T) / 2, self.solver.solution)

    def _solve(self, stiffness: Floats, start: Floats) -> None:
        self._equations.assume(replace(self._blank, stiffness=stiffness[None]))
        self.solver = Solver(self._equations, start, self._blank.mean)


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

"""A participant's half of conjugate gradients. ``messages`` explains the conversation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...estimation.arrays import Floats, ratio, traces, transposed
from ..data.past import Past
from ..messages import Answer, Request
from .equations import Equations

_RIDGE = 1e-10  # Keeps rounding from wandering along directions that the data leaves open.
_PROBE_RIDGE = 1e-4  # Caps the measured inflation, and with it the number of iterations.


class Solver:
    """Solves for c columns at once, in the form of Chronopoulos and Gear.

    That form needs the two inner products of an iteration at the same moment, so that an
    iteration is one pass. The first pass multiplies the starting point, to find the gradient.

    Args:
        equations: The blocks.
        start: The starting point of the columns that have data and a prior; (m, n, c).
        past_mean: Their θ₀, of that shape.
        centre: Likewise, where the ridge pulls them.
        probes: Random signs, (m, n, p). Each adds a column in front, with neither data nor prior.
        from_zero: Whether every node starts from zero, which is then not worth sending.
    """

    def __init__(
        self,
        equations: Equations,
        start: Floats,
        past_mean: Floats,
        centre: Floats | float = 0.0,
        probes: Floats | None = None,
        from_zero: bool = False,
    ) -> None:
        self._equations = equations
        self._probes = 0 if probes is None else probes.shape[2]
        self.gradient = equations.past.stiffness @ (past_mean - start)
        self.gradient += equations.basis.ridge * (centre - start)
        if probes is not None:
            start = np.concatenate([np.zeros(probes.shape), start], axis=2)
            self.gradient = np.concatenate([equations.alone[1] @ probes, self.gradient], axis=2)
        self._has_prior = np.arange(start.shape[2]) >= self._probes
        self._ridges = np.where(self._has_prior, _RIDGE, _PROBE_RIDGE)
        self._solution = self._trial = start
        self._direction = self._image = np.zeros(start.shape)
        self._product = np.zeros(start.shape)
        self._started, self._from_zero = False, from_zero
        self._first = self._count = 0

    @property
    def solution(self) -> Floats:
        """The columns that are not probes; (m, n, c)."""
        return self._solution[:, :, self._probes :]

    def inflation(self) -> Floats:
        """Return each input's variance on these rows, over what it would be with no other input.

        In coordinates where each ΦᵢᵀΦᵢ is I, inputs that move apart return a probe unchanged.
        """
        _, root, rank = self._equations.alone
        whitened = transposed(root) @ self._solution[:, :, : self._probes]
        return np.maximum(
            np.sqrt(ratio(np.square(whitened).sum(axis=(1, 2)), rank * self._probes)), 1
        )

    def chunk(self, first: int, count: int) -> Answer:
        """Return Φᵢzᵢ for a chunk of rows, and at the start of a pass the two inner products."""
        equations, trial = self._equations, self._trial
        self._first, self._count = first, count
        if self._from_zero and not self._started:
            return Answer()
        # The residual is that of the measured input, so that a resting one counts as it stands.
        rows, mean = (
            (equations.rows, equations.mean)
            if self._started
            else (equations.measured_rows, equations.measured_mean)
        )
        values = rows.times(trial, first, count)
        values -= mean.ravel() @ trial.reshape(mean.size, -1)
        if first or not self._started:
            return Answer(values=values.ravel())
        self._product = self._ridges * (equations.information @ trial)
        self._product += equations.basis.ridge * trial
        self._product += self._has_prior * (equations.past.stiffness @ trial)
        return Answer(
            values=values.ravel(),
            gradient_size=np.einsum("ijc,ijc->c", self.gradient, trial),
            curvature=np.einsum("ijc,ijc->c", self._product, trial),
        )

    def turn(self, momenta: Floats) -> None:
        """Have the next pass multiply the whole direction p, and not only z."""
        self._trial = self._trial + momenta * self._direction

    def take(self, request: Request) -> None:
        """Take the weighted sum for the last chunk, and step if that ends the pass."""
        equations = self._equations
        values = request.values.reshape(self._count, self._solution.shape[2])
        self._product += equations.rows.transposed_times(values, self._first)
        self._product -= equations.mean[:, :, None] * values.sum(axis=0)
        if self._first + self._count < len(equations.weights):
            return
        if self._started:
            steps, momenta = np.reshape([request.steps, request.momenta], (2, values.shape[1]))
            self._direction = self._trial + momenta * self._direction
            self._image = self._product + momenta * self._image
            self._solution = self._solution + steps * self._direction
            self.gradient = self.gradient - steps * self._image
        else:
            self.gradient, self._started = self.gradient + self._product, True
        self._trial = equations.inverse @ self.gradient
        if self._probes:
            self._trial[:, :, : self._probes] = (
                equations.alone[0] @ self.gradient[:, :, : self._probes]
            )


@dataclass
class Fit:
    """A solution under way or found, and what belongs to it."""

    equations: Equations
    coefficients: Solver
    latest: Solver
    """What the passes go to: ``coefficients``, and later the solver of the probes and replicas."""
    start: Floats

    def known(self) -> Past:
        """Return the past and the rows just solved on as one, once the probes are solved too."""
        equations, replicas, inflation = (
            self.equations,
            self.latest.solution,
            self.latest.inflation(),
        )
        past = equations.past
        powers = np.array([traces(past.scatter), traces(equations.scatter)])
        deflated = powers[0] / past.inflation + powers[1] / inflation
        return replace(
            past,
            scatter=past.scatter + equations.scatter,
            stiffness=past.stiffness + equations.information / inflation[:, None, None],
            inflation=np.maximum(ratio(powers.sum(axis=0), deflated), 1.0),
            mean=self.coefficients.solution,
            replicas=replicas if replicas.size else past.replicas,
            samples=past.samples + equations.weights.sum(),
        )

"""An estimator's side of refinement. ``exchange`` explains the conversation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import idle
from .arrays import Flags, Floats, Integers, ratio, transposed
from .evidence import Evidence, Summary, gather_evidence
from .exchange import PROBES, Answer, Request, Task, row_weights, unpacked
from .prior import Prior, forget, square_roots
from .tape import Rows, Tape

_RIDGE = 1e-10  # Keeps rounding from wandering along directions that the data leaves open.
_PROBE_RIDGE = 1e-4  # Caps the measured inflation, and with it the number of iterations.
_ROUNDING = 1e-13  # An input that varies by less than this share of its size is constant.


class Refined(NamedTuple):
    """Where the recursion restarts: θᵢ, the mean regressor (both (m, n)), and Σᵢ for σ = γ = 1."""

    coefficients: Floats
    centre: Floats
    covariance: Floats


class _Window:
    """A centred snapshot of the rows that one refinement covers."""

    def __init__(self, tape: Tape, spans: Integers, usual: Floats | None) -> None:
        positions = tape.locate(spans)
        self.spans, self.held = spans, positions >= 0
        # A row that is not held gets no weight, so any position in order will do for it.
        self.positions = np.maximum.accumulate(np.maximum(positions, 0))
        series = tape.series()
        self.shift = np.array([_centre(signal) for signal in series])
        self.measured = series - self.shift[:, None]
        self.measured[np.isnan(self.measured)] = 0.0
        self.steady = self.measured
        if usual is not None and self.held.any():
            usual = np.maximum(usual, idle.activity(self.measured))
            self.steady = idle.without_jitter(self.measured, usual)


def _centre(signal: Floats) -> float:
    known = signal[np.isfinite(signal)]
    return float(known[0] + np.mean(known - known[0])) if len(known) else 0.0


class _Problem:
    """The estimator's blocks of the normal equations, for one choice of rows."""

    def __init__(
        self, window: _Window, weights: Floats, taps: Flags, prior: Prior, keep: float, past: bool
    ) -> None:
        width = taps.shape[1]
        self.taps, self.weights = taps, weights
        self.rows = Rows(window.steady, window.positions, width)
        self.measured_rows = Rows(window.measured, window.positions, width)
        self.mean = self._mean(self.rows)
        self.measured_mean = (
            self.mean if window.steady is window.measured else self._mean(self.measured_rows)
        )
        new = self.rows.scatter(weights, self.mean) * (taps[:, :, None] & taps[:, None, :])
        old = forget(prior.scatter, new, keep) if past and keep < 1 else keep * prior.scatter
        self.stiffness = old / prior.inflation[:, None, None]
        self.scatter = old + new
        kept = ratio(np.einsum("ijj->i", old), np.einsum("ijj->i", prior.scatter))
        self.samples = kept * prior.samples + weights.sum()
        size = np.abs(window.shift) + np.abs(self.mean).max(axis=1)
        self.root, inverse_root = square_roots(
            self.scatter, weights.sum() * width * (_ROUNDING * size) ** 2
        )
        self.rank = inverse_root.any(axis=1).sum(axis=1)
        inverse_root *= taps[:, :, None]
        self.inverse = inverse_root @ transposed(inverse_root)

    def _mean(self, rows: Rows) -> Floats:
        return rows.transposed_times(self.weights[:, None], 0)[:, :, 0] / self.weights.sum()


class _Solver:
    """Conjugate gradients on c columns, in the form of Chronopoulos and Gear.

    That form needs the two inner products of an iteration at the same moment, so that an
    iteration is one pass. The first pass multiplies the starting point, to find the gradient.
    """

    def __init__(self, problem: _Problem, start: Floats, pull: Floats, ridge: Floats) -> None:
        self._problem, self._ridge = problem, ridge
        self.solution = self._trial = start
        self._gradient = pull - problem.stiffness @ start
        self._direction = self._image = np.zeros(start.shape)
        self._product = np.zeros(start.shape)
        self._started = False
        self._first = self._count = 0

    def chunk(self, first: int, count: int) -> Answer:
        """Return Φᵢzᵢ for a chunk of rows, and at the start of a pass the two inner products."""
        problem, trial = self._problem, self._trial
        self._first, self._count = first, count
        # The residual is that of the measured input, so that a resting one counts as it stands.
        rows, mean = (
            (problem.rows, problem.mean)
            if self._started
            else (problem.measured_rows, problem.measured_mean)
        )
        if self._started or trial.any():
            values = rows.times(trial, first, count)
            values -= mean.ravel() @ trial.reshape(mean.size, -1)
        else:
            values = np.zeros((count, trial.shape[2]))
        if first or not self._started:
            return Answer(values=values.ravel())
        self._product = problem.stiffness @ trial + self._ridge * (problem.scatter @ trial)
        return Answer(
            values=values.ravel(),
            gradient_size=np.einsum("ijc,ijc->c", self._gradient, trial),
            curvature=np.einsum("ijc,ijc->c", self._product, trial),
        )

    def take(self, request: Request) -> None:
        """Take the weighted sum for the last chunk, and step if that ends the pass."""
        problem = self._problem
        values = request.values.reshape(self._count, self.solution.shape[2])
        self._product += problem.rows.transposed_times(values, self._first)
        self._product -= problem.mean[:, :, None] * values.sum(axis=0)
        if self._first + self._count < len(problem.weights):
            return
        if self._started:
            self._direction = self._trial + request.momenta * self._direction
            self._image = self._product + request.momenta * self._image
            self.solution = self.solution + request.steps * self._direction
            self._gradient = self._gradient - request.steps * self._image
        else:
            self._gradient, self._started = self._gradient + self._product, True
        self._trial = problem.inverse @ self._gradient


class Share:
    """Holds the window and the prior of m inputs, and answers the requests of a refinement.

    Args:
        taps: Each input's tap count.
        seeds: A different number for each input of the fleet.
        memory: The time constant of forgetting, in samples; 0 for none.
    """

    def __init__(self, taps: Sequence[int], seeds: Sequence[int], memory: float) -> None:
        self._taps = np.arange(max(taps)) < np.array(taps)[:, None]
        self._seeds, self._memory = seeds, memory
        self.tape = Tape(*self._taps.shape)
        self.prior = Prior.blank(*self._taps.shape)
        self.start: Floats = np.zeros(self._taps.shape)
        """The last refined coefficients. They stand wherever the data says nothing."""
        self.refined: Refined | None = None
        self.evidence: Evidence | None = None

    def answer(self, request: Request, bounded: bool) -> Answer:
        """Carry out a request. They must come in order, each once, from a SURVEY on.

        Args:
            request: What the fusion side asks.
            bounded: Whether rows ever leave the window. If not, the result is plain least
                squares, and rests get no special treatment.
        """
        match request.task:
            case Task.SURVEY:
                usual = self.prior.activity if bounded else None
                self._release()
                self._window = _Window(self.tape, request.spans, usual)
                return Answer(held=np.packbits(self._window.held))
            case Task.FIT | Task.FIT_PAST:
                self._start_fit(request)
            case Task.SPREAD:
                self._start_spread(request.replicas)
            case Task.ITERATE:
                self._solver.take(request)
            case Task.KEEP:
                centre = (self._window.shift[:, None] + self._problem.measured_mean) * self._taps
                self.refined = Refined(self._fit.solution[:, :, 0], centre, self._problem.inverse)
            case Task.RESIDUAL:
                self._residual[request.first : request.first + len(request.values)] = request.values
            case Task.JUDGE:
                self._judge(Summary(*request.summary))
            case Task.FOLD:
                self._fold()
        return self._solver.chunk(request.first, request.count) if request.count else Answer()

    def _release(self) -> None:
        """Free the last snapshot before the next is made: a recording's is as large as the data."""
        for name in ("_window", "_problem", "_solver", "_fit", "_residual"):
            vars(self).pop(name, None)

    def _start_fit(self, request: Request) -> None:
        weights = row_weights(unpacked(request.used, request.rows), self._memory)
        keep = float(np.exp(-request.rows / self._memory)) if self._memory else 1.0
        past = request.task == Task.FIT_PAST
        self._problem = _Problem(self._window, weights, self._taps, self.prior, keep, past)
        pull = self._problem.stiffness @ self.prior.mean
        self._solver = _Solver(self._problem, self.start[:, :, None], pull, np.array([_RIDGE]))
        self._fit = self._solver
        self._residual = np.zeros(request.rows)

    def _start_spread(self, replicas: int) -> None:
        shape = (self._taps.shape[1], PROBES)
        signs = np.array([np.random.default_rng(s).choice([-1, 1], shape) for s in self._seeds])
        pulls = (
            self._problem.root @ signs,
            self._problem.stiffness @ self.prior.replicas[:, :, :replicas],
        )
        pull = np.concatenate(pulls, axis=2)
        ridge = np.repeat([_PROBE_RIDGE, _RIDGE], [PROBES, replicas])
        self._solver = _Solver(self._problem, np.zeros(pull.shape), pull, ridge)

    def _inflation(self) -> Floats:
        """Return each input's variance, as a multiple of what it would be with no other input."""
        whitened = transposed(self._problem.root) @ self._solver.solution[:, :, :PROBES]
        share = np.sqrt(ratio(self._problem.rank * PROBES, np.square(whitened).sum(axis=(1, 2))))
        inflation = 1 / np.clip(share - _PROBE_RIDGE, _PROBE_RIDGE, 1.0)
        return np.where(self._problem.rank > 0, inflation, 1.0)

    def _judge(self, summary: Summary) -> None:
        problem, window = self._problem, self._window
        residual = np.zeros(window.steady.shape[1])
        used = problem.weights > 0
        newest = window.positions[used] + self._taps.shape[1] - 1
        residual[newest] = (self._residual * np.sqrt(problem.weights))[used]
        self.evidence = gather_evidence(
            series=window.steady,
            residual=residual,
            taps=self._taps.sum(axis=1),
            coefficients=self._fit.solution[:, :, 0],
            replicas=self._solver.solution[:, :, PROBES:],
            covariance=problem.scatter / problem.samples[:, None, None],
            inverse_scatter=problem.inverse,
            rank=problem.rank,
            inflation=self._inflation(),
            activity=np.maximum(self.prior.activity, idle.activity(window.measured)),
            summary=summary,
        )

    def _fold(self) -> None:
        problem, window = self._problem, self._window
        count = len(problem.weights)
        leaving = window.measured[:, : window.positions[count - 1] + self._taps.shape[1]]
        replicas = self._solver.solution[:, :, PROBES:]
        self.prior = replace(
            self.prior,
            scatter=problem.scatter,
            mean=self._fit.solution,
            replicas=replicas if replicas.size else self.prior.replicas,
            inflation=self._inflation(),
            samples=problem.samples,
            activity=idle.remembered_activity(self.prior.activity, idle.activity(leaving)),
        )
        self.tape.drop_through(window.spans, count)

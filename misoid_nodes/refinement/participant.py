"""An estimator's side of refinement. ``exchange`` explains the conversation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimation.arrays import Floats, ratio, traces
from . import participant_rest as idle
from .messages import PROBES, Answer, Request, Summary, Task, row_weights, unpacked
from .participant_equations import Equations, Snapshot
from .participant_evidence import Evidence, gather_evidence
from .participant_past import Past
from .participant_solver import Solver
from .participant_window import Window


class Refined(NamedTuple):
    """Where the recursion restarts: θᵢ, the mean regressor (both (m, n)), and Σᵢ for σ = γ = 1."""

    coefficients: Floats
    centre: Floats
    covariance: Floats


class Participant:
    """Holds the window and the prior of m inputs, and answers the requests of a refinement.

    Args:
        taps: Each input's tap count.
        seeds: A different number for each input of the fleet.
        memory: The time constant of forgetting, in samples; 0 for none.
    """

    def __init__(self, taps: Sequence[int], seeds: Sequence[int], memory: float) -> None:
        self._taps = np.arange(max(taps)) < np.array(taps)[:, None]
        self._seeds, self._memory = seeds, memory
        self.tape = Window(*self._taps.shape)
        self.prior = Past.blank(*self._taps.shape)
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
                self._window = Snapshot(self.tape, request.spans, usual)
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
        folding = request.task == Task.FIT_PAST
        self._problem = Equations(self._window, weights, self._taps, self.prior, keep, folding)
        self._solver = self._fit = Solver(self._problem, self.start[:, :, None], self.prior.mean)
        self._residual = np.zeros(request.rows)

    def _start_spread(self, replicas: int) -> None:
        shape = (self._taps.shape[1], PROBES)
        signs = np.array([np.random.default_rng(s).choice([-1, 1], shape) for s in self._seeds])
        past = self.prior.replicas[:, :, :replicas]
        self._solver = Solver(self._problem, np.zeros(past.shape), past, signs)

    def _with_past(self) -> Past:
        """Return all that is known: the prior and the rows just solved on, as one."""
        problem, past, replicas = self._problem, self._problem.prior, self._solver.solution
        return Past(
            scatter=past.scatter + problem.scatter,
            stiffness=past.stiffness + problem.scatter / self._solver.inflation()[:, None, None],
            mean=self._fit.solution,
            replicas=replicas if replicas.size else past.replicas,
            samples=past.samples + problem.weights.sum(),
            activity=past.activity,
        )

    def _judge(self, summary: Summary) -> None:
        problem, window, known = self._problem, self._window, self._with_past()
        residual = np.zeros(window.steady.shape[1])
        used = problem.weights > 0
        newest = window.positions[used] + self._taps.shape[1] - 1
        residual[newest] = (self._residual * np.sqrt(problem.weights))[used]
        self.evidence = gather_evidence(
            series=window.steady,
            residual=residual,
            taps=self._taps.sum(axis=1),
            coefficients=known.mean[:, :, 0],
            replicas=known.replicas,
            covariance=known.scatter / known.samples[:, None, None],
            inverse_scatter=problem.inverse,
            rank=problem.rank,
            inflation=ratio(traces(known.scatter), traces(known.stiffness)),
            activity=np.maximum(known.activity, idle.activity(window.measured)),
            summary=summary,
        )

    def _fold(self) -> None:
        window, count = self._window, len(self._problem.weights)
        leaving = window.measured[:, : window.positions[count - 1] + self._taps.shape[1]]
        activity = idle.remembered_activity(self.prior.activity, idle.activity(leaving))
        self.prior = replace(self._with_past(), activity=activity)
        self.tape.drop_through(window.spans, count)

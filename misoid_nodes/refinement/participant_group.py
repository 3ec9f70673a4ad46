"""A participant's work for inputs whose arrays are stacked: m inputs, padded to n taps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..estimation.arrays import Floats, ratio, traces
from . import participant_rest as rest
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


@dataclass
class Fit:
    """A solution under way or found, and what belongs to it."""

    equations: Equations
    coefficients: Solver
    residual: Floats
    latest: Solver
    """What the passes go to: ``coefficients``, and later the solver of the probes and replicas."""


class Group:
    """Holds the window and the past of its inputs, and carries out requests that are in turn.

    Args:
        taps: Each input's tap count.
        seeds: A different number for each input of the fleet.
        memory: The time constant of forgetting, in samples; 0 for none.
    """

    def __init__(self, taps: Sequence[int], seeds: Sequence[int], memory: float) -> None:
        self._taps = np.arange(max(taps)) < np.array(taps)[:, None]
        self._seeds, self.memory = seeds, memory
        self.window = Window(*self._taps.shape)
        self.past = Past.blank(*self._taps.shape)
        self.start: Floats = np.zeros(self._taps.shape)
        """The last refined coefficients. They stand wherever the data says nothing."""
        self.refined: Refined | None = None
        self.evidence: Evidence | None = None
        self._surveyed: Snapshot | None = None
        self._fitted: Fit | None = None

    @property
    def _snapshot(self) -> Snapshot:
        assert self._surveyed is not None, "Turns lets no request come before a survey"
        return self._surveyed

    @property
    def _fit(self) -> Fit:
        assert self._fitted is not None, "Turns lets no request for a solution come before a fit"
        return self._fitted

    def answer(self, request: Request, bounded: bool) -> Answer:
        """Carry out a request, as ``Participant.answer`` does."""
        match request.task:
            case Task.SURVEY:
                return self._survey(request, bounded)
            case Task.FIT | Task.FIT_PAST:
                self._start_fit(request)
            case Task.SPREAD:
                self._start_spread(request.replicas)
            case Task.ITERATE:
                self._fit.latest.take(request)
            case Task.KEEP:
                self._keep()
            case Task.RESIDUAL:
                self._fit.residual[request.first :][: len(request.values)] = request.values
            case Task.JUDGE:
                self._judge(Summary(*request.summary))
            case Task.FOLD:
                self._fold()
        return self._fit.latest.chunk(request.first, request.count) if request.count else Answer()

    def _survey(self, request: Request, bounded: bool) -> Answer:
        # The last snapshot goes before the next is made: a recording's is as large as the data.
        self._surveyed = self._fitted = None
        usual = self.past.activity if bounded else None
        self._surveyed = Snapshot(self.window, request.spans, usual)
        return Answer(held=np.packbits(self._surveyed.held))

    def _start_fit(self, request: Request) -> None:
        weights = row_weights(unpacked(request.used, request.rows), self.memory)
        keep = float(np.exp(-request.rows / self.memory)) if self.memory else 1.0
        folding = request.task == Task.FIT_PAST
        equations = Equations(self._snapshot, weights, self._taps, self.past, keep, folding)
        solver = Solver(equations, self.start[:, :, None], self.past.mean)
        self._fitted = Fit(equations, solver, np.zeros(request.rows), solver)

    def _start_spread(self, replicas: int) -> None:
        shape = (self._taps.shape[1], PROBES)
        signs = np.array([np.random.default_rng(s).choice([-1, 1], shape) for s in self._seeds])
        past = self.past.replicas[:, :, :replicas]
        self._fit.latest = Solver(self._fit.equations, np.zeros(past.shape), past, signs)

    def _keep(self) -> None:
        equations = self._fit.equations
        centre = (self._snapshot.shift[:, None] + equations.measured_mean) * self._taps
        self.refined = Refined(self._fit.coefficients.solution[:, :, 0], centre, equations.inverse)

    def _with_past(self) -> Past:
        """Return all that is known: the past and the rows just solved on, as one."""
        equations, spread = self._fit.equations, self._fit.latest
        past, replicas = equations.past, spread.solution
        return Past(
            scatter=past.scatter + equations.scatter,
            stiffness=past.stiffness + equations.scatter / spread.inflation()[:, None, None],
            mean=self._fit.coefficients.solution,
            replicas=replicas if replicas.size else past.replicas,
            samples=past.samples + equations.weights.sum(),
            activity=past.activity,
        )

    def _judge(self, summary: Summary) -> None:
        equations, snapshot, known = self._fit.equations, self._snapshot, self._with_past()
        residual = np.zeros(snapshot.steady.shape[1])
        used = equations.weights > 0
        newest = snapshot.positions[used] + self._taps.shape[1] - 1
        residual[newest] = (self._fit.residual * np.sqrt(equations.weights))[used]
        self.evidence = gather_evidence(
            series=snapshot.steady,
            residual=residual,
            taps=self._taps.sum(axis=1),
            coefficients=known.mean[:, :, 0],
            replicas=known.replicas,
            covariance=known.scatter / known.samples[:, None, None],
            inverse_scatter=equations.inverse,
            rank=equations.rank,
            inflation=ratio(traces(known.scatter), traces(known.stiffness)),
            activity=np.maximum(known.activity, rest.activity(snapshot.measured)),
            summary=summary,
        )

    def _fold(self) -> None:
        snapshot, count = self._snapshot, len(self._fit.equations.weights)
        leaving = snapshot.measured[:, : snapshot.positions[count - 1] + self._taps.shape[1]]
        activity = rest.remembered_activity(self.past.activity, rest.activity(leaving))
        self.past = replace(self._with_past(), activity=activity)
        self.window.drop_through(snapshot.spans, count)

"""A participant's work for inputs whose arrays are stacked: m inputs, padded to n taps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..estimation.arrays import Flags, Floats, convolved, ratio, traces, transposed
from . import participant_outliers as outliers
from . import participant_rest as rest
from .messages import PROBES, REPLICAS, Answer, Request, Summary, Task, row_weights, unpacked
from .participant_equations import Equations
from .participant_evidence import Evidence, gather_evidence
from .participant_past import Past
from .participant_snapshot import Snapshot
from .participant_solver import Solver
from .participant_window import Window
from .settings import WILD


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

    def seed(
        self, index: int, coefficients: Floats, stderr: Floats | None, noise: float, activity: float
    ) -> None:
        """Start one input from a saved filter, trusted as far as its error bars say."""
        taps, past = len(coefficients), self.past
        self.start[index, :taps] = past.mean[index, :taps, 0] = coefficients
        if stderr is not None and noise > 0 and (stderr > 0).all():
            draws = np.random.default_rng(index).standard_normal((taps, REPLICAS))
            for block in (past.scatter, past.stiffness):
                block[index, :taps, :taps] = np.diag((noise / stderr) ** 2)
            past.replicas[index, :taps] = stderr[:, None] * draws
            past.activity[index], past.extent[index] = activity, 5 * activity

    def adopt(self) -> None:
        """Note that the rounds have switched to ``refined``."""
        assert self.refined is not None
        self.start = self.refined.coefficients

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
            case Task.SCREEN:
                return self._screen(unpacked(request.used, len(self._fit.residual)))
            case Task.JUDGE:
                self._judge(Summary(*request.summary))
            case Task.FOLD:
                self._fold()
        return self._fit.latest.chunk(request.first, request.count) if request.count else Answer()

    def _survey(self, request: Request, bounded: bool) -> Answer:
        # The last snapshot goes before the next is made: a recording's is as large as the data.
        self._surveyed = self._fitted = None
        snapshot = Snapshot(self.window, request.spans, self._taps.sum(axis=1), self.past, bounded)
        self._surveyed = snapshot
        doubted = np.any([np.zeros(len(snapshot.held), bool), *snapshot.doubted.values()], axis=0)
        return Answer(held=np.packbits(snapshot.held), marked=np.packbits(doubted))

    def _start_fit(self, request: Request) -> None:
        used, folding = unpacked(request.used, request.rows), request.task == Task.FIT_PAST
        if not folding:
            self._snapshot.use(used)
        weights = row_weights(used, self.memory)
        keep = float(np.exp(-request.rows / self.memory)) if self.memory else 1.0
        equations = Equations(self._snapshot, weights, self._taps, self.past, keep, folding)
        solver = Solver(equations, self.start[:, :, None], self.past.mean)
        self._fitted = Fit(equations, solver, np.zeros(request.rows), solver)

    def _screen(self, suspects: Flags) -> Answer:
        unexplained = np.ones(len(suspects), bool)
        if suspects.any():
            unexplained[suspects] = ~self._explained(suspects)
        return Answer(
            held=np.packbits(unexplained),
            marked=np.packbits(self._contradicted()),
            revised=self._review_rests(),
        )

    def _explained(self, suspects: Flags) -> Flags:
        equations, solution = self._fit.equations, self._fit.coefficients.solution
        regressors = equations.rows.picked(suspects) - equations.mean[:, :, None]
        regressors *= self._taps[:, :, None]
        weighted = regressors * np.sqrt(row_weights(suspects, self.memory)[suspects])
        left_out = weighted * (equations.weights[suspects] == 0)
        scatter = equations.scatter + left_out @ transposed(left_out)
        alike = outliers.explained(weighted, scatter, int(np.sum(equations.weights > 0)))
        # A filter that the past has established cannot explain many times its own effect.
        most = np.linalg.norm(solution, axis=1) * np.linalg.norm(regressors, axis=1)
        beyond = np.abs(self._fit.residual[suspects]) > WILD * most
        known = outliers.established(self.past.mean, self.past.stiffness, self._noise())
        return np.any(alike & ~(known[:, None] & beyond), axis=0)

    def _contradicted(self) -> Flags:
        snapshot, equations, residual = self._snapshot, self._fit.equations, self._fit.residual
        found = np.zeros(len(residual), bool)
        if snapshot.doubted:
            solution, noise = self._fit.coefficients.solution, self._noise()
            information = equations.scatter + equations.past.stiffness
            for index in np.flatnonzero(outliers.established(solution, information, noise)):
                if (doubted := snapshot.doubted.get(int(index))) is not None:
                    predicted = convolved(snapshot.measured[index], solution[index])
                    own = predicted[snapshot.newest, 0]
                    found |= outliers.contradicted(doubted, own, residual, noise)
        return found

    def _noise(self) -> float:
        """Return the size of the residual, whatever wild rows are still in it."""
        return float(np.median(np.abs(self._fit.residual[self._fit.equations.weights > 0])) / 0.674)

    def _review_rests(self) -> bool:
        snapshot, fit = self._snapshot, self._fit
        used = snapshot.aligned(fit.equations.weights > 0)
        residual, solution = snapshot.aligned(fit.residual), fit.coefficients.solution[:, :, 0]
        changed = [
            rests.review(solution[index], self.start[index], residual, used)
            for index, rests in enumerate(snapshot.rests)
        ]
        return any(changed)

    def _start_spread(self, replicas: int) -> None:
        shape = (self._taps.shape[1], PROBES)
        signs = np.array([np.random.default_rng(s).choice([-1, 1], shape) for s in self._seeds])
        past = self.past.replicas[:, :, :replicas]
        self._fit.latest = Solver(self._fit.equations, np.zeros(past.shape), past, signs)

    def _keep(self) -> None:
        equations = self._fit.equations
        centre = (self._snapshot.shift[:, None] + equations.measured_mean) * self._taps
        # The recursion cannot tell jitter from movement, so it leaves a jittering input alone.
        covariance = equations.inverse * ~self._snapshot.jittering[:, None, None]
        self.refined = Refined(self._fit.coefficients.solution[:, :, 0], centre, covariance)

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
            extent=past.extent,
        )

    def _judge(self, summary: Summary) -> None:
        equations, snapshot, known = self._fit.equations, self._snapshot, self._with_past()
        residual = snapshot.aligned(self._fit.residual * np.sqrt(equations.weights))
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
            activity=np.maximum(known.activity, rest.activity(snapshot.genuine())),
            summary=summary,
        )

    def _fold(self) -> None:
        snapshot, count = self._snapshot, len(self._fit.equations.weights)
        leaving = snapshot.genuine()[:, : snapshot.newest[count - 1] + 1]
        activity = rest.remembered_activity(self.past.activity, rest.activity(leaving))
        extent = np.maximum(self.past.extent, np.ptp(leaving, axis=1))
        self.past = replace(self._with_past(), activity=activity, extent=extent)
        self.window.drop_through(snapshot.spans, count)

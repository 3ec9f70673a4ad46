"""A participant's work for inputs whose arrays are stacked: m inputs, padded to n taps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..estimation.arrays import Flags, Floats, Integers, ratio
from ..models.ranges import tally_of
from ..models.rows import Rows
from .data import rest
from .data.inputs import Window
from .data.past import Past
from .data.references import project
from .data.snapshot import Snapshot
from .evidence.findings import Findings, check_residual
from .evidence.gathering import Evidence, Solved, gather_evidence
from .handover import Refined, Saved, refined, tallies
from .messages import PROBES, REPLICAS, Answer, Request, Summary, Task, row_weights, unpacked
from .screening.review import Screening
from .selection.pilot import Pilot, answer_for
from .settings import STRETCH
from .solve.equations import Equations, Regressors
from .solve.solver import Fit, Solver

_MOST_PILOT_TAPS = 64
_DRIVEN = 0.1  # Of its usual power, from which an input's window says something about it.


class Group:
    """Holds the window and the past of its inputs, and carries out requests that are in turn.

    Args:
        taps: Each input's tap count.
        seeds: A different number for each input of the fleet.
        references: How many there are. An input that has any is alone in its group.
    """

    ridge = 0.0
    """As in ``Equations``."""

    def __init__(self, taps: Sequence[int], seeds: Sequence[int], references: int = 0) -> None:
        self._taps = np.arange(max(taps)) < np.array(taps)[:, None]
        self._seeds, self.memory = seeds, 0.0
        """The time constant of forgetting, in samples, as the last survey gave it."""
        self.window = Window(len(taps) + references, max(taps))
        self.past = Past.blank(*self._taps.shape)
        self.start: Floats = np.zeros(self._taps.shape)
        """The last refined coefficients. They stand wherever the data says nothing."""
        self.swing: Floats = np.zeros(len(taps))
        """The widest range that each input's part of y has had in the rows of a refinement."""
        self.tallies = self.past.tallies.copy()
        """Where the inputs have been, in all that ``start`` rests on."""
        self.refined: Refined | None = None
        self.evidence: Evidence | None = None
        self._surveyed: Snapshot | None = None
        self._fitted: Fit | None = None
        self._pilots: list[Pilot] = []
        self._pilot_rows: Flags = np.empty(0, bool)
        self._residual: Floats = np.empty(0)
        """Of the rows last solved on, once the coordinator has sent it."""

    @property
    def _snapshot(self) -> Snapshot:
        assert self._surveyed is not None, "Turns lets no request come before a survey"
        return self._surveyed

    @property
    def _fit(self) -> Fit:
        assert self._fitted is not None, "Turns lets no request for a solution come before a fit"
        return self._fitted

    def seed(self, index: int, saved: Saved) -> None:
        """Start one input from a saved filter, trusted as far as its error bars say."""
        taps, past, stderr = len(saved.response), self.past, saved.stderr
        self.start[index, :taps] = past.mean[index, :taps, 0] = saved.response
        if stderr is not None and saved.noise > 0 and (stderr > 0).all():
            draws = np.random.default_rng(index).standard_normal((taps, REPLICAS))
            for block in (past.scatter, past.stiffness):
                block[index, :taps, :taps] = np.diag((saved.noise / stderr) ** 2)
            past.replicas[index, :taps] = stderr[:, None] * draws
        self._seed_movement(index, saved)

    def _seed_movement(self, index: int, saved: Saved) -> None:
        self.past.activity[index], self.past.extent[index] = saved.activity, 5 * saved.activity
        self.tallies[index] = self.past.tallies[index] = tally_of(saved.known_range)
        self.swing[index] = np.inf

    def adopt(self) -> None:
        """Note that the rounds have switched to ``refined``."""
        assert self.refined is not None
        self.start, self.tallies = self.refined.coefficients, self.refined.tallies
        self.swing = np.maximum(self.swing, self.refined.swing)

    def answer(self, request: Request, bounded: bool) -> Answer:
        """Carry out a request, as ``Participant.answer`` does."""
        if request.task == Task.PILOT and not len(request.summary):
            self._start_pilots(unpacked(request.used, request.rows), request.order)
        if self._pilots and request.task in (Task.PILOT, Task.ITERATE):
            return answer_for(self._pilots, request)
        match request.task:
            case Task.SURVEY:
                return self._survey(request, bounded)
            case Task.FIT | Task.FIT_PAST:
                self._start_fit(request)
            case Task.SPREAD:
                self._start_spread(np.zeros((*self._taps.shape, request.replicas)), from_zero=True)
            case Task.SPREAD_AGAIN:
                self._start_spread(self._fit.latest.solution, from_zero=False)
            case Task.ITERATE:
                self._fit.latest.take(request)
            case Task.TURN:
                self._fit.latest.turn(request.momenta)
            case Task.KEEP:
                self._keep()
            case Task.RESIDUAL:
                self._residual[request.first :][: len(request.values)] = request.values
            case Task.SCREEN:
                return self._screen(unpacked(request.used, len(self._residual)))
            case Task.JUDGE:
                self._judge(Summary(*request.summary))
            case Task.FOLD:
                self._fold()
        return self._fit.latest.chunk(request.first, request.count) if request.count else Answer()

    def responses(self, coefficients: Floats) -> Floats:
        """Return the impulse responses, (m, taps, c), that coefficients (m, n, c) stand for."""
        return coefficients

    def _survey(self, request: Request, bounded: bool) -> Answer:
        # The last snapshot goes before the next is made: a recording's is as large as the data.
        self._surveyed = self._fitted = None
        self._pilots, self.memory = [], request.memory
        snapshot = self._surveyed = self._take_snapshot(request.spans, bounded)
        none = np.zeros(len(snapshot.held), bool)
        return Answer(
            held=np.packbits(snapshot.held),
            marked=np.packbits(np.any([none, *snapshot.doubted.values()], axis=0)),
            blind=np.packbits(none),
            instrumented=len(snapshot.references) > 0,
        )

    def _take_snapshot(self, spans: Integers, bounded: bool) -> Snapshot:
        return Snapshot(self.window, spans, self._taps.sum(axis=1), self.past, bounded)

    def _start_pilots(self, used: Flags, order: int) -> None:
        snapshot = self._snapshot
        snapshot.use(used)
        newest, weights = snapshot.newest[: len(used)][used], row_weights(used, self.memory)[used]
        self._pilots = [
            Pilot(snapshot.steady[index], newest, weights, lags)
            for index, lags in self._pilot_lags(order)
        ]
        self._pilot_rows, self._residual = used, np.zeros(len(newest))

    def _pilot_lags(self, order: int) -> list[tuple[int, range]]:
        """Return the input and the lags of each of the group's polynomials.

        An input with fixed taps takes part only so that the others do not take its effect.
        """
        counts = np.minimum(self._taps.sum(axis=1), _MOST_PILOT_TAPS) + order
        return list(enumerate(map(range, counts)))

    def _start_fit(self, request: Request) -> None:
        used, folding = unpacked(request.used, request.rows), request.task == Task.FIT_PAST
        if not folding:
            self._snapshot.use(used)
        weights = row_weights(used, self.memory)
        keep = float(np.exp(-request.rows / self.memory)) if self.memory else 1.0

        def past(scatter: Floats) -> Past:
            # Small movements that y follows displace the past as fast as the usual ones would.
            refill = scatter * self._snapshot.shrinkage[:, None, None]
            return self.past.faded(keep, refill if folding else None)

        equations = Equations(
            self._instrumented(self._regressors(), weights),
            weights,
            self._taps,
            past,
            self.ridge,
            self._nuisance(),
        )
        start = self._starting_point(equations, None if folding else self._fitted)
        solver = Solver(equations, start, self.past.mean, self._belief())
        self._fitted, self._pilots = Fit(equations, solver, solver, start), []
        self._residual = np.zeros(request.rows)

    def _starting_point(self, equations: Equations, last: Fit | None) -> Floats:
        """Return the latest coefficients, but 0 for a filter that these rows take far beyond them.

        It may have been fitted to jitter, and would then stand wherever the rows say nothing.
        """
        start, known = self.start[:, :, None], self.swing
        # Go on from the last solution, unless rows have turned out wild, and so it may be.
        if last is not None and equations.weights[last.equations.weights > 0].all():
            start = last.coefficients.solution
            known = np.maximum(known, last.equations.spread_of(start))
        if self.ridge:  # Where the rows say nothing, the belief stands.
            return start
        return start * (equations.spread_of(start) <= STRETCH * known)[:, None, None]

    def _instrumented(self, regressors: Regressors, weights: Floats) -> Regressors:
        snapshot = self._snapshot
        if snapshot.instruments is None:
            return regressors
        every = np.ones(len(weights), bool)
        measured, caused = (
            each.picked(every)[0] for each in (regressors.measured, regressors.steady)
        )
        steady = project(measured, caused, weights)
        return regressors._replace(steady=steady)

    def _regressors(self) -> Regressors:
        snapshot, width = self._snapshot, self.window.width
        steady = measured = Rows(snapshot.measured, snapshot.positions, width)
        if snapshot.steady is not snapshot.measured:
            steady = Rows(snapshot.steady, snapshot.positions, width)
        return Regressors(steady, measured, np.abs(snapshot.shift))

    def _nuisance(self) -> Flags | None:
        return None

    def _belief(self) -> Floats | float:
        return 0.0

    def _screen(self, suspects: Flags) -> Answer:
        screening = Screening(self._snapshot, self._fit, self._residual, self.responses)
        unexplained = np.ones(len(suspects), bool)
        if suspects.any():
            weights = row_weights(suspects, self.memory)
            unexplained[suspects] = ~screening.explained(suspects, weights, self._taps, self.past)
        return Answer(
            held=np.packbits(unexplained),
            marked=np.packbits(screening.contradicted()),
            blind=np.packbits(np.zeros(len(suspects), bool)),
            revised=screening.review_rests(self.start) or screening.is_moving(),
        )

    def _start_spread(self, start: Floats, from_zero: bool) -> None:
        shape = (self._taps.shape[1], PROBES)
        signs = np.array([np.random.default_rng(s).choice([-1, 1], shape) for s in self._seeds])
        past = self.past.replicas[:, :, : start.shape[2]]
        self._fit.latest = Solver(
            self._fit.equations, start, past, self._doubt(start.shape), signs, from_zero
        )

    def _doubt(self, shape: tuple[int, ...]) -> Floats | float:
        """Return draws of the error in the belief."""
        return 0.0

    def _keep(self) -> None:
        equations, solution = self._fit.equations, self._fit.coefficients.solution
        self.refined = refined(self._snapshot, equations, solution, self._residual, self.responses)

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
            tallies=past.tallies,
        )

    def _judge(self, summary: Summary) -> None:
        equations, snapshot, known = self._fit.equations, self._snapshot, self._with_past()
        findings = [self._check(index, known) for index in range(len(self._taps))]
        self.evidence = gather_evidence(
            Solved(
                series=snapshot.steady,
                responses=self.responses,
                known=known,
                genuine=equations.genuine,
                instrumented=self._strength(known),
                inverse=equations.inverse,
                rank=self._rank(known),
                activity=np.maximum(known.activity, rest.activity(snapshot.genuine())),
            ),
            findings,
            summary,
        )

    def _rank(self, known: Past) -> Integers:
        return self._fit.equations.rank

    def _rests(self, index: int, known: Past) -> bool:
        """Return whether the window says next to nothing about an input, beside its past."""
        equations = self._fit.equations
        power = np.trace(equations.scatter[index]) / equations.weights.sum()
        quiet = power * known.samples[index] < _DRIVEN * np.trace(known.scatter[index])
        return bool(quiet and self._snapshot.shrinkage[index] == 1)

    def _strength(self, known: Past) -> float:
        if self._snapshot.instruments is None:
            return -1.0
        if self.evidence and self._rests(0, known):
            return float(self.evidence.instrumented[0])
        return self._snapshot.instruments.strength

    def _check(self, index: int, known: Past) -> Findings:
        """Test the residual against one input. A resting input keeps what was found before."""
        equations, snapshot = self._fit.equations, self._snapshot
        if self.evidence and self._rests(index, known):
            return self.evidence.findings(index)
        response = self.responses(known.mean)[index, : self._length(index), 0]
        residual, weights = snapshot.aligned(self._residual), snapshot.aligned(equations.weights)
        solution, past = known.mean[index, :, 0], equations.past
        power = ratio(solution @ past.scatter[index] @ solution, past.samples[index])
        found = check_residual(
            snapshot.steady[index], response, residual, weights, np.sqrt(abs(power))
        )
        if self.evidence and self.past.samples[index] and not self.memory:
            # The rows that showed a bend may have left the window, but the model rests on them.
            earlier = self.evidence.distortion[index]
            found = found._replace(distortion=max(found.distortion, earlier))
        return found

    def _length(self, index: int) -> int:
        return int(self._taps[index].sum())

    def _fold(self) -> None:
        snapshot, count = self._snapshot, len(self._fit.equations.weights)
        leaving = snapshot.genuine()[:, : snapshot.newest[count - 1] + 1]
        activity = rest.remembered_activity(self.past.activity, rest.activity(leaving))
        extent = np.maximum(self.past.extent, np.ptp(leaving, axis=1))
        seen = tallies(snapshot, self._fit.equations)
        self.past = replace(self._with_past(), activity=activity, extent=extent, tallies=seen)
        self.window.drop_through(snapshot.spans, count)

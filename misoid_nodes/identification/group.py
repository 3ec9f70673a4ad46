"""A participant's work for the inputs that share a basis: m inputs of n weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, convolved, ratio
from .basis import Basis, Linearised, ResponseBasis
from .curve import Curve
from .diagnostics import Diagnostics, diagnose
from .hammerstein import CurveLearner
from .messages import (
    BOOTSTRAP_SAMPLES,
    MOST_ORDER,
    PROBES,
    Answer,
    Request,
    Summary,
    Task,
    Turns,
    row_weights,
    unpacked,
)
from .outliers import Screening, established
from .pilot import Pilot, answer_for
from .ranges import Range, histogram_of
from .selection import BasisHistory, Knowledge, carried_over, select
from .settings import EXTRAPOLATION, OUTLYING
from .snapshot import Snapshot, activity, remembered_activity
from .solver import Fit, Solver, Weighting, equations_for
from .window import InputWindow, Prior

_STRAIN = 4.0  # The factor in the noise's variance from which a basis no longer suits it.
_SEED_WORTH = 256  # Samples of an input's usual movement that a saved response counts for.


class Stack:
    """Holds the window and the past of its inputs, and carries out requests that are in turn.

    Args:
        basis: An input with automatic taps, references or a curve is alone in its group.
        seeds: A different number for each input of the fleet.
        references: How many there are.
        curved: Whether the input may have a curve.
    """

    def __init__(
        self, basis: Basis, seeds: Sequence[int], references: int = 0, curved: bool = False
    ) -> None:
        self._seeds, self._memory = seeds, 0.0
        self.window = InputWindow(len(seeds) + references, basis.width)
        self.history = BasisHistory() if basis.automatic else None
        self.curve_learner = CurveLearner(seeds[0]) if curved else None
        self.take_basis(basis)
        self.swing: Floats = np.zeros(len(seeds))
        """The widest range that each input's part of y has had in the rows of a refinement."""
        self.histograms = self.prior.histograms.copy()
        """Where the inputs have been, in all that ``start`` rests on."""
        self.refined: Refined | None = None
        self.diagnostics: Diagnostics | None = None
        self._surveyed: Snapshot | None = None
        self._fitted: Fit | None = None
        self._pilots: list[Pilot] = []
        self._residual: Floats = np.empty(0)
        """Of the rows last solved on, once the coordinator has sent it."""
        self._blind: Flags | None = None
        self._gaps = 0

    def take_basis(self, basis: Basis) -> None:
        """Start afresh in another basis."""
        self.basis, self.prior = basis, Prior.blank(*basis.live.shape)
        self.start: Floats = np.zeros(basis.live.shape)
        """The last refined weights. They stand wherever the data says nothing."""
        self._trial = self.basis, self.prior, self.start
        """The same three within a refinement. One that is given up leaves the others alone."""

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
        weights, stderr = saved.response, saved.stderr
        if self.history:  # It stands, to a tenth, until the input has moved enough for another.
            self.take_basis(ResponseBasis.rigid(saved.response))
            self.history.shaped_on = _SEED_WORTH * saved.activity**2
            weights, stderr = np.ones(1), np.full(1, 0.1)
        count, prior = len(weights), self.prior
        self.start[index, :count] = prior.mean[index, :count, 0] = weights
        if stderr is not None and saved.noise > 0 and (stderr > 0).all():
            draws = np.random.default_rng(index).standard_normal((count, BOOTSTRAP_SAMPLES))
            for block in (prior.gram, prior.information):
                block[index, :count, :count] = np.diag((saved.noise / stderr) ** 2)
            prior.bootstrap[index, :count] = stderr[:, None] * draws
        prior.activity[index], prior.extent[index] = saved.activity, 5 * saved.activity
        self.histograms[index] = prior.histograms[index] = histogram_of(saved.known_range)
        self.swing[index] = np.inf
        if self.curve_learner:
            self.curve_learner.seed(saved.curve, saved.noise)

    def adopt(self) -> None:
        """Note that the rounds have switched to ``refined``."""
        assert self.refined is not None
        self.start, self.histograms = self.refined.coefficients, self.refined.histograms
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
            case Task.PROPOSE if self.history and self._is_driven():
                self._try(self.history.propose(self._pilots, request.values), np.ones(1))
            case Task.SELECT if self.history and self.history.proposals:
                return Answer(revised=self._select(self.history, request))
            case Task.FIT | Task.FIT_PAST:
                self._start_fit(request)
            case Task.SPREAD:
                shape = (*self._fit.equations.basis.live.shape, request.bootstrap)
                self._start_spread(np.zeros(shape), from_zero=True)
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
                solved = (self._snapshot, self._fit, self._residual, Summary(*request.summary))
                self.diagnostics = diagnose(*solved, self.diagnostics, bool(self._memory))
            case Task.FOLD:
                self._fold()
        return self._fit.latest.chunk(request.first, request.count) if request.count else Answer()

    def _survey(self, request: Request, bounded: bool) -> Answer:
        # The last snapshot goes before the next is made: a recording's is as large as the data.
        self._surveyed = self._fitted = self._blind = None
        self._pilots, self._memory = [], request.memory
        self._trial = self.basis, self.prior, self.start
        snapshot = self._surveyed = Snapshot(
            self.window, request.spans, self.basis, self.start, self.prior, bounded
        )
        if self.curve_learner:
            self.curve_learner.begin(snapshot)
        none, outdated = np.zeros(len(snapshot.held), bool), False
        if self.history:
            self.history.proposals = []
        if self.history and snapshot.held.sum() >= 2:
            snapshot.use(snapshot.held)
            outdated = self.history.begin(snapshot) and self._is_driven()
        return Answer(
            held=np.packbits(snapshot.held),
            marked=np.packbits(np.any([none, *snapshot.doubted.values()], axis=0)),
            revised=outdated,
            blind=np.packbits(none),
            instrumented=len(snapshot.references) > 0,
            bent=snapshot.curve.bends,
            automatic=int(self.history is not None),
        )

    def _response(self) -> Floats:
        """Return the first input's impulse response, as it was before this refinement."""
        return self.basis.responses(self.start[:, :, None])[0, :, 0]

    def _is_driven(self) -> bool:
        """Return whether the window has enough of the input's movement to select a basis on."""
        power = ratio(self.start[0] @ self.prior.gram[0] @ self.start[0], self.prior.samples[0])
        return self._snapshot.drives(self._response(), float(power))

    def _start_pilots(self, used: Flags, order: int) -> None:
        snapshot = self._snapshot
        snapshot.use(used)
        newest, weights = snapshot.newest[: len(used)][used], row_weights(used, self._memory)[used]
        if self.history:
            lags = [(0, range(first, first + order + 1)) for first in self.history.firsts]
        else:  # Fixed taps take part only so that the others do not take their effect.
            counts = np.minimum(self.basis.lengths(self.start), 2 * MOST_ORDER) + order
            lags = list(enumerate(map(range, counts)))
        self._pilots = [Pilot(snapshot.steady[i], newest, weights, own) for i, own in lags]

    def _select(self, history: BasisHistory, request: Request) -> bool:
        snapshot, fit = self._snapshot, self._fit
        equations, solution = fit.equations, fit.coefficients.solution
        share = self._residual + equations.rows.times(solution, 0, len(self._residual))[:, 0]
        trusted = [self._response()] if self.prior.information.any() else []
        if request.summary[1]:  # Instruments see so little that a prior would pull gains toward 0.
            trusted.append(history.response)
        known = Knowledge(
            response=history.response,
            output_spread=request.summary[0],
            proposals=history.proposals,
            whitener=request.values,
            trusted=trusted,
        )
        share, counted = snapshot.aligned(share), snapshot.aligned(equations.weights)
        basis, weights, onsets = select(snapshot.steady[0], share, counted, known, snapshot.start)
        self._try(basis, weights)
        return history.locate(onsets)

    def _try(self, basis: ResponseBasis, weights: Floats) -> None:
        assert isinstance(self.basis, ResponseBasis)
        prior = carried_over(self.prior, self.basis, basis, self._snapshot.steady[0])
        self._trial, self._fitted, self._blind = (basis, prior, weights[None]), None, None

    def _start_fit(self, request: Request) -> None:
        used, folding = unpacked(request.used, request.rows), request.task == Task.FIT_PAST
        (basis, prior, start), snapshot = self._trial, self._snapshot
        if not folding:
            snapshot.use(used)
        last = None if folding else self._fitted
        # Go on from the last solution, unless rows have turned out wild, and so it may be.
        if last is not None and not used[last.equations.weights > 0].all():
            last = None
        start = start[:, :, None] if last is None else last.coefficients.solution
        solved: Basis | Linearised = basis
        if self.curve_learner:
            solved, prior, start = self.curve_learner.problem(
                snapshot, basis, prior, start, folding
            )
        keep = float(np.exp(-request.rows / self._memory)) if self._memory else 1.0

        def faded(gram: Floats) -> Prior:
            # Small movements that y follows displace the past as fast as the usual ones would.
            refill = gram * snapshot.shrinkage[:, None, None]
            return prior.faded(keep, refill if folding else None)

        weighting = Weighting(row_weights(used, self._memory), request.values)
        equations, known = equations_for(snapshot, solved, weighting, faded), self.swing
        if last is not None:
            known = np.maximum(known, last.equations.spread_of(last.coefficients.solution))
        if not basis.automatic:  # Taps fitted to jitter would stand wherever the rows say nothing.
            start = start * (equations.spread_of(start) <= EXTRAPOLATION * known)[:, None, None]
        solver = Solver(equations, start, prior.mean)
        self._fitted, self._pilots = Fit(equations, solver, solver, start), []
        self._residual = np.zeros(request.rows)

    def _screen(self, suspects: Flags) -> Answer:
        screening = Screening(self._snapshot, self._fit, self._residual)
        unexplained = np.ones(len(suspects), bool)
        if suspects.any():
            weights = row_weights(suspects, self._memory)
            unexplained[suspects] = ~screening.explained(suspects, weights, self._trial[1])
        # Decided once for a basis and its gaps, or the rows might never settle.
        if self._blind is None or self._gaps != self._snapshot.missing.sum():
            self._blind, self._gaps = screening.blind(), self._snapshot.missing.sum()
        earlier = self.basis.responses(self.start[:, :, None])
        answer = Answer(
            held=np.packbits(unexplained),
            marked=np.packbits(screening.contradicted()),
            blind=np.packbits(self._blind),
            revised=screening.review_rests(earlier) or screening.is_moving() or self._stiffened(),
        )
        # An outlier would pass for a bend, so the curve waits until those are left out.
        if (
            not self.curve_learner
            or (suspects & unexplained & (self._fit.equations.weights > 0)).any()
        ):
            return answer
        moved, bent = self.curve_learner.turn(
            self._snapshot, self._fit, self._residual, self._trial[1]
        )
        return replace(answer, revised=answer.revised or moved, bent=bent)

    def _stiffened(self) -> bool:
        """Weigh the prior against a residual that has outgrown it, and return whether one has.

        Or a sudden change in the plant would be fitted with slow tails of any size.
        """
        basis, prior, start = self._trial
        if isinstance(basis, ResponseBasis) and basis.ridge:
            variance = self._fit.equations.weighting.variance(self._residual)
            if variance > _STRAIN * basis.ridge:
                self._trial = replace(basis, ridge=variance), prior, start
        return self._trial[0] is not basis

    def _start_spread(self, start: Floats, from_zero: bool) -> None:
        shape = (start.shape[1], PROBES)
        signs = np.array([np.random.default_rng(s).choice([-1, 1], shape) for s in self._seeds])
        prior = self._fit.equations.prior.bootstrap[:, :, : start.shape[2]]
        self._fit.latest = Solver(
            self._fit.equations, start, prior, self._doubts(start.shape), signs, from_zero
        )

    def _doubts(self, shape: tuple[int, ...]) -> Floats:
        """Return draws of the true weights, of which the prior would shrink some away."""
        signs = np.random.default_rng(self._seeds[0] + 1).choice([-1.0, 1.0], shape[1:])
        return (self._fit.equations.basis.prior_std[:, None] * signs)[None]

    def _keep(self) -> None:
        self.refined = refined(self._snapshot, self._fit, self._residual)
        basis, prior, _ = self._trial
        if self.curve_learner:  # The weights go with their curve.
            self.curve_learner.curve, self.start = self.refined.curve, self.refined.coefficients
            self._trial = basis, prior, self.start
        if self.history and self.history.proposals:
            self.history.shaped_on, self.history.strained = (
                self.history.movement(self._snapshot),
                False,
            )
            self.basis, self.prior, self.start = basis, prior, self.refined.coefficients
            self._trial = basis, prior, self.start
        elif self.history and self.basis.ridge:
            variance = self._fit.equations.weighting.variance(self._residual)
            self.history.strained = not 1 / _STRAIN < variance / self.basis.ridge < _STRAIN

    def _fold(self) -> None:
        snapshot, equations = self._snapshot, self._fit.equations
        count = len(equations.weights)
        if self.history:
            kept = ratio(equations.prior.samples[0], self.prior.samples[0])
            self.history.fold(snapshot, count, float(kept))
        leaving = snapshot.faultless()[:, : snapshot.newest[count - 1] + 1]
        prior = replace(
            self._fit.known(),
            activity=remembered_activity(self.prior.activity, activity(leaving)),
            extent=np.maximum(self.prior.extent, np.ptp(leaving, axis=1)),
            histograms=snapshot.histograms(equations.prior.histograms, equations.weights > 0),
        )
        prior_std = self._doubts(prior.bootstrap.shape) if self._fit.latest.solution.size else None
        self.prior = prior.without_prior(equations.basis.ridge, self.basis.is_response, prior_std)
        if self.curve_learner:
            self.curve_learner.prior_curve = snapshot.curve
        self.window.drop_through(snapshot.spans, count)


class Saved(NamedTuple):
    """What a saved model says of one input. ``response`` begins at the input's delay."""

    response: Floats
    stderr: Floats | None
    noise: float
    activity: float
    known_range: Range
    curve: Curve


class Refined(NamedTuple):
    """Where the recursion restarts: θᵢ, the mean regressor (both (m, n)), and Σᵢ for σ = γ = 1."""

    coefficients: Floats
    centre: Floats
    covariance: Floats
    swing: Floats
    """The range of each input's part of y over the rows that were solved on; (m,)."""
    histograms: Floats
    """As in ``Prior``, with those rows."""
    curve: Curve


def refined(snapshot: Snapshot, fit: Fit, residual: Floats) -> Refined:
    """Return what the rounds are to adopt of a solution that has left this residual."""
    equations, solution = fit.equations, fit.coefficients.solution
    basis, responses = equations.basis, equations.basis.responses
    unit_gains = responses(np.eye(solution.shape[1])[None]).sum(axis=1)
    shift = snapshot.shift
    if isinstance(
        basis, Linearised
    ):  # The curve may have taken a last small move since the rows did.
        given = snapshot.given[0, snapshot.newest] + shift
        shift = shift + np.average(
            snapshot.curve(given) - basis.curve(given), weights=equations.weights
        )
    centre = (shift[:, None] * unit_gains + equations.measured_mean) * basis.live
    # The recursion cannot tell jitter or feedback from movement, so it leaves those alone.
    frozen = snapshot.jittering | (snapshot.instruments is not None)
    swing = np.full(len(frozen), np.inf)
    if snapshot.bounded:  # A whole recording has shown all that there is.
        rows = equations.weights > 0
        residual, information = residual[rows], equations.gram + equations.prior.information
        newest, filters = snapshot.newest[rows], responses(solution)
        swing = _swings(snapshot.bent(snapshot.faultless()), filters, newest)
        # Noise that is fitted to the jitter on a level makes that level predict absurdly much.
        baselines = np.abs(np.sum(centre * solution[:, :, 0], axis=1))
        absurd = baselines > OUTLYING * (swing + np.ptp(residual))
        absurd &= ~established(solution, information, residual.std())
        if snapshot.instruments is None:
            solved = _swings(snapshot.steady, filters, newest)
            # So does a filter whose main effect comes from what was taken for a rest.
            absurd |= swing > EXTRAPOLATION * (solved + np.ptp(residual))
            swing = np.minimum(swing, solved)
        solution, frozen = solution * ~absurd[:, None, None], frozen | absurd
    covariance = equations.covariance() * ~frozen[:, None, None]
    own = slice(
        basis.size if isinstance(basis, Linearised) else None
    )  # The recursion moves no curve.
    recursion = solution[:, own, 0], centre[:, own], covariance[:, own, own]
    histograms = snapshot.histograms(equations.prior.histograms, equations.weights > 0)
    return Refined(*recursion, swing, histograms, snapshot.curve)


def _swings(signals: Floats, filters: Floats, rows: Integers) -> Floats:
    return np.array([np.ptp(convolved(*each)[rows]) for each in zip(signals, filters, strict=True)])


class Participant:
    """Checks each request, and answers it with the sum for the node's groups of inputs."""

    def __init__(self, stacks: Sequence[Stack]) -> None:
        self._stacks, self._turns = stacks, Turns()

    def answer(self, request: Request, bounded: bool) -> Answer:
        """Carry out a request. They must come in order, each once, from a SURVEY on.

        Args:
            request: What the coordinator asks.
            bounded: Whether rows ever leave the window. If not, the result is plain least
                squares, and rests get no special treatment.

        Raises:
            BadRequest: It is out of turn or does not fit, and nothing has changed.
        """
        self._turns.take(request)
        answer = reduce(add, [stack.answer(request, bounded) for stack in self._stacks])
        if request.task == Task.SURVEY:
            self._turns.held = unpacked(answer.held, len(self._turns.held))
        return answer

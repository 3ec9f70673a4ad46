"""A participant's work for one input with ``taps: auto``.

Its coefficients are not taps, but weights on the columns of a ``Shape``. Everything that a
``Group`` does works on those as on taps. What is added here is finding the shape, and carrying the
past over when the shape changes.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..estimation.arrays import Flags, Floats, Integers, convolved, lag_one, ratio, transposed
from ..models.responses import (
    REACH,
    correlation_time,
    impulse_response,
    settled_response,
    still_to_come,
    time_to,
)
from ..models.rows import Matrix
from .data.inputs import Window
from .data.past import Past, square_roots
from .data.snapshot import Snapshot
from .data.view import View
from .evidence.findings import Findings
from .group import Group
from .handover import Saved
from .messages import Answer, Request, Summary, Task, row_weights
from .selection.dead_time import Locator
from .selection.low_order import low_order
from .selection.shape import BELIEF, Shape, Shaper, rigid
from .solve.equations import Regressors

_RESHAPINGS = 2  # After the first shape, each with the residual that the one before has left.
_GROWTH = 1.9  # Pilot models are made again when there is this much more to learn from.
_PAST_WORTH = 0.1  # Pilot models see only the window, so the past adds little to that.
_DRIVEN = 0.05  # Of its past power. Under that, an input keeps its shape.
_DOUBT = 2.0  # The guess came from the same data, so its error bars allow it twice the room.
_TRANSIENT = 0.3  # Of the input's spread: how far from its first value it was before the start.
_SEED_WORTH = 256  # Samples of the input's usual movement.
_STRAIN = 30.0  # Growth in the squared distance from the belief that outgrows a shape.
_LEAST_REACH = 32
_UNSETTLED = 0.15  # Of the step response: what may still be to come after a third of the record.
_BLIND = 0.05  # Of an input's effect: the error that a gap may leave in a row.


@dataclass
class _Work:
    """What one refinement began with, and has worked out so far."""

    shape: Shape
    past: Past
    start: Floats
    proposals: dict[int, Floats] = field(default_factory=dict)
    """Under the latest pilot model of each order, the response from each range of lags."""
    shaper: Shaper | None = None
    locator: Locator | None = None
    reshapings: int = 0
    columns: list[tuple[Floats, Matrix]] = field(default_factory=list)
    """Signals, each with its regressors under the present shape."""
    blind: Flags | None = None


class AutomaticGroup(Group):
    """One input, whose response has a shape of its own finding."""

    def __init__(self, seed: int, references: int) -> None:
        super().__init__([2], [seed])
        self.window = Window(1 + references, REACH)
        self.shape = rigid(np.zeros(REACH))
        self.dead_time = 0
        """A long dead time, or 0."""
        self.shaped_on = 0.0
        """How much the input had moved, in all, when it was last shaped."""
        self.folded_movement = 0.0
        self.strained = False
        """Whether the last solution has outgrown its shape."""
        self.strain = 0.0
        """The squared distance of the solution from the belief, when it was last shaped."""
        self._work = _Work(self.shape, self.past, self.start)

    def take_shape(self, shape: Shape) -> None:
        """Change the shape, and forget all coefficients."""
        self.shape, size = shape, shape.basis.shape[1]
        self._taps = np.ones((1, size), bool)
        past, blank = self.past, Past.blank(1, size)
        self.past = replace(blank, activity=past.activity, extent=past.extent, tallies=past.tallies)
        self.start = BELIEF * np.eye(size)[:1]
        self._fitted, self._work.columns = None, []

    def seed(self, index: int, saved: Saved) -> None:
        """Start from a saved response. It stands until the input has moved enough for another."""
        self.take_shape(rigid(np.pad(saved.response, (0, REACH - len(saved.response)))))
        self._seed_movement(index, saved)
        self.past.mean[0, :, 0], self.ridge = self.start[0], saved.noise**2
        self.shaped_on = _SEED_WORTH * saved.activity**2

    def responses(self, coefficients: Floats) -> Floats:
        return self.shape.basis @ coefficients

    def answer(self, request: Request, bounded: bool) -> Answer:
        match request.task:
            case Task.PROPOSE:
                parts = [settled_response(each.numerator, request.values) for each in self._pilots]
                self._work.proposals[len(request.values) - 1] = np.array(parts)
            case Task.LOCATE:
                return Answer(revised=self._is_driven() and self._locate())
            case Task.BLEND:
                by_order, self._work.proposals = self._work.proposals, {}
                if self._is_driven():
                    proposals = [by_order[order].sum(axis=0) for order in sorted(by_order)]
                    self._blend(np.array(proposals), request.values)
            case _:
                return super().answer(request, bounded)
        return Answer()

    def _take_snapshot(self, spans: Integers, bounded: bool) -> Snapshot:
        reach = np.array([max(time_to(self.shape.basis[:, 0], 0.99) + 1, _LEAST_REACH)])
        return Snapshot(self.window, spans, reach, self.past, bounded, bridge=True)

    def _survey(self, request: Request, bounded: bool) -> Answer:
        answer, snapshot = super()._survey(request, bounded), self._snapshot
        self._work = _Work(self.shape, self.past, self.start)
        if snapshot.held.sum() < 2:
            return answer
        snapshot.use(snapshot.held)
        outgrown = self._movement() > _GROWTH * self.shaped_on
        wanted = (outgrown or self.strained) and self._is_driven()
        return replace(answer, revised=wanted)

    def _movement(self) -> float:
        recent = float(np.sum(np.diff(self._snapshot.steady[0]) ** 2))
        return recent + _PAST_WORTH * self.folded_movement

    def _is_driven(self) -> bool:
        """Return whether the window has enough of this input's movement to shape it on."""
        snapshot, past = self._snapshot, self._work.past
        if np.ptp(snapshot.steady[0]) == 0:
            return False
        effect = convolved(snapshot.steady[0], self._work.shape.basis[:, :1])[snapshot.newest]
        return bool(effect.var() * past.samples[0] >= _DRIVEN * past.scatter[0, 0, 0])

    def _pilot_lags(self, order: int) -> list[tuple[int, range]]:
        if self._work.locator is None:  # A dead time must prove itself anew, if it can.
            self._work.locator = Locator(0 if self._is_driven() else self.dead_time)
        return [(0, lags) for lags in self._work.locator.lags(order)]

    def _locate(self) -> bool:
        locator, (parts,) = self._work.locator, self._work.proposals.values()
        assert locator is not None, "Turns lets no LOCATE come before a pilot model"
        revised = locator.review(self._pilot_view(), parts)
        self.dead_time = locator.dead_time
        return revised

    def _view(self, residual: Floats, weights: Floats) -> View:
        aligned = self._snapshot.aligned
        return View(self._snapshot.steady[0], aligned(residual), aligned(weights), REACH)

    def _pilot_view(self) -> View:
        residual = np.zeros(len(self._pilot_rows))
        residual[self._pilot_rows] = self._residual
        return self._view(residual, row_weights(self._pilot_rows, self.memory))

    def _blend(self, proposals: Floats, weights: Floats) -> None:
        work, view, guess = self._work, self._pilot_view(), weights @ proposals
        doubts = (proposals - guess) * np.sqrt(np.abs(weights))[:, None]
        known = work.past.samples[0] > 0 or work.shape.basis.shape[1] == 2
        former = work.shape.basis @ work.start[0] if known else np.zeros(REACH)
        work.shaper = Shaper(view, guess, doubts, self.dead_time, former)
        work.reshapings, work.blind, work.locator = _RESHAPINGS, None, None
        self.ridge = _variance(view, guess)
        self._reshape(work.shaper.shape(view, guess, None, self.ridge))

    def _reshape(self, shape: Shape) -> None:
        self.take_shape(shape)
        if self._work.past.samples[0] > 0:
            signal = self._snapshot.steady[0]
            mapping = _nearest(self._work.shape.basis, shape.basis, lag_one(signal - signal.mean()))
            self.past = self._work.past.mapped(mapping[None])

    def _regressors(self) -> Regressors:
        snapshot = self._snapshot
        steady, measured = self._matrix(snapshot.steady[0]), self._matrix(snapshot.measured[0])
        return Regressors(steady, measured, np.zeros(1))

    def _matrix(self, signal: Floats) -> Matrix:
        for known, matrix in self._work.columns:
            if np.array_equal(known, signal):
                return matrix
        snapshot = self._snapshot
        # About its first value, a constant input has regressors of exactly 0.
        columns = convolved(signal - signal[0], self.shape.basis).T.take(snapshot.newest, axis=1)
        columns += signal[0] * self.shape.basis.sum(axis=0)[:, None]
        columns[-1] = self._transient(self.shape.basis[:, 0] * BELIEF)[snapshot.newest]
        self._work.columns = [*self._work.columns[-1:], (signal, Matrix(columns))]
        return self._work.columns[-1][1]

    def _transient(self, response: Floats) -> Floats:
        """Return, on the tape, how the output forgets what the input did before the start."""
        snapshot = self._snapshot
        transient, first = np.zeros(len(snapshot.missing[0])), int(np.argmin(snapshot.missing[0]))
        if first and not self._work.past.samples[0]:
            size = _TRANSIENT * snapshot.genuine()[0, first:].std()
            transient[first : first + REACH] = (
                size * still_to_come(response)[: len(transient) - first]
            )
        return transient

    def _nuisance(self) -> Flags:
        return np.arange(self._taps.size) == self._taps.size - 1

    def _belief(self) -> Floats:
        return BELIEF * np.eye(self._taps.shape[1])[None, :, :1]

    def _doubt(self, shape: tuple[int, ...]) -> Floats:
        return _DOUBT * np.random.default_rng(self._seeds[0] + 1).choice([-1.0, 1.0], shape)

    def _screen(self, suspects: Flags) -> Answer:
        answer, work = super()._screen(suspects), self._work
        weights, solution = self._fit.equations.weights, self._fit.coefficients.solution
        response, view = self.responses(solution)[0, :, 0], self._view(self._residual, weights)
        if work.blind is None:
            work.blind = self._blind_rows(response, view)
        answer = replace(answer, blind=np.packbits(work.blind))
        variance = _variance(view, response)
        if work.shaper is None:
            self.strained = variance > 4 * self.ridge
        elif work.reshapings:
            transient = view.centred(view.along(self._transient(response))[view.rows])
            simple = low_order(view, response, transient)
            # With no simple response in sight, looking again would find none either.
            work.reshapings = work.reshapings - 1 if simple else 0
            self._reshape(work.shaper.shape(view, response, simple, variance))
            answer = replace(answer, revised=True)
        self.ridge = variance
        return answer

    def _blind_rows(self, response: Floats, view: View) -> Flags:
        """Return the rows, at most a third, in which what the input did in a gap still matters."""
        snapshot = self._snapshot
        gaps = snapshot.missing[0].copy()
        if not self._work.past.samples[0]:  # The start has a coefficient of its own.
            gaps[: np.argmin(gaps)] = False
        unknown = convolved(gaps.astype(float), response[:, None])[snapshot.newest, 0]
        error = np.abs(unknown) * view.signal[view.rows].std()
        scale = max(view.residual.std(), _BLIND * view.through(response).std())
        return snapshot.held & (error > max(scale, np.quantile(error[snapshot.held], 2 / 3)))

    def _keep(self) -> None:
        super()._keep()
        strain = float(np.sum((self._fit.coefficients.solution - self._belief()) ** 2))
        if self._work.shaper is not None:
            self.shaped_on, self.strain, self.strained = self._movement(), strain, False
        elif strain > 2 * self.strain + _STRAIN:
            self.strained = True

    def _rank(self, known: Past) -> Integers:
        return np.array([REACH if self.shape.basis.any() or self._is_driven() else 0])

    def _length(self, index: int) -> int:
        return time_to(self.responses(self._fit.coefficients.solution)[0, :, 0], 0.99) + 1

    def _check(self, index: int, known: Past) -> Findings:
        findings, step = super()._check(index, known), self.responses(known.mean)[0, :, 0].cumsum()
        seen = int(min(self._snapshot.held.sum() / 3 + self.past.samples[0], 0.7 * REACH))
        moving = np.abs(step[seen:] - step[-1]).max() > _UNSETTLED * np.abs(step).max()
        return findings._replace(truncated=0.0, unsettled=float(findings.unsettled or moving))

    def _judge(self, summary: Summary) -> None:
        super()._judge(summary)
        assert self.evidence is not None
        self.evidence = replace(self.evidence, onset=np.array([float(self.shape.onset)]))

    def _fold(self) -> None:
        equations, solution = self._fit.equations, self._fit.coefficients.solution
        leaving = self._snapshot.genuine()[0, : self._snapshot.newest[len(equations.weights) - 1]]
        self.folded_movement *= float(ratio(equations.past.samples[0], self.past.samples[0]))
        self.folded_movement += float(np.sum(np.diff(leaving[REACH - 1 :]) ** 2))
        self.shaped_on = min(self.shaped_on, self._movement())
        replicas = self._fit.latest.solution
        super()._fold()
        # The belief comes into every solution anew, so the past must hold the data alone.
        past, ridge = self.past, equations.ridge
        inverse_root = square_roots(past.stiffness + 0.01 * ridge * np.eye(len(solution[0])))[1]
        undo = ridge * inverse_root @ transposed(inverse_root)
        self.past = replace(past, mean=past.mean + undo @ (solution - self._belief()))
        if replicas.size:
            pulled = replicas - self._doubt(replicas.shape)
            self.past = replace(self.past, replicas=replicas + undo @ pulled)


def _variance(view: View, response: Floats) -> float:
    """Return the variance that white noise would need to mislead as much as the residual."""
    floor = 1e-12 * np.mean(view.through(response) ** 2) + 1e-300
    return float(max(np.mean(view.residual**2) * correlation_time(view.residual), floor))


def _nearest(old: Floats, new: Floats, colour: float) -> Floats:
    """Return the old coefficients nearest in effect to each new column, for a coloured input."""
    smoothing = impulse_response(np.ones(1), np.array([1.0, -np.clip(colour, 0.0, 0.99)]))
    old, new = convolved(smoothing, old), convolved(smoothing, new)
    scales = ratio(1.0, np.linalg.norm(old, axis=0))
    mapping = scales[:, None] * np.linalg.lstsq(old * scales, new, rcond=1e-5)[0]
    mapping[-1, -1] = 1.0  # The transient stays what it was.
    return mapping

"""One signal's part in the pilot model: A(q) y = Σᵢ bᵢ(q) uᵢ, with a prior on each polynomial.

A shared denominator learns a slow or ringing response from few samples. It fits the star, since
the fusion node owns y: that is one more participant, whose regressors are y's past.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial, reduce
from operator import add

import numpy as np

from ..arrays import Flags, Floats, Integers, ratio, transposed, usual_step
from .basis import Taps
from .messages import MOST_ORDER, Answer, Conversation, Question, Request, Result, Task, row_weights
from .regressors import Matrix
from .responses import REACH, correlation_time, stabilised
from .settings import LONGEST, MOST_ITERATIONS
from .solver import Equations, Regressors, Solver, Weighting, solve_for
from .window import OutputRows, Prior

# Of each solution, in squared standard errors. The priors are chosen anew between two.
_TOLERANCES = (1.0, 1.0, 1.0, 1.0, 0.01)
_STRETCHES = 4  # Of a long window, the liveliest stretch in each of so many parts is used.


class Pilot:
    """Solves for one polynomial again and again, each time under the prior with most evidence.

    Args:
        signal: As on the buffer.
        newest: Where each row's own sample lies on it.
        weights: Of those rows.
        lags: The polynomial's.
    """

    def __init__(self, signal: Floats, newest: Integers, weights: Floats, lags: range) -> None:
        self.lags, self._blank = lags, Prior.blank(1, len(lags))
        columns = signal[np.maximum(newest - np.array(lags)[:, None], 0)]
        matrix = Matrix(columns - columns[:, :1])  # Makes a constant exactly 0.
        regressors = Regressors(matrix, matrix, np.abs(columns[:1, 0]))
        self._equations = Equations(
            regressors, Weighting(weights), Taps([len(lags)]), lambda gram: self._blank
        )
        self._gram, roots = self._equations.gram[0], _decaying_roots(len(lags))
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
        information = self._equations.prior.information[0]
        # This is Φᵀ times the output less the other signals' parts, and needs no pass.
        share = (self._gram + information) @ self.polynomial + self.solver.gradient[0, :, 0]
        # The best-seen direction is tried from well under the noise to far above it.
        scales = ratio(np.geomspace(1e-2, 1e10, 37), self._values[:, -1:])
        evidence = log_evidence(self._values, share @ self._roots / np.sqrt(variance), scales)
        prior, scale = np.unravel_index(evidence.argmax(), evidence.shape)
        self.root = self._roots[prior] * np.sqrt(scales[prior, scale] * variance)
        covariance = self.root @ self.root.T
        if covariance.max() > 1e-200:
            covariance += 1e-9 * covariance.max() * np.eye(len(share))  # A smooth one is singular.
            information = variance * np.linalg.inv(covariance)
        self._solve((information + information.T) / 2, self.solver.solution)

    def _solve(self, information: Floats, start: Floats) -> None:
        self._equations.assume(replace(self._blank, information=information[None]))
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


def pilot_model(
    rows: OutputRows, usable: Flags, memory: float, chunk: Callable[[], int], most: int
) -> Conversation[None]:
    """Solve the pilot model on about ``most`` of the ``usable`` rows, and send its denominator."""
    store = _Tape(rows, usable)
    order, stride, used = store.structure(usable & _stretches(rows.output, usable, most))
    places, weights = store.places[used], row_weights(used, memory)[used]
    lags = range(stride, order + 1, stride)
    own = Pilot(store.output, places, weights, lags) if lags else None
    target = store.output[places] - np.average(store.output[places], weights=weights)
    floor = 1e-12 * np.average(target**2, weights=weights) + 1e-300

    def variance(residual: Floats) -> float:
        return max(float(np.mean(weights * residual**2)), floor)

    def settled(tolerance: float, size: Floats, residual: Floats) -> Flags:
        return size <= tolerance * variance(residual)

    request = Request(Task.PILOT, rows=len(used), used=np.packbits(used), order=order)
    for tolerance in _TOLERANCES:
        solving = solve_for(
            request,
            target.copy(),
            Weighting(weights),
            chunk,
            partial(settled, tolerance * LONGEST / most),  # Few rows are for a quick answer.
            MOST_ITERATIONS,
        )
        residual, _ = yield from _joined_by(own, solving) if own else solving
        noise = variance(residual) * correlation_time(residual * np.sqrt(weights))
        request = Request(Task.PILOT, summary=np.array([noise]))
    denominator = np.eye(order + 1)[0]
    if own:  # A pole slower than half the record only stands for a drift.
        slowest = np.exp(-2 * stride / min(len(store.output), 4 * REACH))
        denominator[::stride] = stabilised(np.append(1.0, -own.polynomial), slowest)
    yield Question(Request(Task.PROPOSE, values=denominator))


class _Tape:
    """y at every sample. On it, a long gap or a jump in time is just longer than any model."""

    def __init__(self, rows: OutputRows, usable: Flags) -> None:
        steps = np.diff(rows.times, prepend=rows.times[0] - 2 * MOST_ORDER)
        self.places = np.cumsum(
            np.where((steps > 0) & (steps < 2 * MOST_ORDER), steps, 2 * MOST_ORDER)
        )
        known, output = self.places[usable], rows.output[usable]
        self.output = np.interp(np.arange(known[-1] + 1), known, output - np.median(output))
        self._missing = np.ones(self.places[-1] + 1, bool)
        self._missing[known] = False
        self._stride = usual_step(known)

    def structure(self, usable: Flags) -> tuple[int, int, Flags]:
        """Return the highest order that the rows allow, the step between A's lags, and its rows.

        If y comes at every k-th sample, A has every k-th lag. Any plant can be written so.
        """
        most = int(np.clip(usable.sum() // 5, 1, MOST_ORDER))
        known = np.cumsum(~self._missing)
        # Lone samples can be interpolated, but the last one would give away the row's own.
        wide = np.append(0, np.cumsum(known == np.pad(known, (3 * self._stride, 0))[: len(known)]))
        follows = usable & ~self._missing[self.places - self._stride]
        for order in range(most, self._stride - 1, -1):
            used = follows & (wide[self.places] == wide[self.places - order])
            if used.sum() >= max(4 * order, usable.sum() / 3):
                return order, self._stride, used
        return most, most + 1, usable  # y's past is too seldom known, so A is 1.


def _joined_by(own: Pilot, conversation: Conversation[Result]) -> Conversation[Result]:
    """Run a conversation with the coordinator's own answers added to the participants'."""
    question = next(conversation)
    while True:
        answer = (yield question) + answer_for([own], question.request)
        try:
            question = conversation.send(answer)
        except StopIteration as end:
            return end.value


def _stretches(output: Floats, usable: Flags, most: int) -> Flags:
    """Return all rows, or of many those in the liveliest stretch of each part of the window."""
    chosen = np.full(len(output), usable.sum() <= most)
    if not chosen.all():
        count = len(output) * _STRETCHES // most
        starts = np.linspace(0, len(output), count + 1).astype(int)
        edges = [slice(*pair) for pair in zip(starts, starts[1:], strict=False)]
        spreads = np.array([output[e][usable[e]].std() if usable[e].any() else -1 for e in edges])
        for part in np.array_split(np.arange(len(edges)), _STRETCHES):
            chosen[edges[part[spreads[part].argmax()]]] = True
    return chosen


def log_evidence(values: Floats, moments: Floats, variances: Floats) -> Floats:
    """Return the formula above for v and q, (..., k), at each s², (..., g); as (..., g)."""
    strength = variances[..., None] * values[..., None, :]
    seen = variances[..., None] * moments[..., None, :] ** 2
    return 0.5 * np.sum(seen / (1 + strength) - np.log1p(strength), axis=-1)

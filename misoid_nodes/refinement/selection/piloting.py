"""The coordinator's part in finding automatic responses: pilot models of several orders.

A pilot model is A(q) y = Σᵢ bᵢ(q) uᵢ. It gives input i the response bᵢ/A, and a blend of these is
the guess around which that input's refinement then works. The coordinator owns y, so it plays the
participant whose polynomial is A.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Flags, Floats, convolved, ratio, usual_step
from ...models.responses import correlation_time, impulse_response, stabilised
from ..data.outputs import Rows
from ..messages import MOST_ORDER, Conversation, Question, Request, Result, Task, row_weights
from ..settings import AUTOMATIC_SIZE
from ..solve.passes import send_residual, solve_for
from .pilot import Pilot, answer_for

_ORDERS = (2, 5, 12, MOST_ORDER)
_LOCATING_ORDER = 12
_LOCATINGS = 8  # A dead time takes two: one to claim it, and one to try it.
_PRIOR_ROUNDS = 4
_MOST_ITERATIONS = 100
# Of one coefficient's squared standard error: for a recording's result, and along the way.
_TOLERANCE, _PASSING_TOLERANCE = 1e-3, 0.1
# On few rows the guess is nearly the answer. On many, refinement corrects it, so the tolerance
# grows with their square. At this many it is one squared standard error for each input.
_AMPLE_ROWS = 15_000
_STRETCHES, _STRETCH = 4, 2048  # Of a longer window, only this many stretches are used.
_SLOWEST = 0.9995  # The largest pole.
_SHARPNESS = 2.0  # A model with twice the error power gets a quarter of the weight, or less.


class _Model(NamedTuple):
    used: Flags
    denominator: Floats
    error: Floats
    """The output error, on the coordinator's tape."""


class Piloting:
    """Pilot models on the ``usable`` rows of a window."""

    def __init__(
        self, rows: Rows, usable: Flags, memory: float, chunk: Callable[[], int], final: bool
    ) -> None:
        self._memory, self._chunk = memory, chunk
        self._tolerance = _TOLERANCE if final else _PASSING_TOLERANCE
        # A tape of y, on which a long gap or a jump in time is just longer than any model.
        steps = np.diff(rows.times, prepend=rows.times[0] - 2 * MOST_ORDER)
        self._places = np.cumsum(
            np.where((steps > 0) & (steps < 2 * MOST_ORDER), steps, 2 * MOST_ORDER)
        )
        known, output = self._places[usable], rows.output[usable]
        self._output = np.interp(np.arange(known[-1] + 1), known, output - np.median(output))
        self._missing = np.ones(self._places[-1] + 1, bool)
        self._missing[known] = False
        # If y comes at every k-th sample, A has every k-th lag. Any plant can be written so.
        self._stride = usual_step(known)
        self._usable = usable & _stretches(rows.output, usable)

    def run(self, parameters: int) -> Conversation[None]:
        """Leave each automatic input with a new shape. ``parameters`` is the fleet's count."""
        inputs = parameters / AUTOMATIC_SIZE
        self._tolerance = max(self._tolerance, inputs * (self._usable.sum() / _AMPLE_ROWS) ** 2)
        # A model with hardly more rows than unknowns fits them all, and would win the blend.
        rows_per_lag = max(1.5 * (inputs - 1), 2)
        if not (orders := self._orders(rows_per_lag)):  # y's past is too seldom known, so A is 1.
            self._stride = MOST_ORDER + 1
        if not (orders := orders or self._orders(rows_per_lag)):
            return
        located = yield from self._locate(min(orders[-1], _LOCATING_ORDER))
        models = []
        for order in orders:
            # The last one is always solved, since the inputs take the residual on its rows.
            if located is not None and order == _LOCATING_ORDER < orders[-1]:
                models.append(located)
            else:
                models.append((yield from self._model(order)))
        errors = np.array([each.error[self._places[models[-1].used]] for each in models])
        weights = _blend(errors)
        yield from send_residual(weights @ errors, self._chunk)
        yield Question(Request(Task.BLEND, values=weights))

    def _orders(self, rows_per_lag: float) -> list[int]:
        return [each for each in _ORDERS if self._rows_for(each).sum() >= rows_per_lag * each + 4]

    def _locate(self, order: int) -> Conversation[_Model | None]:
        """Have the inputs find their long dead times. Return a model that was made with them."""
        for _ in range(_LOCATINGS):
            model = yield from self._model(order)
            yield from send_residual(model.error[self._places[model.used]], self._chunk)
            if not (yield Question(Request(Task.LOCATE))).revised:
                return model
        return None

    def _rows_for(self, order: int) -> Flags:
        """Return the rows whose past is known, but for lone samples that can be interpolated."""
        if order < self._stride:  # A is 1.
            return self._usable
        known = np.cumsum(~self._missing)
        wide = known == np.pad(known, (3 * self._stride, 0))[: len(known)]
        before = np.append(0, np.cumsum(wide))
        clean = before[self._places] == before[self._places - order]
        # An interpolated last sample would give away the row's own.
        return self._usable & clean & ~self._missing[self._places - self._stride]

    def _model(self, order: int) -> Conversation[_Model]:
        """Solve for one pilot model, and have the inputs keep their responses under it."""
        used = self._rows_for(order)
        places, weights = self._places[used], row_weights(used, self._memory)[used]
        lags = range(self._stride, order + 1, self._stride)
        own = Pilot(self._output, places, weights, lags) if lags else None
        target = self._output[places] - np.average(self._output[places], weights=weights)
        floor = 1e-12 * np.average(target**2, weights=weights) + 1e-300

        def variance(residual: Floats) -> float:
            return max(float(np.mean(weights * residual**2)), floor)

        request = Request(Task.PILOT, rows=len(used), used=np.packbits(used), order=order)
        for _ in range(1 + _PRIOR_ROUNDS):
            solving = solve_for(
                request,
                target.copy(),
                weights,
                self._chunk,
                lambda size, residual: size <= self._tolerance * variance(residual),
                _MOST_ITERATIONS,
            )
            residual, _ = yield from _joined_by(own, solving) if own else solving
            noise = variance(residual) * correlation_time(residual * np.sqrt(weights))
            request = Request(Task.PILOT, summary=np.array([noise]))
        found = np.eye(order + 1)[0]
        if own:
            found[lags] = -own.polynomial
        denominator = found.copy()
        denominator[:: self._stride] = stabilised(found[:: self._stride], _SLOWEST**self._stride)
        yield Question(Request(Task.PROPOSE, values=denominator))
        # The inputs' parts add up to A y − e, so their output error needs no further pass.
        moved = np.convolve(self._output, denominator - found)[places]
        driving = np.zeros(len(self._missing))
        driving[places] = residual + moved - moved.mean()
        error = convolved(driving, impulse_response(np.ones(1), denominator)[:, None])[:, 0]
        return _Model(used, denominator, error - error[places].mean())


def _joined_by(own: Pilot, conversation: Conversation[Result]) -> Conversation[Result]:
    """Run a conversation with the coordinator's own answers added to the participants'."""
    question = next(conversation)
    while True:
        answer = (yield question) + answer_for([own], question.request)
        try:
            question = conversation.send(answer)
        except StopIteration as end:
            return end.value


def _stretches(output: Floats, usable: Flags) -> Flags:
    """Return all rows, or of many those in the liveliest stretch of each part of the window."""
    chosen = np.full(len(output), len(output) <= _STRETCHES * _STRETCH)
    if not chosen.all():
        starts = np.linspace(0, len(output), len(output) // _STRETCH + 1).astype(int)
        edges = [slice(*pair) for pair in zip(starts, starts[1:], strict=False)]
        spreads = np.array([output[e][usable[e]].std() if usable[e].any() else 0 for e in edges])
        for part in np.array_split(np.arange(len(edges)), _STRETCHES):
            chosen[edges[part[spreads[part].argmax()]]] = True
    return chosen


def _blend(errors: Floats) -> Floats:
    """Return the models' weights. The more independent samples, the more the best one gets."""
    powers = errors.var(axis=1) + 1e-300
    independent = errors.shape[1] / correlation_time(errors[powers.argmin()])
    weights = ratio(powers.min(), powers) ** max(_SHARPNESS, independent / 50)
    return weights / weights.sum()

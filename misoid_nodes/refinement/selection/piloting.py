"""The coordinator's part in the pilot model. It owns y, so its own polynomial is A."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ...estimation.arrays import Flags, Floats, usual_step
from ...models.responses import REACH, correlation_time, stabilised
from ..data.outputs import Rows
from ..data.view import LONGEST
from ..messages import MOST_ORDER, Conversation, Question, Request, Result, Task, row_weights
from ..settings import MOST_ITERATIONS
from ..solve.passes import solve_for
from ..solve.weighting import Weighting
from .pilot import Pilot, answer_for

# Of each solution, in squared standard errors. The priors are chosen anew between two.
_TOLERANCES = (1.0, 1.0, 1.0, 1.0, 0.01)
_STRETCHES = 4  # Of a long window, the liveliest stretch in each of so many parts is used.


def pilot_model(
    rows: Rows, usable: Flags, memory: float, chunk: Callable[[], int], most: int
) -> Conversation[None]:
    """Solve the pilot model on about ``most`` of the ``usable`` rows, and send its denominator."""
    tape = _Tape(rows, usable)
    order, stride, used = tape.structure(usable & _stretches(rows.output, usable, most))
    places, weights = tape.places[used], row_weights(used, memory)[used]
    lags = range(stride, order + 1, stride)
    own = Pilot(tape.output, places, weights, lags) if lags else None
    target = tape.output[places] - np.average(tape.output[places], weights=weights)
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
        slowest = np.exp(-2 * stride / min(len(tape.output), 4 * REACH))
        denominator[::stride] = stabilised(np.append(1.0, -own.polynomial), slowest)
    yield Question(Request(Task.PROPOSE, values=denominator))


class _Tape:
    """y at every sample. On it, a long gap or a jump in time is just longer than any model."""

    def __init__(self, rows: Rows, usable: Flags) -> None:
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

"""The fusion core's window of y, and when to refine on it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..estimation.arrays import Flags, Floats, Integers, State
from .coordinator_procedures import Refinement, Solution, survey
from .messages import Conversation
from .settings import Plan

_FIRST = 32  # Samples before the first refinement, and the fewest between two.
_GROWTH = 1.5
_SURPRISE = 3.0  # Standard deviations. Chance takes ε past it once in 370 samples.


def window_length(plan: Plan, parameters: int) -> int:
    """Return the most samples in the window; 0 if it is the whole recording."""
    if plan.window:
        return max(plan.window, 2 * parameters, 2 * _FIRST)
    usual = max(4096, 8 * parameters)
    if plan.memory:
        return int(min(max(2 * plan.memory, 4 * parameters, 4 * _FIRST), usual))
    return 0 if plan.recording else usual


class Coordinator:
    """Keeps the output's rows, says when a refinement is due, and scripts it."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._rows: list[Integers] = [np.empty(0, np.int64)]
        self._output: list[Floats] = [np.empty(0)]
        self._wild: list[Flags] = [np.empty(0, bool)]
        self._count = self._fresh = 0
        self._surprise = 0.0
        self._folded = self._folded_wild = 0
        self.warnings: list[str] = []
        self.outliers = 0
        self.hurry = False
        """Set to refine at the next chance."""

    def add(
        self, first_row: int, output: Floats, suspects: Flags, scores: Floats, window: int
    ) -> None:
        """Store learned samples. ``scores`` are their errors in standard deviations."""
        surprising = np.count_nonzero(np.abs(scores) > _SURPRISE) / len(output)
        self._surprise += min(len(output) / _FIRST, 1.0) * (surprising - self._surprise)
        self._fresh += len(output)
        if not window or self._count < 3 * window:  # Else refinement is not keeping up.
            self._rows.append(first_row + np.arange(len(output), dtype=np.int64))
            self._output.append(output)
            self._wild.append(suspects)
            self._count += len(output)

    def samples_until_due(self, window: int) -> int:
        """Return how many more samples may be learned before the next refinement."""
        settled = max(self._count - self._fresh, 0) + self._folded
        interval = max(int((_GROWTH - 1) * settled), _FIRST)
        if window:
            interval = min(interval, max(window // 4, _FIRST))
            if self._surprise > 0.25:  # The model is out of date: a robot has set off, say.
                interval = min(interval, max(window // 64, _FIRST))
            if self._count >= _FIRST and (self.hurry or self._count >= window):
                interval = min(interval, 1)
        else:  # Only the last refinement makes the result, and the earliest take the most steps.
            interval = max(interval, self._plan.recording // 32)
        return max(interval - self._fresh, 0)

    def script(
        self,
        parameters: int,
        window: int,
        final: bool,
        chunk: Callable[[], int],
        adopt: Callable[[Solution], None],
    ) -> Conversation[None]:
        """Refine on the window as it is now, and call ``adopt`` once the coefficients are known."""
        self._fresh, self._surprise, self.hurry = 0, 0.0, False
        if window and self._count > 2 * window:
            self._keep(np.arange(self._count) >= self._count - 2 * window)
        self._join()
        rows, output, suspects = self._rows[0], self._output[0], self._wild[0]
        if not len(rows):
            return
        held = yield from survey(rows)
        leaving = len(rows) - window // 2 if 0 < window <= len(rows) and not final else 0
        if held.sum() >= (2 if final else _FIRST // 2):
            seed = 2 * (self._folded + len(rows))
            memory, error_bars = self._plan.memory, self._plan.error_bars
            refinement = Refinement(output, held, parameters, memory, chunk, seed)
            solution = yield from refinement.fit(suspects, final)
            self._wild[0] = np.concatenate([solution.wild, self._wild[0][len(rows) :]])
            self.outliers = self._folded_wild + int(solution.wild.sum())
            if final and not solution.converged:
                self.warnings.append(
                    "refinement stopped short of least squares, since the inputs are nearly "
                    "dependent; method batch solves such a problem directly"
                )
            adopt(solution)
            # Nobody reads a recording's error bars before its end.
            if error_bars and (final or not self._plan.recording):
                yield from refinement.judge(solution, self._folded + int(held.sum()))
            if leaving:
                yield from refinement.fold(solution.wild[:leaving], error_bars)
                self._folded += int(held[:leaving].sum())
                self._folded_wild += int(solution.wild[:leaving].sum())
        held[:leaving] = False
        if not held.all():
            self._keep(np.append(held, np.ones(self._count - len(held), bool)))

    def _join(self) -> None:
        for parts in (self._rows, self._output, self._wild):
            parts[:] = [np.concatenate(parts)]

    def _keep(self, kept: Flags) -> None:
        self._join()
        for parts in (self._rows, self._output, self._wild):
            parts[0] = parts[0][kept]
        self._count = len(self._rows[0])

    def state(self) -> State:
        """Return what a checkpoint stores."""
        self._join()
        return {
            "rows": self._rows[0],
            "output": self._output[0],
            "wild": self._wild[0],
            "counts": np.array([self._folded, self._folded_wild, self.outliers]),
        }

    def restore(self, state: State) -> None:
        """Take up what ``state`` returned."""
        self._rows, self._output, self._wild = [state["rows"]], [state["output"]], [state["wild"]]
        self._folded, self._folded_wild, self.outliers = state["counts"].tolist()
        self._count, self.hurry = len(state["rows"]), True

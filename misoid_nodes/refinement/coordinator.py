"""The fusion node's side of refinement: when to refine, and in which order."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..estimation.arrays import Floats
from .data.outputs import BEHIND, NOT_HELD, OutputWindow, Rows
from .messages import Conversation
from .procedures import Refinement, survey
from .settings import FEWEST, MOST_WINDOW, Plan
from .solve.solution import Solution
from .solve.weighting import WHITE

_GROWTH = 1.5
_EARLY_GROWTH = 1.1  # Until the window is full, verdicts are eagerly awaited.
_WORTH_A_LULL = 1 / 16  # Of the samples that count. The recursion does well enough on fewer.
_SURPRISE = 3.0  # Standard deviations. Chance takes ε past it once in 370 samples.
_OUTDATED = 0.25  # The share of recent samples that may be surprising.
_SPAN = 10.0  # Seconds. A busy fleet takes several for a refinement, whatever the window's length.
_LONGEST_SPAN = 16_384  # Samples. More would take two messages for each pass, and save nothing.


def window_length(plan: Plan, parameters: int) -> int:
    """Return the most samples in the window; 0 if it is the whole recording."""
    if plan.window:
        return max(plan.window, 2 * parameters, 2 * FEWEST)
    usual = max(4096, 8 * parameters)
    if not plan.recording:
        usual = max(usual, min(int(_SPAN * plan.rate), _LONGEST_SPAN))
    if plan.memory:
        return int(min(max(2 * plan.memory, 4 * parameters, 4 * FEWEST), usual))
    return 0 if plan.recording else usual


class Coordinator:
    """Says when a refinement is due, and scripts it. ``limit`` is what ``window_length`` gave."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.window = OutputWindow()
        self.warnings: list[str] = []
        self.hurry = False
        """Set to refine at the next chance."""
        self.spread = 0.0
        """The standard deviation of y when the plant was last driven, before the window."""
        self.whitener = WHITE
        """Of the residual, as the last selection found it."""
        self._fresh = 0
        """Rows since the last refinement began."""
        self._unrefined = 0
        self._surprise = 0.0
        self._suspected = 0.0
        """The share of the recent rows that looked wild."""
        self.outdated = False
        """Whether ε has been surprising since the last refinement began, however long ago."""
        self._unfinished = False
        """Whether the last refinement has not reached its end, as when it is given up."""
        self._judged: tuple[int, float, float] | None = None
        """The samples, the noise and y's spread that the error bars were worked out on."""

    def add(self, rows: Rows, scores: Floats, limit: int) -> None:
        """Store the samples of a round. ``scores`` are their errors in standard deviations."""
        count = len(scores)
        surprising = int(np.count_nonzero(np.abs(scores) > _SURPRISE)) / count
        self._surprise += min(count / FEWEST, 1.0) * (surprising - self._surprise)
        self.outdated |= self._surprise > _OUTDATED
        suspected = int(np.count_nonzero(rows.faults)) / count
        self._suspected += min(count / FEWEST, 1.0) * (suspected - self._suspected)
        if self._suspected > _OUTDATED:  # So many are no fault of the sensor: the model is behind.
            rows = rows._replace(faults=np.zeros_like(rows.faults))
        self._fresh += count
        self._unrefined += count
        if limit and len(self.window) >= 3 * limit:
            self.window.lost[BEHIND] += count
        else:
            self.window.append(rows)

    @property
    def unrefined(self) -> int:
        """How many rows of the window are newer than the refined model in use."""
        return min(self._unrefined, len(self.window))

    def adopted(self) -> None:
        """Note that the rounds have switched to the last refinement's result."""
        self._unrefined = self._fresh

    @property
    def lags(self) -> bool:
        """Whether a refinement is worth making now, if no more samples are coming."""
        counting = len(self.window) + (0 if self.plan.memory else self.window.folded)
        return self.unrefined >= max(_WORTH_A_LULL * counting, FEWEST)

    def samples_until_due(self, limit: int) -> int:
        """Return how many more samples may be learned before the next refinement."""
        count = len(self.window)
        if self.plan.result_only:
            return max(limit - count, 0) if limit else MOST_WINDOW
        settled = max(count - self._fresh, 0) + self.window.folded
        interval = max(int((_GROWTH - 1) * settled), FEWEST)
        if limit:
            # The recursion neither forgets nor finds shapes, but it does follow a settled model.
            if self.plan.memory or self.plan.recording or not self.window.folded:
                interval = min(interval, max(limit // 4, FEWEST))
            if self.outdated:  # A robot has set off, say.
                interval = min(interval, max(limit // 64, FEWEST))
            if count >= FEWEST and (self.hurry or self._unfinished or count >= limit):
                interval = min(interval, 1)
        else:  # Only the last refinement makes the result, and the earliest take the most steps.
            interval = max(interval, self.plan.recording // 32)
        return max(interval - self._fresh, 0)

    def _stale(self, solution: Solution, samples: int, limit: int) -> bool:
        """Return whether the error bars and the verdicts may no longer hold."""
        if self._judged is None or self.plan.memory or solution.bent:
            return True
        then, noise, spread = self._judged
        moved = abs(solution.noise - noise) > 0.1 * noise
        moved |= abs(solution.spread - spread) > 0.2 * spread
        # Error bars are most of the traffic. So only early ones are renewed eagerly.
        growth = 2.0 if self.window.folded else _EARLY_GROWTH
        return moved or samples >= min(growth * then, then + 4 * limit)

    def script(
        self,
        parameters: int,
        limit: int,
        final: bool,
        chunk: Callable[[], int],
        adopt: Callable[[Solution], None],
    ) -> Conversation[None]:
        """Refine on the window as it is now, and call ``adopt`` once the coefficients are known."""
        window, plan = self.window, self.plan
        if self.hurry or self.outdated:
            self._judged = None
        self._fresh, self._surprise = 0, 0.0
        self.hurry = self.outdated = False
        if limit and len(window) > 2 * limit:
            window.discard(np.ones(len(window) - 2 * limit, bool), BEHIND)
        rows = window.rows
        count = len(rows.numbers)
        if not count:
            return
        self._unfinished = True
        surveyed = yield from survey(rows.numbers, plan.memory)
        held, leaving = surveyed.held, 0
        if held.sum() >= (2 if final else FEWEST // 2):
            seed = 2 * (window.folded + count)
            refinement = Refinement(
                rows, surveyed, parameters, plan.memory, chunk, seed, coarse=not plan.recording
            )
            solution = yield from refinement.fit(self.whitener, final)
            self.whitener = solution.weighting.whitener
            window.mark(solution.faults)
            if final and not solution.converged:
                self.warnings.append(
                    "refinement did not settle, so the model may be wrong; give each input under "
                    "feedback the references of all the loops"
                    if surveyed.instrumented
                    else "refinement stopped short of least squares, since the inputs are nearly "
                    "dependent; method batch solves such a problem directly"
                )
            adopt(solution)
            # A recording's verdicts are read at its end, but rest on rows that leave before.
            full = 0 < limit <= count and not final
            samples = window.folded + int(held.sum())
            wanted = final or full if plan.recording else self._stale(solution, samples, limit)
            if plan.error_bars and wanted:
                yield from refinement.judge(solution, samples, max(solution.spread, self.spread))
                self._judged = (samples, solution.noise, solution.spread)
            if full:
                leaving = count - limit // 2
                yield from refinement.fold(
                    solution.faults[:leaving], self.whitener, plan.error_bars
                )
                if solution.spread > self.spread / 2:  # Less is a robot that has parked.
                    self.spread = max(solution.spread, 0.8 * self.spread)
        window.discard(~held, NOT_HELD)
        window.fold(np.ones(held[:leaving].sum(), bool))
        self._unfinished = False

"""When a refinement is due, which rows it gets, and which of them then leave the window."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .algorithm import Groups, Refinement, Solution
from .group import Breakdown, Group, Survey, checked_arithmetic
from .integrators import Integration, first_integration, horizon_of, sensor_noise
from .learner import Learner
from .regressors import WHITE
from .responses import REACH
from .settings import (
    AUTO,
    FEWEST,
    MOST_WINDOW,
    Rules,
)
from .solver import Ask
from .window import BEHIND, NOT_HELD, ONLY_FEEDBACK, STUCK, OutputRows, OutputWindow

_NOT_SETTLED = (
    "refinement did not settle, so the model may be wrong; give each input under feedback the "
    "references of all the loops"
)
_STOPPED_SHORT = (
    "refinement stopped short of least squares, since the inputs are nearly dependent; method "
    "batch solves such a problem directly"
)
_GROWTH = 1.5
_EARLY_GROWTH = 1.25  # Until the window is full, verdicts are eagerly awaited.
_WORTH_WHEN_IDLE = 1 / 16  # Of the samples that count. The recursion does well enough on fewer.
_SURPRISE = 3.0  # Standard deviations. Chance takes ε past it once in 370 samples.
_OUTDATED = 0.25  # The share of recent samples that may be surprising.
_SPAN = 10.0  # Seconds. A busy fleet takes several for a refinement, whatever the window's length.
_LONGEST_SPAN = 16_384  # Samples. More would take two messages for each pass, and save nothing.


def window_length(rules: Rules, parameters: int) -> int:
    """Return the most samples in the window; 0 if it is the whole recording."""
    if rules.window:
        return max(rules.window, 2 * parameters, 2 * FEWEST)
    usual = max(4096, 8 * parameters)
    if not rules.recording:
        usual = max(usual, min(int(_SPAN * rules.rate), _LONGEST_SPAN))
    if rules.memory:
        return int(min(max(2 * rules.memory_samples, 4 * parameters, 4 * FEWEST), usual))
    return 0 if rules.recording else usual


class Coordinator:
    """Says when a refinement is due, and runs it. ``limit`` is what ``window_length`` gave."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.window = OutputWindow()
        self.warnings: list[str] = []
        self.hurry = False
        """Set to refine at the next chance."""
        self.spread = 0.0
        """The standard deviation of y when the plant was last driven, before the window."""
        self.whitener = WHITE
        """Of the residual, as the last selection found it."""
        self.integration = first_integration(rules)
        self.sensor_noise = np.nan
        """As the last refinement found it, in units of y."""
        self._fresh = 0
        """Rows since the last refinement began."""
        self._unrefined = 0
        self._surprise = 0.0
        self._suspected = 0.0
        """The share of the recent rows that looked like outliers."""
        self.outdated = False
        """Whether ε has been surprising since the last refinement began, however long ago."""
        self._unfinished = False
        """Whether the last refinement has not reached its end, as when it is given up."""
        self._diagnosed: tuple[int, float, float] | None = None
        """The samples, the noise and y's spread that the error bars were worked out on."""

    def add(self, rows: OutputRows, scores: Floats, limit: int, at_rest: bool = False) -> None:
        """Store the samples of a round. ``scores`` are their errors in standard deviations.

        Samples ``at_rest`` leave the model no further behind.
        """
        count = len(scores)
        surprising = int(np.count_nonzero(np.abs(scores) > _SURPRISE)) / count
        self._surprise += min(count / FEWEST, 1.0) * (surprising - self._surprise)
        self.outdated |= self._surprise > _OUTDATED
        suspected = int(np.count_nonzero(rows.faults)) / count
        self._suspected += min(count / FEWEST, 1.0) * (suspected - self._suspected)
        if self._suspected > _OUTDATED:  # So many are no fault of the sensor: the model is behind.
            rows = rows._replace(faults=np.zeros_like(rows.faults))
        self._fresh += count
        self._unrefined += 0 if at_rest else count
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
        counting = len(self.window) + (0 if self.rules.memory else self.window.marginalised)
        return self.unrefined >= max(_WORTH_WHEN_IDLE * counting, FEWEST)

    def is_urgent(self, limit: int) -> bool:
        """Return whether the next refinement cannot wait for an input to move."""
        return self.hurry or self.outdated or self._unfinished or len(self.window) > 1.5 * limit

    def samples_until_due(self, limit: int) -> int:
        """Return how many more samples may be learned before the next refinement."""
        count = len(self.window)
        if self.rules.result_only:
            return max(limit - count, 0) if limit else MOST_WINDOW
        settled = max(count - self._fresh, 0) + self.window.marginalised
        interval = max(int((_GROWTH - 1) * settled), FEWEST)
        if limit:
            # The recursion neither forgets nor finds shapes, but it does follow a settled model.
            if self.rules.memory or self.rules.recording or not self.window.marginalised:
                interval = min(interval, max(limit // 4, FEWEST))
            if self.outdated:  # A robot has set off, say.
                interval = min(interval, max(limit // 64, FEWEST))
            if count >= FEWEST and (self.hurry or self._unfinished or count >= limit):
                interval = min(interval, 1)
        else:  # Only the last refinement makes the result, and the earliest take the most steps.
            interval = max(interval, self.rules.recording // 32)
        return max(interval - self._fresh, 0)

    def _is_stale(self, solution: Solution, samples: int, limit: int) -> bool:
        """Return whether the error bars and the verdicts may no longer hold."""
        if self._diagnosed is None or self.rules.memory:
            return True
        then, noise, spread = self._diagnosed
        moved = abs(solution.noise - noise) > 0.1 * noise
        moved |= abs(solution.spread - spread) > 0.2 * spread
        # Error bars are most of the traffic. So only early ones are renewed eagerly.
        growth = 2.0 if self.window.marginalised else _EARLY_GROWTH
        return moved or samples >= min(growth * then, then + 4 * limit)

    async def refine(self, groups: Groups, final: bool, adopt: Callable[[Solution], None]) -> None:
        """Refine on the window as it is now, and call ``adopt`` once the coefficients are known."""
        window, rules = self.window, self.rules
        limit = window_length(rules, groups.parameters)
        if self.hurry or self.outdated:
            self._diagnosed = None
        self._fresh, self._surprise = 0, 0.0
        self.hurry = self.outdated = False
        if limit and len(window) > 2 * limit:
            window.discard(np.ones(len(window) - 2 * limit, bool), BEHIND)
        if not len(window):
            return
        self._unfinished, rows, leaving = True, window.rows, 0
        survey = await self._survey(groups, rows, limit > 0)
        held, count = ~survey.lacking, len(rows.numbers)
        rows = OutputRows(*(column[:count] for column in window.rows))  # Its faults may be new.
        refinement = Refinement(groups, rows, survey, rules, self.whitener, final, self.integration)
        if refinement.usable >= (2 if final else FEWEST // 2):
            if (solution := await refinement.estimate()) is None:
                window.discard(np.ones(count, bool), ONLY_FEEDBACK)
                self._unfinished, self._unrefined = False, self._fresh
                return
            self.whitener = solution.weighting.whitener
            if survey.young or np.isnan(self.sensor_noise):  # A rest would show less of it.
                residual = solution.residual[solution.weighting.used]
                self.sensor_noise = sensor_noise(residual, self.integration.integrators, rules.rate)
            window.mark(solution.faults)
            if final and not solution.converged:
                self.warnings.append(_NOT_SETTLED if survey.instrumented else _STOPPED_SHORT)
            adopt(solution)

            # A recording's verdicts are read at its end, but rest on rows that leave before.
            full, samples = 0 < limit <= count and not final, window.marginalised + int(held.sum())
            stale = refinement.reshaped or self._is_stale(solution, samples, limit)
            seed = 2 * (window.marginalised + count)
            if rules.error_bars and (final or full if rules.recording else stale):
                await refinement.diagnose(
                    solution, samples, max(solution.spread, self.spread), seed
                )
                self._diagnosed = (samples, solution.noise, solution.spread)
            if full:
                leaving = count - limit // 2
                await refinement.marginalise(solution.faults[:leaving], seed + 1)
                if solution.spread > self.spread / 2:  # Less is a robot that has parked.
                    self.spread = max(solution.spread, 0.8 * self.spread)
        elif self.integration.integrators and not final and held.sum() >= FEWEST:
            window.discard(held, STUCK)
            held, self._unrefined = held[~held], self._fresh
        window.discard(~held, NOT_HELD)
        window.marginalise(np.ones(held[:leaving].sum(), bool))
        self._unfinished = False

    async def _survey(self, groups: Groups, rows: OutputRows, bounded: bool) -> Survey:
        """Open a refinement, for the derivative of y that the rows call for."""
        rules, before = self.rules, self.integration
        starts = np.flatnonzero(np.diff(rows.numbers, prepend=rows.numbers[0]) != 1)
        spans = np.column_stack([rows.numbers[starts], np.diff(starts, append=len(rows.numbers))])
        opening = spans.ravel(), rules.memory_samples, bounded
        survey = await groups.ask(Group.prepare, *opening, *before)
        held, integrators = ~survey.lacking, before.integrators
        if survey.young and rules.integrators == AUTO:
            # Live, any lag begins as a ramp, and a change of mind costs the model.
            fewest = FEWEST // 2 if rules.result_only and not bounded else REACH // 2
            if held.sum() >= fewest:
                centred, times = rows.output - np.median(rows.output), rows.times - rows.times[0]
                test = centred[None], times, held, fewest
                integrators = (await groups.ask(Group.count_integrators, *test)).count(integrators)
        if integrators != before.integrators:
            self.window.start_afresh()
            self.whitener, self.spread, self._diagnosed = WHITE, 0.0, None
        if (
            integrators != before.integrators
            or integrators
            and (survey.young or before.horizon == 1)
        ):
            self.integration = Integration(integrators, horizon_of(rows.output))
        if self.integration == before:
            return survey
        return await groups.ask(Group.prepare, *opening, *self.integration)


def run_directly(
    coordinator: Coordinator, learner: Learner, final: bool, tick: Callable[[], None]
) -> Solution | None:
    """Refine on one learner's group, in this process. ``tick`` is called before each step."""

    async def ask(method: Callable[..., Any], *arguments: Any) -> Any:
        tick()
        return learner.group.carry_out(method.__name__, *arguments)

    call = cast(Ask, ask)
    groups, solutions = (
        Groups(call, call, 1, learner.parameters),
        list[Solution](),
    )
    try:
        with suppress(StopIteration), checked_arithmetic():
            # No call ever waits, so this runs it to its end.
            coordinator.refine(groups, final, solutions.append).send(None)
    except Breakdown as error:
        raise InputError(error.advice()) from None
    if not solutions:
        return None
    learner.adopt()
    return solutions[0]

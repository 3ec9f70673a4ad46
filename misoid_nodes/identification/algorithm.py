"""Refinement: least squares over a window, which is what ``method: auto`` adds to the paper.

This is the side that holds y. It calls methods in every ``Group`` through an ``Ask``, and only ever
uses the sum of their results. The functions are coroutines, so that a live fleet can go on with its
rounds while a call is under way. ``run_directly`` makes them plain calls.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..arrays import Flags, Floats, Integers, as_index, lag_one
from ..errors import InputError
from .group import Breakdown, Group, Survey, checked_arithmetic
from .learner import Learner
from .outliers import credible, first_faults, outlying_residuals, unmoved
from .pilot import Pilot, denominator, pilot_rows
from .regressors import WHITE, Weighting, row_weights, whitener_for
from .responses import REACH, correlation_time
from .settings import (
    BOOTSTRAP_SAMPLES,
    FEWEST,
    LONGEST,
    MOST_ITERATIONS,
    MOST_ORDER,
    MOST_WINDOW,
    ROUNDING,
    Rules,
)
from .solver import PROBES, Ask, Iteration, Solver, conjugate_gradients
from .stack import Review
from .window import BEHIND, NOT_HELD, ONLY_FEEDBACK, OutputRows, OutputWindow, RowFault

_MOST_SOLUTIONS = 30
# Bases are selected again if they leave under this share of the noise that they were selected on.
# A record of few independent samples can be fitted all too well, so there it takes far less.
_LESS_NOISE, _FAR_LESS_NOISE = 0.7, 0.1
_PLAYED_DOWN = 0.5  # The weight that a whitener gives slow movements.
_SLOW = 0.7  # A residual's correlation from one sample to the next.
_MOST_PILOTS = 4  # Further ones are for late inputs, or follow one that had outliers in it.
_MOST_FINAL_ITERATIONS = 2000
# Of each solution of a pilot model, in squared standard errors. Priors are chosen between two.
_PILOT_TOLERANCES = (1.0, 1.0, 1.0, 1.0, 0.01)
_ROUGH, _FINE = 5e-3, 1e-5  # Of the first gradient's size: the range of tolerances for error bars.
_WELL_CONDITIONED = 20.0  # The longest step of conjugate gradients.
_MOST_VALUES = 1 << 22  # Rows times columns in a pass.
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


class Solution(NamedTuple):
    """What the fusion side knows of least squares on some rows: y ≈ level + Σᵢ (φᵢ − μᵢ)ᵀθᵢ."""

    level: float
    noise: float
    spread: float
    """The output's standard deviation; inside a loop, what it would be without feedback."""
    weighting: Weighting
    residual: Floats
    faults: Integers
    converged: bool


class Groups(NamedTuple):
    """The groups that take part in a refinement."""

    ask: Ask
    ask_roughly: Ask
    """The same, where results need only be right to a percent."""
    size: int
    """How many they are."""
    parameters: int
    """The number of coefficients in all of them."""


class Refinement:
    """The steps of one refinement, after the groups' ``survey`` of its rows.

    A ``final`` solution for fixed taps is exact. Any other stops well inside its error bars.
    """

    def __init__(
        self,
        groups: Groups,
        rows: OutputRows,
        survey: Survey,
        rules: Rules,
        whitener: Floats,
        final: bool,
    ) -> None:
        self._groups, self._ask, self._rows, self._survey = groups, groups.ask, rows, survey
        self._rules, self._final, self._held = rules, final, ~survey.lacking
        self.whitener = whitener
        self.reshaped = False
        """Whether some curve has taken another form."""
        self._pilots_left, self._tried_white = 0, False
        self._least_noise: float | None = None
        """The slow noise down to which the bases suit, once they have been selected."""

    @property
    def _curved(self) -> bool:
        return bool(self._survey.curved or self.reshaped)

    @property
    def _in_a_loop(self) -> bool:
        return bool(self._survey.instrumented or self._survey.direct)

    def _whitener_of(self, solution: Solution, curved: bool) -> Floats:
        residual = solution.residual[solution.weighting.used][-LONGEST:]
        return whitener_for(residual, curved, self._survey.direct)

    async def estimate(self) -> Solution | None:
        """Solve again and again, until outliers, bases and curves stand; or not at all, if idle."""
        suspects = self._rows.faults == RowFault.OUTPUT
        faults = first_faults(self._rows.output, self._held, suspects, self._survey.doubted)
        if self._survey.restless:
            usable, output = self._held & ~is_outlier(faults), self._rows.output
            centred = (output - np.median(output)) * usable
            self._survey = await self._ask(Group.find_loops, centred[None], usable)
            if self._survey.idle:
                return None
        self._pilots_left = _MOST_PILOTS if self._survey.outdated else 0
        faults = await self._pilot_and_select(faults)
        for _ in range(_MOST_SOLUTIONS):
            solution = await self._solve(faults)
            faults, review = await self._screen(solution)
            if review.reshaped and not self._curved and self._least_noise is not None:
                # The bases were selected for other signals. That is redone once the curves stand.
                self.whitener, self._least_noise = self._whitener_of(solution, True), np.inf
            self.reshaped |= bool(review.reshaped)
            if self._pilots_left and not _same_outliers(faults, solution.faults):
                faults = await self._pilot_and_select(faults)
            elif not review.reshaped and _slow_noise(solution) < (self._least_noise or 0):
                if await self._select(solution):
                    faults = await self._pilot_and_select(faults)
            elif not review.reshaped and self._may_hide_a_tail(solution):
                # The noise is once taken to be white, and then judged by what that leaves.
                await self._select(solution, WHITE)
                self._least_noise, self._tried_white = np.inf, True
            elif not review.revised and (faults == solution.faults).all():
                break
        else:
            solution = await self._solve(faults)
            await self._screen(solution)
            solution = solution._replace(converged=False)
        await self._ask(Group.keep)
        return solution

    def _may_hide_a_tail(self, solution: Solution) -> bool:
        """Return whether the whitener plays slow movements down, though the residual is not slow.

        A tail that is missing passes for a faint slow noise, under which it then cannot be seen.
        """
        if self._least_noise is None or self._tried_white or self._in_a_loop:
            return False
        residual = solution.residual[solution.weighting.used]
        if len(residual) < REACH // 2:  # A short record can be fitted all too well.
            return False
        return self.whitener.sum() < _PLAYED_DOWN and lag_one(residual - residual.mean()) < _SLOW

    async def _pilot_and_select(self, faults: Integers) -> Integers:
        """Select the bases, from a pilot model that has no outliers and reaches every onset."""
        while self._pilots_left:
            self._pilots_left -= 1
            await self._pilot(self._held & ~is_outlier(faults))
            solution = await self._solve(faults, most=0)
            faults, _ = await self._screen(solution)
            if self._pilots_left and not _same_outliers(faults, solution.faults):
                continue
            if not await self._select(solution):
                break
        return faults

    async def _pilot(self, usable: Flags) -> None:
        """Solve the pilot model. Live, it takes few rows, for a quick answer."""
        most = LONGEST if self._rules.recording else LONGEST // 8
        ask, rows = self._ask, pilot_rows(self._rows, usable, most)
        weighting = Weighting(row_weights(rows.used, self._rules.memory_samples)[rows.used])
        target = rows.output[rows.newest] - weighting.shares @ rows.output[rows.newest]
        residual = weighting.whitened(target[None])
        floor = 1e-12 * (weighting.shares @ target**2) + 1e-300

        def variance() -> float:
            return max(float(np.mean(residual**2)), floor)

        def settled(tolerance: float, state: Iteration) -> Flags:
            return state.size <= tolerance * LONGEST / most * variance()

        direction = await ask(Group.start_pilot, *rows)
        for number, tolerance in enumerate(_PILOT_TOLERANCES):
            if number:
                lasting = correlation_time(residual[0])
                direction = await ask(Pilot.choose_priors, variance() * lasting)
            within = partial(settled, tolerance)
            await conjugate_gradients(ask, direction, within, MOST_ITERATIONS, residual)
        coefficients = await ask(Group.autoregression, rows.order // rows.stride)
        await ask(
            Group.take_pilot,
            denominator(coefficients, rows.stride, int(np.ptp(self._rows.times)) + 2 * MOST_ORDER),
        )

    async def _select(self, solution: Solution, whitener: Floats | None = None) -> bool:
        """Have the inputs select their bases, and return whether one needs further lags."""
        self.whitener = self._whitener_of(solution, self._curved) if whitener is None else whitener
        output = self._rows.output
        share = _LESS_NOISE if _is_ample(output[self._held]) else _FAR_LESS_NOISE
        self._least_noise = share * _slow_noise(solution)
        spread = float(np.ptp(np.quantile(output[solution.weighting.used], [0.1, 0.9]))) / 2.56
        # An input may do as much as each of the others, and they share y's spread between them.
        reach = spread / max(self._survey.automatic - 1, 1)
        return await self._ask(Group.select, self.whitener, reach, self._in_a_loop)

    async def _solve(
        self, faults: Integers, most: int | None = None, leaving: bool = False
    ) -> Solution:
        """Solve on those of the first rows that have no fault, in at ``most`` so many steps."""
        used = self._held[: len(faults)] & (faults == RowFault.NONE)
        weighting = Weighting(row_weights(used, self._rules.memory_samples), self.whitener)
        weights, output = weighting.weights, self._rows.output[: len(faults)]
        origin = output[used][0]  # Subtracted first, so that a constant output is exactly 0.
        level = origin + weighting.shares @ (output - origin)
        total = float(
            weights @ (output - origin - np.average(output - origin, weights=weights)) ** 2
        )
        parameters, final = self._groups.parameters, self._final and not leaving
        freedom = weights.sum() * max(1 - parameters / weighting.effective_rows, 0.1)
        # In units of the variance, one standard error in each coefficient is ``parameters``.
        # Automatic responses rest on priors, so there is no exact least squares to reproduce.
        exact = 1e-6 * parameters if self._survey.outdated else 1e-12
        tolerance = exact if final else 1e-4 * parameters
        if most is None:  # With hardly more rows than unknowns, the exact solution is mostly noise.
            early = 10 if self._is_early(weighting) else MOST_ITERATIONS
            most = _MOST_FINAL_ITERATIONS if final else early

        residual = output - level - await self._ask(Group.set_up, used, self.whitener, leaving)
        whitened = weighting.whitened(residual[None])

        def settled(state: Iteration) -> bool:
            return state.size[0] <= max(tolerance * np.sum(whitened**2) / freedom, 1e-26 * total)

        converged = False
        if most:
            direction = await self._ask(Solver.begin, whitened)
            converged = settled(
                await conjugate_gradients(self._ask, direction, settled, most, whitened)
            )
            residual = output - level - await self._ask(Solver.predict)
        if weighting.overlap:  # A whitener hardly sees the offset, which a simulation needs.
            missed = np.average(residual, weights=weights)
            level, residual = level + missed, residual - missed
        noise = float(np.sqrt(weights @ residual**2 / freedom))
        if self._in_a_loop:  # A controller hides the disturbances, and the input's effect.
            total = float(weights @ ((output - level - residual) ** 2 + residual**2))
        spread = float(np.sqrt(total / weights.sum()))
        spread = spread if spread > ROUNDING * abs(level) else 0.0
        return Solution(float(level), noise, spread, weighting, residual, faults, converged)

    def _is_early(self, weighting: Weighting) -> bool:
        return weighting.effective_rows < 1.5 * self._groups.parameters

    async def _screen(self, solution: Solution) -> tuple[Integers, Review]:
        """Return each row's fault given this solution, and what the inputs make of it."""
        output, residual, held = self._rows.output, solution.residual, self._held
        rows, suspects = as_index(held & (solution.faults <= RowFault.OUTPUT)), np.zeros_like(held)
        suspects[rows] = outlying_residuals(output[rows], residual[rows])
        review = await self._ask(Group.screen, residual, suspects)
        faults = np.zeros(len(held), np.uint8)
        faults[suspects & ~credible(residual, review.explained)] = RowFault.OUTPUT
        if np.sum(held & review.after_gaps) < 0.6 * held.sum():
            faults[held & review.after_gaps] = RowFault.GAP
        contradicted = review.contradicted & (solution.faults == RowFault.INPUT)
        faults[unmoved(output, residual, contradicted, solution.weighting.used)] = RowFault.INPUT
        return faults, review

    async def diagnose(self, solution: Solution, samples: int, spread: float, seed: int) -> None:
        """Have the groups work out their error bars. The arguments count the past too."""
        await self._bootstrap(solution, BOOTSTRAP_SAMPLES, seed)
        await self._ask(Group.diagnose, solution.noise, spread, samples / self._groups.parameters)

    async def marginalise(self, faults: Integers, seed: int) -> None:
        """Turn the first ``len(faults)`` rows and the prior into the next prior."""
        if (self._held[: len(faults)] & (faults == RowFault.NONE)).any():
            solution = await self._solve(faults, leaving=True)
            await self._bootstrap(
                solution, BOOTSTRAP_SAMPLES if self._rules.error_bars else 0, seed
            )
            await self._ask(Group.marginalise)

    async def _bootstrap(self, solution: Solution, samples: int, seed: int) -> None:
        """Solve for the probes and the bootstrap's samples, as far as error bars need."""
        groups, weighting = self._groups, solution.weighting
        data = solution.residual, solution.noise, seed, self._curved
        if await groups.ask(Group.resample, *data, samples, groups.size == 1):
            return
        batch = max(_MOST_VALUES // len(weighting), 1)
        most = 30 if self._is_early(weighting) else MOST_ITERATIONS
        ask, tolerance, fewest = groups.ask_roughly, _ROUGH, 0

        def settled(state: Iteration) -> Flags:
            share = max(tolerance / np.sqrt(state.longest_step), _FINE)
            return (state.steps >= fewest) & (state.size <= share * state.first_size)

        def too_rough(state: Iteration) -> bool:
            # Along a weak direction, the groups' results nearly cancel in the sum.
            return ask is not groups.ask and state.longest_step > _WELL_CONDITIONED

        waiting = list(range(0, PROBES, batch))
        while waiting:
            direction = await ask(Group.start_columns, False, waiting[0], batch)
            # A probe's first size counts the directions, and none of them may be left out.
            tolerance = min(_ROUGH, 0.5 / max(direction.size[0], 1))
            end = await conjugate_gradients(
                ask, direction, lambda s: settled(s) | too_rough(s), most
            )
            ask, waiting = (groups.ask, waiting) if too_rough(end) else (ask, waiting[1:])
        # A bootstrap sample's gradient hardly shows the weak directions, which the probes found.
        fewest = end.steps
        for first in range(0, samples, batch):
            direction = await ask(Group.start_columns, True, first, batch)
            await conjugate_gradients(ask, direction, settled, most)
            # Instruments make the equations lopsided, which solving again makes up for.
            for _ in range(2 if self._survey.instrumented else 0):
                direction = await ask(
                    Solver.begin, weighting.whitened(-np.atleast_2d(await ask(Solver.predict)))
                )
                await conjugate_gradients(ask, direction, settled, most)


def _is_ample(output: Floats) -> bool:
    """Return whether y has some dozens of independent samples."""
    return len(output) > 40 * correlation_time(output - output.mean())


def _slow_noise(solution: Solution) -> float:
    """Return the size of the residual at low frequencies, which is what blurs a gain."""
    residual = solution.residual[solution.weighting.used]
    later = residual[len(residual) // 4 :]  # The start's transient is no noise.
    return float(later.std() * np.sqrt(correlation_time(later - later.mean())))


def is_outlier(faults: Integers) -> Flags:
    """Return the rows that are left out for a reading of y or of an input."""
    return (faults == RowFault.OUTPUT) | (faults == RowFault.INPUT)


def _same_outliers(faults: Integers, others: Integers) -> bool:
    return np.array_equal(is_outlier(faults), is_outlier(others))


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
        starts = np.flatnonzero(np.diff(rows.numbers, prepend=rows.numbers[0]) != 1)
        spans = np.column_stack([rows.numbers[starts], np.diff(starts, append=len(rows.numbers))])
        survey = await groups.ask(Group.prepare, spans.ravel(), rules.memory_samples, limit > 0)
        held, count = ~survey.lacking, len(rows.numbers)
        if held.sum() >= (2 if final else FEWEST // 2):
            refinement = Refinement(groups, rows, survey, rules, self.whitener, final)
            if (solution := await refinement.estimate()) is None:
                window.discard(np.ones(count, bool), ONLY_FEEDBACK)
                self._unfinished, self._unrefined = False, self._fresh
                return
            self.whitener = solution.weighting.whitener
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
        window.discard(~held, NOT_HELD)
        window.marginalise(np.ones(held[:leaving].sum(), bool))
        self._unfinished = False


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

"""Refinement: least squares over a window, which is what ``method: auto`` adds to the paper.

This is the side that holds y. It calls methods in every ``Group`` through an ``Ask``, and only ever
uses the sum of their results. The functions are coroutines, so that a live fleet can go on with its
rounds while a call is under way. ``coordinator`` says when they run.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, as_index, lag_one, ratio
from .group import Group, Survey
from .integrators import Integration, derivative, is_stuck, over_horizon, resolution, smoother
from .outliers import credible, first_faults, outlying_residuals, unmoved
from .pilot import Pilot, denominator, pilot_rows
from .regressors import WHITE, Weighting, row_weights, whitener_for
from .responses import REACH, correlation_time
from .settings import (
    BOOTSTRAP_SAMPLES,
    LONGEST,
    MOST_ITERATIONS,
    MOST_ORDER,
    ROUNDING,
    Rules,
)
from .solver import PROBES, Ask, Iteration, Solver, conjugate_gradients
from .stack import Review
from .window import OutputRows, RowFault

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


class Solution(NamedTuple):
    """What the fusion side knows of least squares on some rows: y ≈ level + Σᵢ (φᵢ − μᵢ)ᵀθᵢ."""

    level: float
    noise: float
    misfit: float
    """The same; of a derivative, without the quick noise that the horizon averages out."""
    spread: float
    """y's standard deviation, likewise; inside a loop, what it would be without feedback."""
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
    With integrators, it works on that derivative of the rows' y.
    """

    def __init__(
        self,
        groups: Groups,
        rows: OutputRows,
        survey: Survey,
        rules: Rules,
        whitener: Floats,
        final: bool,
        integration: Integration,
    ) -> None:
        self._readings, self._integration = rows.output, integration
        if order := integration.integrators:
            derived = derivative(rows.output, order, rules.rate)
            derived[order:][rows.times[order:] - rows.times[:-order] != order] = np.nan
            if order == 2:  # Friction holds a mass against any small force.
                derived[is_stuck(rows.output, integration.horizon)] = np.nan
            rows = rows._replace(output=np.nan_to_num(derived))
            survey = survey._replace(lacking=survey.lacking | np.isnan(derived))
        self._groups, self._ask, self._rows, self._survey = groups, groups.ask, rows, survey
        self._rules, self._final, self._held = rules, final, ~survey.lacking
        self.whitener = whitener
        self.reshaped = False
        """Whether some curve has taken another form."""
        self._pilots_left, self._tried_white = 0, False
        self._least_noise: float | None = None
        """The slow noise down to which the bases suit, once they have been selected."""

    @property
    def usable(self) -> int:
        """How many rows there are to solve on."""
        return int(self._held.sum())

    @property
    def _curved(self) -> bool:
        return bool(self._survey.curved or self.reshaped)

    @property
    def _in_a_loop(self) -> bool:
        return bool(self._survey.instrumented or self._survey.direct)

    def _whitener_of(self, solution: Solution, curved: bool) -> Floats:
        residual = solution.residual[solution.weighting.used][-LONGEST:]
        first = smoother(self._integration)
        if len(first) == 1 or len(residual) < 10 * len(first):
            return whitener_for(residual, curved, self._survey.direct)
        smooth = np.convolve(residual, first, "valid")
        then = whitener_for(smooth, curved, self._survey.direct)
        return np.convolve(first, then) * (ratio(residual.std(), smooth.std()) or 1.0)

    async def estimate(self) -> Solution | None:
        """Solve again and again, until outliers, bases and curves stand; or not at all, if idle."""
        suspects = self._rows.faults == RowFault.OUTPUT
        faults = first_faults(self._rows.output, self._held, suspects, self._survey.doubted)
        if self._survey.restless:
            usable, output = self._held & ~is_outlier(faults), self._readings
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
        if self._integration.integrators:  # A derivative's own spread may be nearly all noise.
            spread = solution.spread
        # An input may do as much as each of the others, and they share y's spread between them.
        reach = spread / max(self._survey.automatic - 1, 1)
        width = resolution(solution.noise, solution.spread)
        return await self._ask(Group.select, self.whitener, reach, self._in_a_loop, width)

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
        misfit, spread = noise, float(np.sqrt(total / weights.sum()))
        if self._integration.integrators:
            effect, misfit = (
                float(over_horizon(e * used, self._integration, self._integration.horizon).std())
                for e in (output - level - residual, residual)
            )
            spread = float(np.hypot(effect, misfit))
        spread = spread if spread > ROUNDING * abs(level) else 0.0
        return Solution(float(level), noise, misfit, spread, weighting, residual, faults, converged)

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
        enough = samples / self._groups.parameters
        await self._ask(Group.diagnose, solution.noise, solution.misfit, spread, enough)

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

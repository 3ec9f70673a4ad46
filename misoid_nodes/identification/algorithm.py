"""What the coordinator does in a refinement: fit, work out error bars, and fold the past."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, as_index, lag_one
from .messages import (
    BOOTSTRAP_SAMPLES,
    PROBES,
    Answer,
    Conversation,
    Question,
    Request,
    Summary,
    Task,
    row_weights,
    unpacked,
)
from .outliers import credible, first_faults, outlying_residuals, unmoved
from .pilot import pilot_model
from .responses import correlation_time
from .settings import FEWEST, LONGEST, MOST_ITERATIONS, MOST_WINDOW, ROUNDING, Plan
from .solver import (
    WHITE,
    Passes,
    Replicas,
    Solution,
    Weighting,
    effective_count,
    rough_conjugate_gradients,
    send_residual,
    solve_for,
    whitener_for,
)
from .window import BEHIND, NOT_HELD, OutputRows, OutputWindow, RowFault

_SCREENINGS = 30
_PILOTINGS = 4  # Further ones are for late inputs, or follow one that had outliers in it.
_MOST_FINAL_ITERATIONS = 2000
_GROWTH = 1.5
_EARLY_GROWTH = 1.1  # Until the window is full, verdicts are eagerly awaited.
_WORTH_WHEN_IDLE = 1 / 16  # Of the samples that count. The recursion does well enough on fewer.
_SURPRISE = 3.0  # Standard deviations. Chance takes ε past it once in 370 samples.
_OUTDATED = 0.25  # The share of recent samples that may be surprising.
_SPAN = 10.0  # Seconds. A busy fleet takes several for a refinement, whatever the window's length.
_LONGEST_SPAN = 16_384  # Samples. More would take two messages for each pass, and save nothing.


class Survey(NamedTuple):
    """What the participants say at the start of a refinement."""

    held: Flags
    """The rows that they all hold."""
    doubted: Flags
    """The rows in which some input is far outside its range."""
    wants_pilots: bool
    instrumented: bool
    bent: bool
    """Whether some input has a curve."""
    automatic: int
    """How many inputs have automatic taps."""


def survey(rows: Integers, memory: float) -> Conversation[Survey]:
    """Open a refinement on these row numbers."""
    starts = np.flatnonzero(np.diff(rows, prepend=rows[0]) != 1)
    spans = np.column_stack([rows[starts], np.diff(starts, append=len(rows))])
    request = Request(Task.SURVEY, spans=spans.ravel(), memory=memory)
    answer = yield Question(request, bits=len(rows))
    held, doubted = (unpacked(bits, len(rows)) for bits in (answer.held, answer.marked))
    return Survey(held, doubted, answer.revised, answer.instrumented, answer.bent, answer.automatic)


@dataclass(frozen=True)
class Refinement:
    """The procedures that follow a survey.

    Attributes:
        rows: What was surveyed.
        survey: What came of that.
        parameters: The number of coefficients in the fleet.
        memory: The time constant of forgetting, in samples; 0 for none.
        chunk: Returns how many numbers the next message may hold.
        seed: For the bootstrap samples' signs.
        coarse: Whether to spare the link: error bars travel in few bits, and pilots take few rows.
    """

    rows: OutputRows
    survey: Survey
    parameters: int
    memory: float
    chunk: Callable[[], int]
    seed: int
    coarse: bool

    def fit(self, whitener: Floats, final: bool) -> Conversation[Solution]:
        """Solve for the coefficients, leaving out outliers.

        A ``final`` solution for fixed taps is exact. Any other stops well inside its error bars.
        """
        held, suspects = self.survey.held, self.rows.faults == RowFault.OUTPUT
        faults = first_faults(self.rows.output, held, suspects, self.survey.doubted)
        pilotings = _PILOTINGS if self.survey.wants_pilots else 0
        piloted: Flags = np.empty(0, bool)
        # A basis is selected again if it leaves far less than it was selected on. But a record of
        # few independent samples can be fitted all too well, and would then seem free of noise.
        selected_at: float | None = None
        ample, bent = bool(pilotings) and _is_ample(self.rows.output[held]), False
        for _ in range(_SCREENINGS):
            if proposed := bool(pilotings) and not np.array_equal(_wild(faults), piloted):
                piloted, pilotings = _wild(faults), pilotings - 1
                most = LONGEST // 8 if self.coarse else LONGEST
                yield from pilot_model(self.rows, held & ~piloted, self.memory, self.chunk, most)
            solution = yield from self._fit(Task.FIT, faults, whitener, final, solve=not proposed)
            faults, answer = yield from self._screen(solution)
            revised = answer.revised
            if answer.bent and selected_at is not None and not (bent or self.survey.bent):
                # The bases were selected for other signals. That is redone once the curves stand.
                whitener, selected_at = _whitener_of(solution, bent=True), np.inf
            bent |= answer.bent
            stale = not answer.bent and _slow_noise(solution) < 0.7 * (selected_at or 0.0)
            due = proposed or stale
            if due and (not pilotings or np.array_equal(_wild(faults), piloted)):
                selected_at = _slow_noise(solution) * ample
                whitener, relocated = yield from self._select(solution, bent)
                piloted, revised = piloted[:0] if relocated else piloted, True
            if not revised and (faults == solution.faults).all():
                break
        yield Question(Request(Task.KEEP))
        return replace(solution, converged=solution.converged and not revised, bent=bent)

    def _select(self, solution: Solution, bent: bool) -> Conversation[tuple[Floats, bool]]:
        """Have the inputs select their bases. Return the whitener, and whether one is late."""
        used = solution.weights > 0
        whitener = _whitener_of(solution, bent or self.survey.bent)
        spread = np.diff(np.quantile(self.rows.output[used], [0.1, 0.9])) / 2.56
        # An input may do as much as each of the others, and they share y's spread between them.
        spread /= max(self.survey.automatic - 1, 1)
        summary = np.append(spread, self.survey.instrumented)
        answer = yield Question(Request(Task.SELECT, values=whitener, summary=summary))
        return whitener, answer.revised

    def _screen(self, solution: Solution) -> Conversation[tuple[Integers, Answer]]:
        """Return each row's fault given this solution, and what the participants make of it."""
        output, held, count = self.rows.output, self.survey.held, len(solution.residual)
        yield from send_residual(solution.residual, self.chunk)
        judged, suspects = held & (solution.faults <= RowFault.OUTPUT), np.zeros(count, bool)
        rows = as_index(judged)
        suspects[rows] = outlying_residuals(output[rows], solution.residual[rows])
        answer = yield Question(Request(Task.SCREEN, used=np.packbits(suspects)), bits=count)
        explained = suspects & ~unpacked(answer.held, count)
        faults = np.zeros(count, np.uint8)
        faults[suspects & ~credible(solution.residual, explained)] = RowFault.OUTPUT
        blind = held & unpacked(answer.blind, count)
        if blind.sum() < 0.6 * held.sum():
            faults[blind] = RowFault.GAP
        contradicted = unpacked(answer.marked, count) & (solution.faults == RowFault.INPUT)
        faults[unmoved(output, solution.residual, contradicted, solution.weights > 0)] = (
            RowFault.INPUT
        )
        return faults, answer

    def judge(self, solution: Solution, samples: int, spread: float) -> Conversation[None]:
        """Have the estimators work out their error bars. The arguments count the past too."""
        blocks = yield from self._spread(solution, BOOTSTRAP_SAMPLES)
        summary = Summary(
            noise=solution.noise,
            output_spread=spread,
            residual_correlation=lag_one(np.where(solution.weights > 0, solution.residual, 0.0)),
            samples_per_parameter=samples / self.parameters,
            # The quantile of Student's t over that of the normal is near 1 + 1.25 / freedom.
            widening=1 + 1.25 * (1 / BOOTSTRAP_SAMPLES + 2 / blocks),
        )
        yield Question(Request(Task.JUDGE, summary=np.array(summary)))

    def fold(self, faults: Integers, whitener: Floats, error_bars: bool) -> Conversation[None]:
        """Turn the first ``len(faults)`` rows and the past into the next past."""
        if (self.survey.held[: len(faults)] & (faults == RowFault.NONE)).any():
            solution = yield from self._fit(Task.FIT_PAST, faults, whitener, final=False)
            bootstrap = BOOTSTRAP_SAMPLES if error_bars else 0
            yield from replace(self, seed=self.seed + 1)._spread(solution, bootstrap)
            yield Question(Request(Task.FOLD))

    def _fit(
        self, task: Task, faults: Integers, whitener: Floats, final: bool, solve: bool = True
    ) -> Conversation[Solution]:
        """Solve once on the rows without faults; or only find the residual of where it starts."""
        used = self.survey.held[: len(faults)] & (faults == RowFault.NONE)
        weights, output = row_weights(used, self.memory), self.rows.output[: len(faults)]
        origin = output[used][0]  # Subtracted first, so that a constant output is exactly 0.
        weighting, mean = Weighting(weights, whitener), np.average(output - origin, weights=weights)
        level = origin + weighting.shares @ (output - origin)
        total = float(weights @ (output - origin - mean) ** 2)
        count = effective_count(weights)
        freedom = weights.sum() * max(1 - self.parameters / count, 0.1)
        tolerance = self._tolerance(final)

        def settled(size: Floats, residual: Floats) -> Flags:
            variance = weights @ residual**2 / freedom
            return size <= max(tolerance * variance, 1e-26 * total)

        # With hardly more rows than unknowns, the exact solution is mostly noise.
        early = count < 1.5 * self.parameters
        most = _MOST_FINAL_ITERATIONS if final else 10 if early else MOST_ITERATIONS
        opening = Request(task, rows=len(used), used=np.packbits(used), values=whitener)
        residual, converged = yield from solve_for(
            opening, output - level, weighting, self.chunk, settled, most * solve
        )
        if weighting.overlap:  # A whitener hardly sees the offset, which a simulation needs.
            missed = np.average(residual, weights=weights)
            level, residual = level + missed, residual - missed
        noise = float(np.sqrt(weights @ residual**2 / freedom))
        if self.survey.instrumented:  # A controller hides the disturbances, and the input's effect.
            total = float(weights @ ((output - level - residual) ** 2 + residual**2))
        spread = float(np.sqrt(total / weights.sum()))
        spread *= spread > ROUNDING * abs(level)
        return Solution(float(level), noise, spread, weighting, residual, faults, converged)

    def _tolerance(self, final: bool) -> float:
        """In units of the variance. One standard error in each coefficient is ``parameters``."""
        if not final:
            return 1e-4 * self.parameters
        # Automatic responses rest on priors, so there is no exact least squares to reproduce.
        return 1e-6 * self.parameters if self.survey.wants_pilots else 1e-12

    def _spread(self, solution: Solution, bootstrap: int) -> Conversation[float]:
        """Solve for the probes and the bootstrap, and return how many blocks the signs came in."""
        data = Replicas(solution, bootstrap, self.seed, bent=self.survey.bent or solution.bent)
        # Instruments make the equations lopsided, which solving again from the result makes up for.
        again = [Task.SPREAD_AGAIN] * 2 if self.survey.instrumented and bootstrap else []
        for task in (Task.SPREAD, *again):
            opening = Request(
                task, bootstrap=bootstrap, coarse=PROBES + bootstrap if self.coarse else 0
            )
            passes = Passes(opening, solution.weighting, PROBES + bootstrap, self.chunk)
            yield from passes.begin(data, from_zero=task == Task.SPREAD)
            early = solution.samples < 1.5 * self.parameters
            yield from rough_conjugate_gradients(passes, 30 if early else MOST_ITERATIONS)
        return data.blocks


def _whitener_of(solution: Solution, bent: bool) -> Floats:
    return whitener_for(solution.residual[solution.weights > 0][-LONGEST:], bent)


def _is_ample(output: Floats) -> bool:
    """Return whether y has some dozens of independent samples."""
    return len(output) > 40 * correlation_time(output - output.mean())


def _slow_noise(solution: Solution) -> float:
    """Return the size of the residual at low frequencies, which is what blurs a gain."""
    residual = solution.residual[solution.weights > 0]
    later = residual[len(residual) // 4 :]  # The start's transient is no noise.
    return float(later.std() * np.sqrt(correlation_time(later - later.mean())))


def _wild(faults: Integers) -> Flags:
    return (faults == RowFault.OUTPUT) | (faults == RowFault.INPUT)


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
        """The share of the recent rows that looked like outliers."""
        self.outdated = False
        """Whether ε has been surprising since the last refinement began, however long ago."""
        self._unfinished = False
        """Whether the last refinement has not reached its end, as when it is given up."""
        self._judged: tuple[int, float, float] | None = None
        """The samples, the noise and y's spread that the error bars were worked out on."""

    def add(self, rows: OutputRows, scores: Floats, limit: int) -> None:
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
        counting = len(self.window) + (0 if self.plan.memory else self.window.marginalised)
        return self.unrefined >= max(_WORTH_WHEN_IDLE * counting, FEWEST)

    def samples_until_due(self, limit: int) -> int:
        """Return how many more samples may be learned before the next refinement."""
        count = len(self.window)
        if self.plan.result_only:
            return max(limit - count, 0) if limit else MOST_WINDOW
        settled = max(count - self._fresh, 0) + self.window.marginalised
        interval = max(int((_GROWTH - 1) * settled), FEWEST)
        if limit:
            # The recursion neither forgets nor finds shapes, but it does follow a settled model.
            if self.plan.memory or self.plan.recording or not self.window.marginalised:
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
        growth = 2.0 if self.window.marginalised else _EARLY_GROWTH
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
            seed = 2 * (window.marginalised + count)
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
            samples = window.marginalised + int(held.sum())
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

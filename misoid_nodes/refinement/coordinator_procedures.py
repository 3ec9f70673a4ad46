"""What the coordinator does in a refinement: fit, work out error bars, and fold the past."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..estimation.arrays import Flags, Floats, Integers, ratio
from .coordinator_outliers import wild_readings
from .coordinator_solver import Passes, conjugate_gradients
from .messages import (
    PROBES,
    REPLICAS,
    Conversation,
    Question,
    Request,
    Summary,
    Task,
    row_weights,
    unpacked,
)

_SCREENINGS = 5
_SPREAD_TOLERANCE = 1e-5
_MOST_ITERATIONS = 200
_MOST_FINAL_ITERATIONS = 2000


@dataclass(frozen=True)
class Solution:
    """Least squares on some rows: y ≈ level + Σᵢ (φᵢ − μᵢ)ᵀθᵢ."""

    level: float
    noise: float
    spread: float
    """The output's standard deviation."""
    weights: Floats
    residual: Floats
    wild: Flags
    converged: bool

    @property
    def samples(self) -> float:
        """The number of equally weighted samples that the rows are worth."""
        return _effective_count(self.weights)


def _effective_count(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def survey(rows: Integers) -> Conversation[Flags]:
    """Open a refinement on these row numbers, and return which of them every estimator holds."""
    starts = np.flatnonzero(np.diff(rows, prepend=rows[0]) != 1)
    spans = np.column_stack([rows[starts], np.diff(starts, append=len(rows))])
    answer = yield Question(Request(Task.SURVEY, spans=spans.ravel()), bits=len(rows))
    return unpacked(answer.held, len(rows))


@dataclass(frozen=True)
class Refinement:
    """The procedures that follow a survey.

    Attributes:
        output: y for each surveyed row.
        held: What the survey returned.
        parameters: The number of coefficients in the fleet.
        memory: The time constant of forgetting, in samples; 0 for none.
        chunk: Returns how many numbers the next message may hold.
        seed: For the replicas' signs.
    """

    output: Floats
    held: Flags
    parameters: int
    memory: float
    chunk: Callable[[], int]
    seed: int

    def fit(self, suspects: Flags, final: bool) -> Conversation[Solution]:
        """Solve for the coefficients, leaving out wild readings; ``suspects`` is the first guess.

        A ``final`` solution is exact. Any other stops well inside its own error bars.
        """
        held, output = self.held, self.output[self.held]
        wild = np.zeros(len(held), bool)
        wild[held] = wild_readings(output, output)
        if suspects[held].mean() < 0.05:  # More than that is a change in the plant.
            wild |= suspects & held
        for _ in range(_SCREENINGS):
            solution = yield from self._fit(Task.FIT, wild, final)
            wild = wild.copy()
            wild[held] = wild_readings(output, solution.residual[held])
            if (wild == solution.wild).all():
                break
        yield Question(Request(Task.KEEP))
        return solution

    def judge(self, solution: Solution, samples: int) -> Conversation[None]:
        """Have the estimators work out their error bars; ``samples`` counts the past too."""
        residual = np.where(solution.weights > 0, solution.residual, 0.0)
        blocks = yield from self._spread(solution, REPLICAS)
        first = 0
        while first < len(residual):
            values = residual[first : first + self.chunk()]
            yield Question(Request(Task.RESIDUAL, first, values=values))
            first += len(values)
        summary = Summary(
            noise=solution.noise,
            output_spread=solution.spread,
            residual_correlation=float(ratio(residual[1:] @ residual[:-1], residual @ residual)),
            samples_per_parameter=samples / self.parameters,
            # The quantile of Student's t over that of the normal is near 1 + 1.25 / freedom.
            widening=1 + 1.25 * (1 / REPLICAS + 2 / blocks),
        )
        yield Question(Request(Task.JUDGE, summary=np.array(summary)))

    def fold(self, wild: Flags, error_bars: bool) -> Conversation[None]:
        """Turn the first ``len(wild)`` rows and the prior into the next prior."""
        if (self.held[: len(wild)] & ~wild).any():
            solution = yield from self._fit(Task.FIT_PAST, wild, final=False)
            replicas = REPLICAS if error_bars else 0
            yield from replace(self, seed=self.seed + 1)._spread(solution, replicas)
            yield Question(Request(Task.FOLD))

    def _fit(self, task: Task, wild: Flags, final: bool) -> Conversation[Solution]:
        used = self.held[: len(wild)] & ~wild
        weights, output = row_weights(used, self.memory), self.output[: len(wild)]
        origin = output[used][0]  # Subtracted first, so that a constant output is exactly 0.
        level = origin + weights @ (output - origin) / weights.sum()
        residual = output - level
        total = float(weights @ residual**2)
        count = _effective_count(weights)
        freedom = weights.sum() * max(1 - self.parameters / count, 0.1)

        def settled(size: Floats, _initial: Floats) -> Flags:
            # One standard error in every coefficient is a size of about parameters × variance.
            variance = weights @ residual**2 / freedom
            tolerance = 1e-12 if final else 1e-4 * self.parameters
            return size <= max(tolerance * variance, 1e-26 * total)

        # With hardly more rows than unknowns, the exact solution is mostly noise.
        early = count < 1.5 * self.parameters
        most = _MOST_FINAL_ITERATIONS if final else 10 if early else _MOST_ITERATIONS
        opening = Request(task, rows=len(used), used=np.packbits(used))
        passes = Passes(opening, weights, 1, self.chunk)
        yield from passes.begin(lambda rows: residual[rows, None], from_zero=False)
        residual -= passes.image
        direction = np.zeros(len(used))  # Φp.

        def follow(length: float, momentum: float) -> None:
            direction[:] = passes.image + momentum * direction
            residual[:] -= length * direction

        converged = yield from conjugate_gradients(passes, settled, most, follow)
        noise = float(np.sqrt(weights @ residual**2 / freedom))
        spread = float(np.sqrt(total / weights.sum()))
        return Solution(float(level), noise, spread, weights, residual, wild, converged)

    def _spread(self, solution: Solution, replicas: int) -> Conversation[float]:
        """Solve for the probes and replicas, and return how many blocks the signs came in.

        A replica's data is the residual with its sign flipped at random in blocks. That keeps
        the colour and the changing level of the noise, without a model of either.
        """
        residual = np.where(solution.weights > 0, solution.residual, 0.0)
        residual *= solution.noise * ratio(1.0, _weighted_rms(residual, solution.weights))
        length = _block_length(residual, solution.samples)
        signs = _balanced_signs(len(residual) // length + 1, self.seed)[:, :replicas]
        signs = np.pad(signs, ((0, 0), (PROBES, 0)))

        def flipped(rows: slice) -> Floats:
            return residual[rows, None] * signs[np.arange(rows.start, rows.stop) // length]

        opening = Request(Task.SPREAD, replicas=replicas)
        passes = Passes(opening, solution.weights, PROBES + replicas, self.chunk)
        yield from passes.begin(flipped, from_zero=True)
        yield from conjugate_gradients(
            passes,
            lambda size, initial: size <= _SPREAD_TOLERANCE * initial,
            30 if solution.samples < 1.5 * self.parameters else _MOST_ITERATIONS,
        )
        return solution.samples / length


def _balanced_signs(blocks: int, seed: int) -> Floats:
    """Return random signs, (blocks, REPLICAS), whose rows are orthogonal within any REPLICAS.

    These are rows of a Hadamard matrix. Independent signs would add noise of their own.
    """
    hadamard: Floats = np.ones((1, 1))
    while len(hadamard) < REPLICAS:
        hadamard = np.kron(hadamard, [[1, 1], [1, -1]])
    flips = np.random.default_rng(seed).choice([-1.0, 1.0], (blocks, 1))
    return flips * hadamard[np.arange(blocks) % REPLICAS]


def _weighted_rms(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(weights @ values**2 / weights.sum()))


def _block_length(residual: Floats, samples: float) -> int:
    """Return a length well above the residual's correlation time, that leaves enough blocks."""
    recent = residual[-65536:]
    spectrum = np.abs(np.fft.rfft(recent, 2 * len(recent))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(recent)]
    correlation_time = int(np.argmax(np.append(covariance, 0.0) <= covariance[0] / np.e))
    return int(max(min(max(10 * correlation_time, np.sqrt(samples)), samples / 20), 1))

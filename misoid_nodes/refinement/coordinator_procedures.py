"""The fusion side of refinement. ``exchange`` explains the conversation.

Each procedure is a generator that yields a request and is sent the sum of the answers. So it
reads from top to bottom, and the caller is free to do other work between two requests.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..estimation.arrays import Flags, Floats, Integers, ratio
from .coordinator_outliers import wild_readings
from .messages import PROBES, Answer, Request, Task, row_weights, unpacked
from .participant_evidence import Summary
from .participant_past import REPLICAS

Result = TypeVar("Result")
Conversation = Generator[Request, Answer, Result]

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
    answer = yield Request(Task.SURVEY, spans=spans.ravel())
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
        yield Request(Task.KEEP)
        return solution

    def judge(self, solution: Solution, samples: int) -> Conversation[None]:
        """Have the estimators work out their error bars; ``samples`` counts the past too."""
        residual = np.where(solution.weights > 0, solution.residual, 0.0)
        blocks = yield from self._spread(solution, REPLICAS)
        first = 0
        while first < len(residual):
            values = residual[first : first + self.chunk()]
            yield Request(Task.RESIDUAL, first, values=values)
            first += len(values)
        summary = Summary(
            noise=solution.noise,
            output_spread=solution.spread,
            residual_correlation=float(ratio(residual[1:] @ residual[:-1], residual @ residual)),
            samples_per_parameter=samples / self.parameters,
            # The quantile of Student's t over that of the normal is near 1 + 1.25 / freedom.
            widening=1 + 1.25 * (1 / REPLICAS + 2 / blocks),
        )
        yield Request(Task.JUDGE, summary=np.array(summary))

    def fold(self, wild: Flags, replicas: bool) -> Conversation[None]:
        """Turn the first ``len(wild)`` rows and the prior into the next prior."""
        if (self.held[: len(wild)] & ~wild).any():
            solution = yield from self._fit(Task.FIT_PAST, wild, final=False)
            yield from replace(self, seed=self.seed + 1)._spread(solution, REPLICAS * replicas)
            yield Request(Task.FOLD)

    def _fit(self, task: Task, wild: Flags, final: bool) -> Conversation[Solution]:
        used = self.held[: len(wild)] & ~wild
        weights, output = row_weights(used, self.memory), self.output[: len(wild)]
        origin = output[used][0]  # Subtracted first, so that a constant output is exactly 0.
        level = origin + weights @ (output - origin) / weights.sum()
        residual = (output - level)[:, None]
        total = float(weights @ residual[:, 0] ** 2)
        count = _effective_count(weights)
        freedom = weights.sum() * max(1 - self.parameters / count, 0.1)

        def settled(size: Floats, _initial: Floats) -> Flags:
            # One standard error in every coefficient is a size of about parameters × variance.
            variance = weights @ residual[:, 0] ** 2 / freedom
            tolerance = 1e-12 if final else 1e-4 * self.parameters
            return size <= max(tolerance * variance, 1e-26 * total)

        # With hardly more rows than unknowns, the exact solution is mostly noise.
        early = count < 1.5 * self.parameters
        converged = yield from self._solve(
            Request(task, rows=len(used), used=np.packbits(used)),
            weights,
            lambda rows: residual[rows],
            settled,
            _MOST_FINAL_ITERATIONS if final else 10 if early else _MOST_ITERATIONS,
            residual,
        )
        noise = float(np.sqrt(weights @ residual[:, 0] ** 2 / freedom))
        spread = float(np.sqrt(total / weights.sum()))
        return Solution(float(level), noise, spread, weights, residual[:, 0], wild, converged)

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

        yield from self._solve(
            Request(Task.SPREAD, replicas=replicas),
            solution.weights,
            flipped,
            lambda size, initial: size <= _SPREAD_TOLERANCE * initial,
            30 if solution.samples < 1.5 * self.parameters else _MOST_ITERATIONS,
        )
        return solution.samples / length

    def _solve(
        self,
        request: Request,
        weights: Floats,
        data: Callable[[slice], Floats],
        settled: Callable[[Floats, Floats], Flags],
        most: int,
        residual: Floats | None = None,
    ) -> Conversation[bool]:
        """Run conjugate gradients, and return whether they settled within ``most`` iterations.

        Args:
            request: What starts the estimators' solvers.
            weights: Of the rows.
            data: Returns the right-hand sides of some rows, (count, c).
            settled: Says per column whether to stop, given the gradient's size now and at first.
            most: The limit on iterations.
            residual: The array behind ``data``, if it is to be kept equal to the residual.
        """
        total, columns = len(weights), data(slice(0, 1)).shape[1]
        tracked = np.zeros((2, total if residual is not None else 0, 1))
        image, direction = tracked  # Φz and Φp, which only the residual needs in full.
        size = initial = previous = steps = curvature = np.zeros(columns)
        for iteration in range(most + 1):
            first = 0
            while first < total:
                count = min(max(self.chunk() // columns, 1), total - first)
                answer = yield replace(request, first=first, count=count)
                rows, shape = slice(first, first + count), (count, columns)
                from_zero = residual is None and not iteration
                values = np.zeros(shape) if from_zero else answer.values.reshape(shape)
                if iteration and not first:
                    size, curvature = answer.gradient_size, answer.curvature
                    initial = size if iteration == 1 else initial
                    if settled(size, initial).all():
                        return True
                if residual is not None:
                    image[rows] = values
                weighted = weights[rows, None] * (values if iteration else data(rows) - values)
                if iteration:
                    curvature = curvature + np.einsum("kc,kc->c", values, weighted)
                request = Request(Task.ITERATE, values=weighted.ravel())
                first += count
            if iteration:
                momenta = ratio(size, previous)
                steps = ratio(size, curvature - momenta * ratio(size, steps))
                # Past this point a column would only amplify its rounding errors.
                steps[size <= 1e-28 * initial] = 0.0
                previous = np.where(steps > 0, size, 0.0)
                request = replace(request, steps=steps, momenta=momenta)
                direction *= momenta[0]
                direction += image
            if residual is not None:
                residual -= steps * direction if iteration else image
        yield request
        return False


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

"""Regularised least squares by preconditioned conjugate gradients, on the star.

The equations are (ΦᵀWΦ + S) θ = ΦᵀW d + b, for c columns of data d at once. Each group has a
``Solver``, which holds its part of θ and of the gradient r. The fusion side holds the data, and
runs ``conjugate_gradients``. Only values for the rows pass between them, and those are whitened.

A solver preconditions with its own group's matrix. So only the correlation between groups costs
iterations, and a single group is solved in one step.
"""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from operator import add
from typing import Any, Concatenate, NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np

from ..arrays import Floats, empty, ratio, substituted, traces, transposed
from .basis import Basis, Linearised
from .regressors import Lags, Regressors, Weighting, joined
from .responses import autocovariance
from .settings import BOOTSTRAP_SAMPLES, ROUNDING
from .window import Prior, Roots, square_roots

PROBES = 8
"""Random right-hand sides that measure how far each input can be told from the others."""
_DAMPING = 1e-10  # Keeps rounding from wandering along directions that the data leaves open.
_PROBE_DAMPING = 1e-4  # Caps the measured inflation, and with it the number of iterations.
_EXHAUSTED = 1e-28  # Of the first gradient. Past it, a step would only amplify rounding errors.
# The most weights in a group's matrix. Plain taps need far fewer products for theirs.
_MOST_JOINT, _MOST_JOINT_TAPS = 1024, 4096

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Ask(Protocol):
    """Calls a method in every group, and returns the sum of their results."""

    def __call__(
        self,
        method: Callable[Concatenate[Any, Arguments], Result],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Awaitable[Result]: ...


def added(results: Sequence[Any]) -> Any:
    """Return the sum of some groups' results, field by field. The sum of flags is their union."""
    if isinstance(results[0], tuple):
        return type(results[0])(*map(added, zip(*results, strict=True)))
    return None if results[0] is None else reduce(add, results)


class Equations:
    """The diagonal blocks for m inputs of n weights: (ΦᵀWΦ + S + ρI) θ = ΦᵀWy + Sθ₀.

    Args:
        measured: The regressors that the residual is worked out from.
        steady: Those that it must be orthogonal to: without jitter, and without feedback.
        weighting: W, for the first rows.
        basis: What θ stands for. It has the ridge ρ.
        prior: Given ``gram``, returns what is left of the prior, which has S and θ₀.
        level: How large each input's values are, which sets the size of their rounding errors.
    """

    def __init__(
        self,
        measured: Regressors,
        steady: Regressors,
        weighting: Weighting,
        basis: Basis | Linearised,
        prior: Callable[[Floats], Prior],
        level: Floats,
    ) -> None:
        self.measured, self.steady, self.basis = measured, steady, basis
        self.weighting, self.weights, self.used = weighting, weighting.weights, weighting.used
        (inputs, width), live = basis.live.shape, basis.live[:, :, None] & basis.live[:, None, :]
        self.mean = self.measured_mean = steady.mean(weighting).reshape(inputs, width)
        if measured is not steady:
            self.measured_mean = measured.mean(weighting).reshape(inputs, width)
        joint = is_joint(steady, weighting, [basis])
        blocks = steady.gram(weighting, self.mean.ravel(), 1 if joint else inputs)
        self.joint_gram = blocks[0] if joint else None
        if joint:
            blocks = np.einsum("iaib->iab", blocks.reshape(inputs, width, inputs, width))
        self.gram = self.information = blocks * live
        """Each ΦᵢᵀWΦᵢ of these rows alone, without the whitener and with it."""
        if weighting.overlap:
            plain = Weighting(self.weights)
            self.gram = steady.gram(plain, steady.mean(plain), inputs) * live
        size = level + np.abs(self.mean).max(axis=1)
        self._floor = self.weights.sum() * width * (ROUNDING * size) ** 2
        self.ridge = np.tile(basis.ridge * np.eye(width), (inputs, 1, 1))
        self.assume(prior(self.gram))

    def assume(self, prior: Prior) -> None:
        """Take another S and θ₀."""
        self.prior = prior
        self.roots = self._roots(self.information + self.ridge + prior.information)

    def _roots(self, blocks: Floats) -> Roots:
        root, inverse_root = square_roots(blocks, self._floor)
        return Roots(root, inverse_root * self.basis.live[:, :, None])

    @cached_property
    def data_roots(self) -> Roots:
        """As ``roots``, of the responses' weights alone and without the prior."""
        responses = np.outer(self.basis.is_response, self.basis.is_response)
        return self._roots((self.information + self.ridge) * responses)

    def effect(self, weights: Floats) -> Floats:
        """Return what some weights, (m, n, 1), do to each row, up to a constant."""
        return self.steady.times(weights.reshape(-1, 1), len(self.weights))[0]

    def spread_of(self, weights: Floats) -> Floats:
        """Return the standard deviation of each input's part of y."""
        energy = np.sum(weights * (self.gram @ weights), axis=(1, 2))
        return np.sqrt(np.abs(energy) / self.weights.sum())

    def covariance(self) -> Floats:
        """Return Σᵢ for the recursion, which whitens nothing, in units of the noise's variance."""
        roots = self.roots
        if self.weighting.overlap:  # Slow noise counts against the ridge at its full power.
            ridge = self.ridge / min(self.weighting.whitener.sum() ** 2 + 1e-6, 1.0)
            past = self.prior.gram / self.prior.inflation[:, None, None]
            roots = self._roots(self.gram + past + ridge)
        return roots.inverse @ transposed(roots.inverse)


def is_joint(
    regressors: Regressors, weighting: Weighting, bases: Sequence[Basis | Linearised]
) -> bool:
    """Return whether a group's inputs are solved together, and not with a block for each."""
    plain = isinstance(regressors, Lags) and weighting.is_even
    if regressors.size > (_MOST_JOINT_TAPS if plain else _MOST_JOINT):
        return False
    # With hardly more rows than unknowns, the exact solution is mostly noise.
    unknowns = sum(basis.live.sum() for basis in bases if not basis.ridge)
    return sum(len(e.live) for e in bases) > 1 and weighting.effective_rows >= 1.5 * unknowns


def joint_gram(equations: Sequence[Equations]) -> Floats | None:
    """Return ΦᵀWΦ of a whole group, if ``is_joint``."""
    regressors, weighting = joined([part.steady for part in equations]), equations[0].weighting
    if not is_joint(regressors, weighting, [part.basis for part in equations]):
        return None
    if len(equations) == 1:
        return equations[0].joint_gram
    return regressors.gram(weighting, np.concatenate([part.mean.ravel() for part in equations]))[0]


class Direction(NamedTuple):
    """A group's share of the preconditioned gradient z, and of the last direction p."""

    image: Floats
    """Φz, whitened; (c, N)."""
    size: Floats
    """rᵀz, (c,)."""
    slope: Floats
    """rᵀp, which is 0 but for rounding."""
    penalty: Floats
    """zᵀSz."""
    cross_penalty: Floats
    """zᵀSp."""


class Solver:
    """A group's half of conjugate gradients. Weights are (k, c), with all its inputs' in a row.

    Args:
        equations: The group's diagonal blocks.
        gram: What ``joint_gram`` gave for those.
        probing: Whether to leave the prior out, as the probes do.
    """

    def __init__(
        self, equations: Sequence[Equations], gram: Floats | None, probing: bool = False
    ) -> None:
        self._shapes = [part.mean.shape for part in equations]
        edges = [0, *accumulate(part.mean.size for part in equations)]
        self._slices = list(map(slice, edges, edges[1:]))
        self._weighting = equations[0].weighting
        self._steady = joined([part.steady for part in equations])
        self._measured = joined([part.measured for part in equations])
        self._mean = np.concatenate([part.mean.ravel() for part in equations])
        self._measured_mean = np.concatenate([part.measured_mean.ravel() for part in equations])
        damping = _PROBE_DAMPING if probing else _DAMPING
        self._priors = [e.ridge if probing else e.ridge + e.prior.information for e in equations]
        self._penalties = [
            prior + damping * part.information
            for prior, part in zip(self._priors, equations, strict=True)
        ]
        self._roots = [(part.data_roots if probing else part.roots).inverse for part in equations]
        self._factor = None if gram is None else self._factorised(gram, damping)
        self.is_exact = gram is not None or [inputs for inputs, _ in self._shapes] == [1]
        """Whether the preconditioner is the group's whole matrix."""
        self.restart(np.zeros((edges[-1], 1)), np.zeros((edges[-1], 1)))

    def split(self, weights: Floats) -> list[Floats]:
        """Return a view of the weights of each of the equations, (m, n, c)."""
        parts = zip(self._slices, self._shapes, strict=True)
        return [weights[own].reshape(*shape, weights.shape[1]) for own, shape in parts]

    def _blockwise(self, blocks: Iterable[Floats], weights: Floats) -> Floats:
        result = np.empty(weights.shape)
        for block, part, product in zip(
            blocks, self.split(weights), self.split(result), strict=True
        ):
            np.matmul(block, part, out=product)
        return result

    def _factorised(self, gram: Floats, damping: float) -> Floats:
        """Return the Cholesky factor, in coordinates in which each input's own block is I."""
        roots = [transposed(root) for root in self._roots]
        matrix = self._blockwise(roots, self._blockwise(roots, gram).T)
        edges = np.cumsum([0, *(width for inputs, width in self._shapes for _ in range(inputs))])
        for start, end in pairwise(edges):
            matrix[start:end, start:end] = 0.0
        while True:
            np.fill_diagonal(matrix, 1 + damping)
            try:
                return np.linalg.cholesky(matrix)
            except np.linalg.LinAlgError:  # Of inputs that are all but copies, by rounding.
                if (damping := 100 * damping) > 1:
                    raise

    def preconditioned(self, gradient: Floats) -> Floats:
        """Return z. Of an exact solver that is alone, that is the whole step."""
        scaled = self._blockwise(map(transposed, self._roots), gradient)
        if self._factor is not None:
            scaled = substituted(self._factor.T, substituted(self._factor, scaled), upper=True)
        return self._blockwise(self._roots, scaled)

    def transposed_times(self, whitened: Floats, first: int = 0) -> Floats:
        """Return ΦᵀWv, given v whitened for the rows from ``first`` on."""
        weighted = self._weighting.unwhitened(whitened, first)
        product = self._steady.transposed_times(weighted, first)
        return product - np.outer(self._mean, weighted.sum(axis=1))

    def restart(self, solution: Floats, target: Floats) -> None:
        """Take another b, and a θ to start from, which is then changed in place."""
        self.solution, self._target = solution, target

    def pull(self) -> Floats:
        """Return Sθ."""
        return self._blockwise(self._priors, self.solution)

    def predict(self) -> Floats:
        """Return Φθ of the measured inputs, so that one which rests counts as it stands.

        A single column comes as a vector.
        """
        image = self._measured.times(self.solution, len(self._weighting))
        return (image - (self._measured_mean @ self.solution)[:, None]).squeeze()

    def begin(self, residual: Floats) -> Direction:
        """Take the whitened d − Φθ, which is empty if it is 0, and work out the gradient."""
        self.gradient = self._target - self.pull()
        if residual.size:
            self.gradient += self.transposed_times(residual)
        self._direction = np.zeros(self.solution.shape)
        return self._next_direction()

    def step(self, image: Floats, lengths: Floats, momenta: Floats) -> Direction:
        """Take Φp, α and β: p ← z + βp, θ ← θ + αp, and r ← r − α (ΦᵀWΦ + S) p."""
        self._direction = self._descent + momenta * self._direction
        self.solution += lengths * self._direction
        penalised = self._blockwise(self._penalties, self._direction)
        self.gradient -= lengths * (self.transposed_times(image) + penalised)
        return self._next_direction()

    def _next_direction(self) -> Direction:
        descent = self._descent = self.preconditioned(self.gradient)
        image = self._steady.times(descent, len(self._weighting))
        image = self._weighting.whitened(image - (self._mean @ descent)[:, None])
        penalised = self._blockwise(self._penalties, descent)
        products = ((a, b) for a in (self.gradient, penalised) for b in (descent, self._direction))
        return Direction(image, *(np.einsum("kc,kc->c", *pair) for pair in products))


def flattened(stacks: Sequence[Floats]) -> Floats:
    """Return the weights of several stacks, each (m, n, c), in a row; (k, c)."""
    return np.vstack([stack.reshape(stack.shape[0] * stack.shape[1], -1) for stack in stacks])


class Iteration(NamedTuple):
    """How far conjugate gradients have come, for each of c columns."""

    size: Floats
    """rᵀz."""
    first_size: Floats
    steps: int
    longest_step: float
    """The largest α so far. A long step shows a direction that the data hardly determines."""


async def conjugate_gradients(
    ask: Ask,
    direction: Direction,
    settled: Callable[[Iteration], Any],
    most: int,
    residual: Floats | None = None,
) -> Iteration:
    """Iterate until every column has ``settled``, at ``most`` so often.

    ``direction`` is what ``Solver.begin`` gave. Any whitened ``residual`` of one column follows in
    place. This is the textbook's form, which bears passes of 8 bits. Only Φp and pᵀSp are built
    up here from their parts, so that an iteration is one call.
    """
    state = Iteration(direction.size, direction.size, 0, 1.0)
    previous, penalty, image = np.zeros(len(state.size)), np.zeros(len(state.size)), np.zeros(1)
    for _ in range(most):
        if np.all(settled(state)):
            break
        # p ← z + βp, with β = rᵀz / (rᵀz)₋₁.
        momenta = ratio(state.size, previous)
        image = direction.image + momenta[:, None] * image
        penalty = direction.penalty + momenta * (2 * direction.cross_penalty + momenta * penalty)
        # θ ← θ + αp, with α = rᵀp / pᵀ(ΦᵀWΦ + S)p.
        curvature = penalty + np.einsum("cn,cn->c", image, image)
        lengths = ratio(state.size + momenta * direction.slope, curvature)
        lengths[state.size <= _EXHAUSTED * state.first_size] = 0.0
        if residual is not None:
            residual -= lengths[0] * image
        previous = np.where(lengths > 0, state.size, 0.0)
        direction = await ask(Solver.step, image, lengths, momenta)
        longest = max(state.longest_step, lengths.max())
        state = Iteration(direction.size, state.first_size, state.steps + 1, longest)
    return state


@dataclass
class Fit:
    """One stack's equations, and what has been solved on them; each (m, n, c)."""

    equations: Equations
    start: Floats
    solution: Floats
    probes: Floats = empty()
    bootstrap: Floats = empty()

    def posterior(self) -> Prior:
        """Return the prior and these rows as one, once the probes have been solved for."""
        equations, prior, roots = self.equations, self.equations.prior, self.equations.data_roots
        # In coordinates where each ΦᵢᵀΦᵢ is I, inputs that move apart return a probe unchanged.
        returned = np.square(transposed(roots.direct) @ self.probes).sum(axis=(1, 2))
        inflation = np.clip(np.sqrt(ratio(returned, roots.rank * PROBES)), 1, 1 / _PROBE_DAMPING)
        powers = np.array([traces(prior.gram), traces(equations.gram)])
        deflated = powers[0] / prior.inflation + powers[1] / inflation
        return replace(
            prior,
            gram=prior.gram + equations.gram,
            information=prior.information + equations.information / inflation[:, None, None],
            inflation=np.maximum(ratio(powers.sum(axis=0), deflated), 1.0),
            mean=self.solution,
            bootstrap=self.bootstrap if self.bootstrap.size else prior.bootstrap,
            samples=prior.samples + equations.weights.sum(),
        )


class ResampledResidual:
    """The data of the wild block bootstrap: the whitened residual, its sign flipped in blocks.

    That keeps the colour and the changing level of the noise, without a model of either.

    But a knee may rest on a few moments, and the fit then takes up whatever was wrong in them.
    That leaves no residual there to flip. So if some input is ``curved``, each sample also gets
    the residual of another time, which shows what could have gone wrong.
    """

    def __init__(
        self, residual: Floats, weighting: Weighting, noise: float, seed: int, curved: bool
    ) -> None:
        weights, used, rows = weighting.weights, weighting.used, weighting.effective_rows
        residual = np.where(used, residual, 0.0)
        residual *= noise * ratio(1.0, np.sqrt(weights @ residual**2 / weights.sum()))
        self._residual = weighting.whitened(residual)
        self._length = _block_length(self._residual, rows)
        self._signs = _balanced_signs(len(residual) // self._length + 1, seed)
        self._borrowed = self._residual[used] if curved else None
        self._sizes = np.sqrt(weights / weights[used].mean())
        # The quantile of Student's t over that of the normal is near 1 + 1.25 / freedom.
        self.widening = 1 + 1.25 * (1 / BOOTSTRAP_SAMPLES + 2 * self._length / rows)
        """The factor that makes ±1.96 standard errors a 95% interval, given few draws."""

    def __getitem__(self, rows: slice) -> Floats:
        """Return some rows of every bootstrap sample; (BOOTSTRAP_SAMPLES, rows)."""
        index = np.arange(rows.start, rows.stop)
        data = self._residual[rows] * self._signs[:, index // self._length]
        if self._borrowed is not None:
            shifts = np.arange(1, len(data) + 1)[:, None] * len(self._borrowed) // (len(data) + 1)
            data += self._sizes[rows] * self._borrowed.take(index + shifts, mode="wrap")
        return data


def _balanced_signs(blocks: int, seed: int) -> Floats:
    """Return random signs, (BOOTSTRAP_SAMPLES, blocks), that are orthogonal from block to block.

    These are columns of a Hadamard matrix. Independent signs would add noise of their own.
    """
    hadamard: Floats = np.ones((1, 1))
    while len(hadamard) < BOOTSTRAP_SAMPLES:
        hadamard = np.kron(hadamard, [[1, 1], [1, -1]])
    flips = np.random.default_rng(seed).choice([-1.0, 1.0], blocks)
    return flips * hadamard[:, np.arange(blocks) % BOOTSTRAP_SAMPLES]


def _block_length(residual: Floats, samples: float) -> int:
    """Return a length well above the residual's correlation time, that leaves enough blocks."""
    covariance = autocovariance(residual)
    lasting = int(np.argmax(np.append(covariance, 0.0) <= covariance[0] / np.e))
    return int(max(min(max(10 * lasting, np.sqrt(samples)), samples / 20), 1))

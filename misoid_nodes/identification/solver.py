"""Weighted least squares by conjugate gradients, on the star.

The equations are (ΦᵀWΦ + S) θ = ΦᵀW d + S θ₀, for c columns of data d at once. Each participant
holds its part of θ, of the gradient r and of the preconditioned gradient z. The coordinator holds
the weights W and the data, and works out the two scalars of each step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, ratio, traces, transposed
from ..estimation.regression import lagged
from .basis import Basis, Linearised
from .messages import BOOTSTRAP_SAMPLES, PROBES, Answer, Conversation, Question, Request, Task
from .regressors import AnyRows, Joined, Matrix
from .responses import correlation_time
from .settings import MOST_OVERLAP, ROUNDING
from .snapshot import Snapshot
from .window import Prior, square_roots

WHITE = np.ones(1)
"""The whitener that changes nothing."""
# Much of a real residual is the model's own error. So a whitener takes at least this share of the
# residual's power to be white, and never plays slow movements down by more than its inverse.
_FLOOR = 3e-3
# Friction is a static curve only while the plant holds a level. A whitener would judge the curve by
# the transients alone, and make the simulated base's dead band a sixth too narrow.
_FLOOR_OF_CURVES = 2.0
_RIDGE = 1e-10  # Keeps rounding from wandering along directions that the data leaves open.
_PROBE_RIDGE = 1e-4  # Caps the measured inflation, and with it the number of iterations.
_EXHAUSTED = 1e-28  # Of the first gradient. Past it, a step would only amplify rounding errors.
_COARSE_PACKING = 4  # Numbers of 16 bits in the room of one float64.
_ROUGH, _FINE = 5e-3, 1e-5  # Of the first gradient's size: the range of tolerances for error bars.


class Weighting:
    """W = LᵀDL, for a whitener L, a polynomial in the previous rows, and the rows' weights D.

    Arrays hold consecutive rows along their last axis, from the row ``first``. A chunk that is not
    the first begins with the last ``overlap`` rows of the one before.
    """

    def __init__(self, weights: Floats, whitener: Floats = WHITE) -> None:
        self.weights, self.whitener, self.overlap = weights, whitener, len(whitener) - 1
        self._used, self._roots = weights > 0, np.sqrt(weights)
        if self.overlap:  # A row that lacks its predecessors counts as it would without them.
            known = np.convolve(self._used, np.ones(len(whitener)))[: len(weights)]
            self._roots[known < len(whitener)] /= whitener[0]

    def __len__(self) -> int:
        return len(self.weights)

    def whitened(self, values: Floats, first: int = 0) -> Floats:
        """Return √D L times centred values."""
        rows = slice(first, first + values.shape[-1])
        if self.overlap:
            values = _filtered(values * self._used[rows], self.whitener)
        return values * self._roots[rows]

    def returned(self, whitened: Floats, first: int) -> Floats:
        """Return Lᵀ√D times a chunk. The results of all the chunks add up to that of the whole."""
        rows = slice(first, first + whitened.shape[-1])
        values = whitened * self._roots[rows]
        if not self.overlap:
            return values
        values[..., : self.overlap if first else 0] = 0.0
        return _filtered(values[..., ::-1], self.whitener)[..., ::-1] * self._used[rows]

    @cached_property
    def shares(self) -> Floats:
        """The rows' shares in the mean about which W sees least, which is W1 / 1ᵀW1."""
        shares = self.returned(self.whitened(np.ones(len(self))), 0)
        return shares / shares.sum()

    def mean(self, rows: AnyRows) -> Floats:
        """Return that mean of each input's regressors, (m, n)."""
        return rows.transposed_times(self.shares[:, None], 0)[:, :, 0]

    def gram(self, rows: AnyRows, mean: Floats) -> Floats:
        """Return each input's ΦᵀWΦ about its mean regressor, (m, n, n)."""
        result = np.zeros((*mean.shape, mean.shape[1]))
        for first, block in rows.blocks(len(self), self.overlap):
            own = self.whitened(block - mean[:, :, None], first)[
                ..., self.overlap if first else 0 :
            ]
            result += own @ transposed(own)
        return result

    def variance(self, residual: Floats) -> float:
        """Return the variance that white noise would need to mislead as much as a residual."""
        left = self.whitened(residual)[self._used]
        return float(np.mean(left**2) * correlation_time(left))


def _filtered(values: Floats, polynomial: Floats) -> Floats:
    rows = values.reshape(-1, values.shape[-1])
    return np.array([np.convolve(row, polynomial)[: len(row)] for row in rows]).reshape(
        values.shape
    )


def whitener_for(residual: Floats, bent: bool = False) -> Floats:
    """Return a residual's autoregression, of the order that BIC prefers, at equal variance.

    It is far milder if some input is ``bent`` by a curve.
    """
    most = min(MOST_OVERLAP, len(residual) // 10)
    # A large transient at the start would pass for slow noise, so it is cut to three deviations.
    centred = residual - np.median(residual)
    limit = 3 * np.quantile(np.abs(centred), 0.8) / 1.28 or np.inf
    centred = np.clip(centred, -limit, limit)
    block = lagged(centred - centred.mean(), most + 1).copy()
    gram = block @ block.T
    gram = ratio(gram, gram[0, 0]) + (_FLOOR_OF_CURVES if bent else _FLOOR) * np.eye(most + 1)
    found = []
    for size in range(1, most + 2):
        polynomial = np.linalg.solve(gram[:size, :size], np.eye(size)[0])
        cost = size * np.log(len(residual)) - len(residual) * np.log(polynomial[0])
        found.append((cost, size, polynomial / np.sqrt(polynomial[0])))
    _, size, polynomial = min(found)
    return polynomial if size > 1 else WHITE


class Regressors(NamedTuple):
    """A group's regressors, in the two parts that they play."""

    steady: AnyRows
    """What the residual must be orthogonal to: without jitter, and without feedback."""
    measured: AnyRows
    """What the residual is worked out from."""
    size: Floats
    """How large each input's values are, which sets the level of their rounding errors."""


class Equations:
    """The blocks for one choice of rows: (ΦᵀWΦ + S + ρI) θ = ΦᵀWy + Sθ₀.

    Args:
        regressors: Φ.
        weighting: W, for the first rows.
        basis: What θ stands for. It has the ridge ρ.
        past: Given ``gram``, returns what is left of the past, which has S and θ₀.
    """

    def __init__(
        self,
        regressors: Regressors,
        weighting: Weighting,
        basis: Basis | Linearised,
        prior: Callable[[Floats], Prior],
    ) -> None:
        self.weighting, self.weights, self.basis = weighting, weighting.weights, basis
        self.rows, self.measured_rows = regressors.steady, regressors.measured
        self.mean = self.measured_mean = weighting.mean(self.rows)
        if self.measured_rows is not self.rows:
            self.measured_mean = weighting.mean(self.measured_rows)
        live, width = basis.live[:, :, None] & basis.live[:, None, :], basis.live.shape[1]
        self.information = weighting.gram(self.rows, self.mean) * live
        """ΦᵢᵀWΦᵢ of these rows alone."""
        self.gram = self.information
        """The same without the whitener."""
        if weighting.overlap:
            plain = Weighting(self.weights)
            self.gram = plain.gram(self.rows, plain.mean(self.rows)) * live
        size = regressors.size + np.abs(self.mean).max(axis=1)
        self._floor = self.weights.sum() * width * (ROUNDING * size) ** 2
        self._own = self.information + basis.ridge * np.eye(width)
        self.assume(prior(self.gram))

    def assume(self, prior: Prior) -> None:
        """Take another S and θ₀."""
        self.prior = prior
        self.inverse, _, self.rank = self._inverted(self._own + prior.information)
        """The pseudo-inverse of each diagonal block, and that block's rank."""

    def spread_of(self, coefficients: Floats) -> Floats:
        """Return the standard deviation of each input's part of y, for coefficients (m, n, 1)."""
        energy = np.sum(coefficients * (self.gram @ coefficients), axis=(1, 2))
        return np.sqrt(np.abs(energy) / self.weights.sum())

    def _inverted(self, blocks: Floats) -> tuple[Floats, Floats, Integers]:
        root, inverse_root = square_roots(blocks, self._floor)
        inverse_root *= self.basis.live[:, :, None]
        return inverse_root @ transposed(inverse_root), root, root.any(axis=1).sum(axis=1)

    @cached_property
    def alone(self) -> tuple[Floats, Floats, Integers]:
        """The pseudo-inverse, a square root and the rank of each block, without the past."""
        return self._inverted(self._own * np.outer(self.basis.is_response, self.basis.is_response))

    def covariance(self) -> Floats:
        """Return Σᵢ for the recursion, which whitens nothing, in units of the noise's variance."""
        if not self.weighting.overlap:
            return self.inverse
        # Slow noise counts against the prior at its full power.
        ridge = self.basis.ridge / min(self.weighting.whitener.sum() ** 2 + 1e-6, 1.0)
        prior = self.prior.gram / self.prior.inflation[:, None, None]
        return self._inverted(self.gram + prior + ridge * np.eye(prior.shape[1]))[0]


def equations_for(
    snapshot: Snapshot,
    basis: Basis | Linearised,
    weighting: Weighting,
    prior: Callable[[Floats], Prior],
) -> Equations:
    """Return the equations of a snapshot's first rows. The other arguments are as there."""

    def rows_of(bent: Floats, given: Floats) -> AnyRows:
        if not isinstance(basis, Linearised):
            return basis.rows(bent, snapshot.positions, snapshot.start)
        own = basis.inner.rows(bent, snapshot.positions, snapshot.start)
        return Joined(own, basis.effects(given[0] + snapshot.shift[0], snapshot.newest))

    steady = measured = rows_of(snapshot.measured, snapshot.given)
    if snapshot.still is not snapshot.given and (snapshot.still != snapshot.given).any():
        steady = rows_of(snapshot.steady, snapshot.still)
    if snapshot.instruments is not None:
        every = np.ones(len(weighting), bool)
        steady = _projected(measured.picked(every)[0], steady.picked(every)[0], weighting)
    size = np.abs(snapshot.shift) * (not basis.automatic)
    return Equations(Regressors(steady, measured, size), weighting, basis, prior)


def _projected(measured: Floats, caused: Floats, weighting: Weighting) -> Matrix:
    """Return the part of some regressors, (n, rows), that those of the instruments explain."""
    shares = weighting.shares
    columns = caused - caused[:, :1]  # Makes a constant exactly 0.
    columns -= (columns @ shares)[:, None]
    columns *= ratio(1.0, np.sqrt(columns**2 @ weighting.weights))[:, None]
    whitened, mean = weighting.whitened(columns), (measured @ shares)[:, None]
    inverse_root = square_roots((whitened @ whitened.T)[None])[1][0]
    moments = weighting.whitened(measured - mean) @ whitened.T
    return Matrix(mean + moments @ inverse_root @ inverse_root.T @ columns)


class Solver:
    """Solves for c columns at once, in the form of Chronopoulos and Gear.

    That form needs the two inner products of an iteration at the same moment, so that an
    iteration is one pass. The first pass multiplies the starting point, to find the gradient.

    Args:
        equations: The blocks.
        start: The starting point of the columns that have data and a prior; (m, n, c).
        past_mean: Their θ₀, of that shape.
        centre: Likewise, where the ridge pulls them.
        probes: Random signs, (m, n, p). Each adds a column in front, with neither data nor prior.
        from_zero: Whether every node starts from zero, which is then not worth sending.
    """

    def __init__(
        self,
        equations: Equations,
        start: Floats,
        past_mean: Floats,
        centre: Floats | float = 0.0,
        probes: Floats | None = None,
        from_zero: bool = False,
    ) -> None:
        self._equations = equations
        self._probes = 0 if probes is None else probes.shape[2]
        self.gradient = equations.prior.information @ (past_mean - start)
        self.gradient += equations.basis.ridge * (centre - start)
        if probes is not None:
            start = np.concatenate([np.zeros(probes.shape), start], axis=2)
            self.gradient = np.concatenate([equations.alone[1] @ probes, self.gradient], axis=2)
        self._has_prior = np.arange(start.shape[2]) >= self._probes
        self._ridges = np.where(self._has_prior, _RIDGE, _PROBE_RIDGE)
        self._solution = self._trial = start
        self._direction = self._image = np.zeros(start.shape)
        self._product = np.zeros(start.shape)
        self._started, self._from_zero = False, from_zero
        self._first = self._count = 0

    @property
    def solution(self) -> Floats:
        """The columns that are not probes; (m, n, c)."""
        return self._solution[:, :, self._probes :]

    def inflation(self) -> Floats:
        """Return each input's variance on these rows, over what it would be with no other input.

        In coordinates where each ΦᵢᵀΦᵢ is I, inputs that move apart return a probe unchanged.
        """
        _, root, rank = self._equations.alone
        whitened = transposed(root) @ self._solution[:, :, : self._probes]
        return np.maximum(
            np.sqrt(ratio(np.square(whitened).sum(axis=(1, 2)), rank * self._probes)), 1
        )

    def chunk(self, first: int, count: int) -> Answer:
        """Return Φᵢzᵢ for a chunk of rows, and at the start of a pass the two inner products."""
        equations, trial = self._equations, self._trial
        self._first, self._count = first, count
        if self._from_zero and not self._started:
            return Answer()
        # The residual is that of the measured input, so that a resting one counts as it stands.
        rows, mean = (
            (equations.rows, equations.mean)
            if self._started
            else (equations.measured_rows, equations.measured_mean)
        )
        values = rows.times(trial, first, count)
        values -= mean.ravel() @ trial.reshape(mean.size, -1)
        if first or not self._started:
            return Answer(values=values.ravel())
        self._product = self._ridges * (equations.information @ trial)
        self._product += equations.basis.ridge * trial
        self._product += self._has_prior * (equations.prior.information @ trial)
        return Answer(
            values=values.ravel(),
            gradient_size=np.einsum("ijc,ijc->c", self.gradient, trial),
            curvature=np.einsum("ijc,ijc->c", self._product, trial),
        )

    def turn(self, momenta: Floats) -> None:
        """Have the next pass multiply the whole direction p, and not only z."""
        self._trial = self._trial + momenta * self._direction

    def take(self, request: Request) -> None:
        """Take the weighted sum for the last chunk, and step if that ends the pass."""
        equations = self._equations
        values = request.values.reshape(self._count, self._solution.shape[2])
        self._product += equations.rows.transposed_times(values, self._first)
        self._product -= equations.mean[:, :, None] * values.sum(axis=0)
        if self._first + self._count < len(equations.weights):
            return
        if self._started:
            steps, momenta = np.reshape([request.steps, request.momenta], (2, values.shape[1]))
            self._direction = self._trial + momenta * self._direction
            self._image = self._product + momenta * self._image
            self._solution = self._solution + steps * self._direction
            self.gradient = self.gradient - steps * self._image
        else:
            self.gradient, self._started = self.gradient + self._product, True
        self._trial = equations.inverse @ self.gradient
        if self._probes:
            self._trial[:, :, : self._probes] = (
                equations.alone[0] @ self.gradient[:, :, : self._probes]
            )


@dataclass
class Fit:
    """A solution under way or found, and what belongs to it."""

    equations: Equations
    coefficients: Solver
    latest: Solver
    """What the passes go to: ``coefficients``, and later the solver of the bootstrap."""
    start: Floats

    def known(self) -> Prior:
        """Return the past and the rows just solved on as one, once the probes are solved too."""
        equations, bootstrap, inflation = (
            self.equations,
            self.latest.solution,
            self.latest.inflation(),
        )
        prior = equations.prior
        powers = np.array([traces(prior.gram), traces(equations.gram)])
        deflated = powers[0] / prior.inflation + powers[1] / inflation
        return replace(
            prior,
            gram=prior.gram + equations.gram,
            information=prior.information + equations.information / inflation[:, None, None],
            inflation=np.maximum(ratio(powers.sum(axis=0), deflated), 1.0),
            mean=self.coefficients.solution,
            bootstrap=bootstrap if bootstrap.size else prior.bootstrap,
            samples=prior.samples + equations.weights.sum(),
        )


class Passes:
    """Carries Φz up the star and its weighted sum back down, in chunks of rows.

    Every request returns the last chunk's sum and asks for the next chunk. So a pass that fits
    one message is one round trip.

    Args:
        opening: The request that starts the participants' solvers.
        weighting: W.
        columns: c.
        chunk: Returns how many numbers the next message may hold.
    """

    def __init__(
        self, opening: Request, weighting: Weighting, columns: int, chunk: Callable[[], int]
    ) -> None:
        self._request, self._weighting, self._chunk = opening, weighting, chunk
        self.columns = columns
        self._opened: tuple[slice, Floats] = (slice(0, 0), np.empty((0, columns)))
        self.image = np.zeros(len(weighting))
        """Φz of the last pass, for its first column."""

    def begin(self, data: Callable[[slice], Floats], from_zero: bool) -> Conversation[None]:
        """Send W (d − Φθ) for the starting θ, from which the participants get their gradient.

        ``data`` gives d for some rows, already whitened; (c, rows).
        """
        rows = slice(0, 0)
        while rows.stop < len(self._weighting):
            rows, image, _ = yield from self._fetch(rows.stop, empty=from_zero)
            self._send_back(rows, data(rows) - self._weighting.whitened(image.T, rows.start))

    def open(self) -> Conversation[tuple[Floats, Floats]]:
        """Start a pass, and return rᵀz and zᵀSz."""
        rows, image, answer = yield from self._fetch(0, products=self.columns)
        self._opened = rows, image
        return answer.gradient_size, answer.curvature

    def measure(self) -> Conversation[Floats]:
        """Return rᵀz, and leave the pass for ``turn`` to start."""
        _, _, answer = yield from self._fetch(0, products=self.columns, most=1)
        return answer.gradient_size

    def turn(self, momenta: Floats) -> Conversation[tuple[Floats, Floats]]:
        """Start a pass on p = z + βp₋₁ in place of z, and return rᵀp and pᵀSp."""
        self._request = Request(Task.TURN, momenta=momenta, coarse=self._request.coarse)
        return (yield from self.open())

    def multiply(self) -> Conversation[Floats]:
        """Send WΦz for the rest of the pass, and return zᵀΦᵀWΦz."""
        rows, image = self._opened
        curvature = np.zeros(self.columns)
        while True:
            weighted = self._send_back(rows, self._weighting.whitened(image.T, rows.start))
            curvature += np.einsum("kc,kc->c", image, weighted)
            if rows.stop == len(self._weighting):
                return curvature
            rows, image, _ = yield from self._fetch(rows.stop)

    def step(self, lengths: Floats, momenta: Floats) -> None:
        """Have the participants step when they get the last chunk."""
        self._request = replace(self._request, steps=lengths, momenta=momenta)

    def close(self) -> Conversation[None]:
        """Deliver the last step, without starting another pass."""
        yield Question(self._request)

    def _fetch(
        self, first: int, products: int = 0, empty: bool = False, most: int = 0
    ) -> Conversation[tuple[slice, Floats, Answer]]:
        numbers = self._chunk() * (_COARSE_PACKING if self._request.coarse else 1)
        overlap = self._weighting.overlap
        first -= overlap if first else 0
        count = most or min(max(numbers // self.columns, 1) + overlap, len(self._weighting) - first)
        rows, shape = slice(first, first + count), (count, self.columns)
        request = replace(self._request, first=first, count=count)
        values = 0 if empty else count * self.columns
        answer = yield Question(request, values=values, products=products)
        image = np.zeros(shape) if empty else answer.values.reshape(shape)
        self.image[rows] = image[:, 0]
        return rows, image, answer

    def _send_back(self, rows: slice, whitened: Floats) -> Floats:
        weighted = self._weighting.returned(whitened, rows.start).T
        self._request = Request(Task.ITERATE, values=weighted.ravel(), coarse=self._request.coarse)
        return weighted


def conjugate_gradients(
    passes: Passes,
    settled: Callable[[Floats, Floats], Flags],
    most: int,
    stepped: Callable[[float, float], None],
) -> Conversation[bool]:
    """Iterate from the gradient that ``passes.begin`` left, and return whether that settled.

    This is the form of Chronopoulos and Gear, which needs both inner products at one moment.

    Args:
        passes: The transfer.
        settled: Says for each column whether to stop, given rᵀz now and at first.
        most: The limit on iterations.
        stepped: Is told the first column's α and β after each step.
    """
    initial = previous = lengths = np.zeros(passes.columns)
    for iteration in range(most):
        # γ = rᵀz, and δ = zᵀ(ΦᵀWΦ + S)z.
        size, curvature = yield from passes.open()
        if iteration == 0:
            initial = size
        if settled(size, initial).all():
            return True
        curvature = curvature + (yield from passes.multiply())
        # β = γ / γ₋₁, and α = γ / (δ − βγ / α₋₁).
        momenta = ratio(size, previous)
        lengths = ratio(size, curvature - momenta * ratio(size, lengths))
        lengths[size <= _EXHAUSTED * initial] = 0.0
        previous = np.where(lengths > 0, size, 0.0)
        # p ← z + βp, and θ ← θ + αp.
        passes.step(lengths, momenta)
        stepped(lengths[0], momenta[0])
    yield from passes.close()
    return False


def rough_conjugate_gradients(passes: Passes, most: int) -> Conversation[None]:
    """Solve for the probes and bootstrap samples, as far as error bars need.

    This is the textbook's form. It takes one more round trip for each pass than the one above,
    but its step lengths hold no difference of large numbers, so it bears passes of 8 bits.
    """
    initial = previous = np.zeros(passes.columns)
    longest = 1.0
    for iteration in range(most):
        size = yield from passes.measure()
        if iteration == 0:
            initial = size
        # A probe's first size counts the directions. None of them may be left out, and its long
        # step shows that some are weak, which a bootstrap sample's gradient hardly shows.
        tolerance = min(_ROUGH, 0.5 / max(initial[0], 1)) / np.sqrt(longest)
        if (size <= max(tolerance, _FINE) * initial).all():
            return
        # p ← z + βp, with β = γ / γ₋₁.
        along, curvature = yield from passes.turn(ratio(size, previous))
        # θ ← θ + αp, with α = rᵀp / pᵀ(ΦᵀWΦ + S)p.
        lengths = ratio(along, curvature + (yield from passes.multiply()))
        lengths[size <= _EXHAUSTED * initial] = 0.0
        passes.step(lengths, np.zeros(passes.columns))
        previous, longest = size, max(longest, lengths[:PROBES].max())
    yield from passes.close()


def solve_for(
    opening: Request,
    target: Floats,
    weighting: Weighting,
    chunk: Callable[[], int],
    settled: Callable[[Floats, Floats], Flags],
    most: int,
) -> Conversation[tuple[Floats, bool]]:
    """Solve for one column of data, and return the residual and whether that settled.

    ``target`` becomes the residual, in place. ``settled`` is given rᵀz and the residual. The other
    arguments are as for ``Passes``.
    """
    passes = Passes(opening, weighting, 1, chunk)
    yield from passes.begin(
        lambda rows: weighting.whitened(target[None, rows], rows.start), from_zero=False
    )
    residual, direction = target, np.zeros(len(target))
    residual -= passes.image

    def follow(length: float, momentum: float) -> None:
        direction[:] *= momentum
        direction[:] += passes.image  # Φp.
        residual[:] -= length * direction

    converged = yield from conjugate_gradients(
        passes, lambda size, _: settled(size, residual), most, follow
    )
    return residual, converged


def send_residual(residual: Floats, chunk: Callable[[], int]) -> Conversation[None]:
    """Give every participant the residual of the rows last solved on."""
    first = 0
    while first < len(residual):
        values = residual[first : first + chunk()]
        yield Question(Request(Task.RESIDUAL, first, values=values))
        first += len(values)


@dataclass(frozen=True)
class Solution:
    """Least squares on some rows: y ≈ level + Σᵢ (φᵢ − μᵢ)ᵀθᵢ."""

    level: float
    noise: float
    spread: float
    """The output's standard deviation; inside a loop, what it would be without feedback."""
    weighting: Weighting
    residual: Floats
    faults: Integers
    converged: bool
    bent: bool = False
    """Whether some input's curve has taken another form on the way."""

    @property
    def weights(self) -> Floats:
        """Of the rows."""
        return self.weighting.weights

    @property
    def samples(self) -> float:
        """The number of equally weighted samples that the rows are worth."""
        return effective_count(self.weights)


def effective_count(weights: Floats) -> float:
    """Return the number of equal weights that these are worth."""
    return float(weights.sum() ** 2 / (weights @ weights))


class Replicas:
    """A bootstrap sample's data is the whitened residual with its sign flipped at random in blocks.

    That keeps the colour and the changing level of the noise, without a model of either.

    But a knee may rest on a few moments, and the fit then takes up whatever was wrong in them.
    That leaves no residual there to flip. So if some input has a curve, each bootstrap sample
    also gets the residual of another time, which shows what could have gone wrong.
    """

    def __init__(self, solution: Solution, count: int, seed: int, bent: bool) -> None:
        used = solution.weights > 0
        residual = np.where(used, solution.residual, 0.0)
        residual *= solution.noise * ratio(1.0, _weighted_rms(residual, solution.weights))
        self._residual = solution.weighting.whitened(residual)
        self._length = _block_length(self._residual, solution.samples)
        self._signs = _balanced_signs(len(residual) // self._length + 1, seed)[:, :count]
        self._bent = bent
        if bent:
            self._lent = self._residual[used]
            self._shifts = np.arange(1, count + 1)[:, None] * len(self._lent) // (count + 1)
            self._sizes = np.sqrt(solution.weights / solution.weights[used].mean())
        self.blocks = solution.samples / self._length
        """How many of them count."""

    def __call__(self, rows: slice) -> Floats:
        """Return some rows of the probes' data, which is 0, and of the bootstrap's; (c, rows)."""
        index = np.arange(rows.start, rows.stop)
        data = self._residual[rows] * self._signs[index // self._length].T
        if self._bent:
            data += self._sizes[rows] * self._lent.take(index + self._shifts, mode="wrap")
        return np.pad(data, ((PROBES, 0), (0, 0)))


def _balanced_signs(blocks: int, seed: int) -> Floats:
    """Return random signs, (blocks, REPLICAS), whose rows are orthogonal within any REPLICAS.

    These are rows of a Hadamard matrix. Independent signs would add noise of their own.
    """
    hadamard: Floats = np.ones((1, 1))
    while len(hadamard) < BOOTSTRAP_SAMPLES:
        hadamard = np.kron(hadamard, [[1, 1], [1, -1]])
    flips = np.random.default_rng(seed).choice([-1.0, 1.0], (blocks, 1))
    return flips * hadamard[np.arange(blocks) % BOOTSTRAP_SAMPLES]


def _weighted_rms(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(weights @ values**2 / weights.sum()))


def _block_length(residual: Floats, samples: float) -> int:
    """Return a length well above the residual's correlation time, that leaves enough blocks."""
    recent = residual[-65536:]
    spectrum = np.abs(np.fft.rfft(recent, 2 * len(recent))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(recent)]
    correlation_time = int(np.argmax(np.append(covariance, 0.0) <= covariance[0] / np.e))
    return int(max(min(max(10 * correlation_time, np.sqrt(samples)), samples / 20), 1))

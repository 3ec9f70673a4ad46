"""The coordinator's half of conjugate gradients. ``solver`` has the other.

The equations are (ΦᵀWΦ + S) θ = ΦᵀW d + S θ₀, for c columns of data d at once. Each participant
holds its part of θ, of the gradient r and of the preconditioned gradient z. The coordinator holds
the weights W and the data, and works out the two scalars of each step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...estimation.arrays import Flags, Floats, ratio
from ..messages import PROBES, Answer, Conversation, Question, Request, Task
from .weighting import Weighting

_EXHAUSTED = 1e-28  # Of the first gradient. Past it, a step would only amplify rounding errors.
_COARSE_PACKING = 4  # Numbers of 16 bits in the room of one float64.
_ROUGH, _FINE = 5e-3, 1e-5  # Of the first gradient's size: the range of tolerances for error bars.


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
    """Solve for the probes and replicas, as far as error bars need.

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
        # step shows that some are weak, which a replica's gradient hardly shows.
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

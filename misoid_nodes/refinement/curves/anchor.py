"""What the rows that have left the window say of a curve.

They were summed up as a filter behind the curve of that time, the *anchor*. So they have measured
how much of the anchor another curve holds, and how far it has moved the anchor's knees and slopes,
both where the input was then. Of any other bend they know nothing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...estimation.arrays import Floats, ratio
from ...models.basis import Bent
from ...models.curve import Curve
from ...models.ranges import points_of
from ..data.past import Past, square_roots
from ..messages import REPLICAS


class Anchor:
    """Measures functions of the input as the past of one input did."""

    def __init__(self, curve: Curve, past: Past) -> None:
        self.curve, self.past = curve, past
        self.points, shares = points_of(past.tallies[0])
        """Where a function is to be given."""
        free = np.append(np.ones(len(curve.knees), bool), curve.slopes != 0)
        values = np.vstack([curve(self.points), curve.tangents(self.points)[free]])
        values -= values[:, :1]
        values -= (values @ shares)[:, None]
        sizes = np.sqrt(values**2 @ shares)
        own, others = np.split(ratio(values, sizes[:, None]), [1])
        others -= (others * shares) @ own.T @ own
        others = square_roots(((others * shares) @ others.T)[None], 1e-6)[1][0].T @ others
        self.measures = ratio(np.vstack([own, others]) * shares, sizes[0])
        """Times a function, its multiple of the anchor; and then the rest, in the same unit."""

    def products(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return XᵀWX and XᵀWy of the past, for functions (k, points) before these weights."""
        measured, pull = self.measures @ values.T, weights @ self.past.stiffness[0]
        gram = (pull @ weights) * measured.T @ measured
        return gram, (pull @ self.past.mean[0, :, 0]) * measured[0]

    def behind(self, curve: Curve) -> Past:
        """Return the past of the filter behind another curve."""
        return self.past.mapped(self._held(curve) * np.eye(self.past.mean.shape[1])[None])

    def _held(self, curve: Curve) -> float:
        return float(self.measures[0] @ curve(self.points)) if self.measures.any() else 1.0

    def in_basis(self, basis: Bent, weights: Floats, noise: float, unit: float, seed: int) -> Past:
        """Return the past of the filter and of the curve's moves, about these weights.

        Each move also gets a prior of the size ``unit``. Against ``noise``, that is next to
        nothing, but it gives a knee that no sample places its error bar.
        """
        past, size, count = self.past, basis.size, len(basis.moves)
        moved = self.measures @ (basis.moves @ basis.curve.tangents(self.points)).T
        rest = len(moved) - 1
        mapping = np.zeros((size + rest + count, size + count))
        mapping[:size, :size] = self._held(basis.curve) * np.eye(size)
        mapping[:, size:] = np.vstack([np.outer(weights, moved[0]), moved[1:], np.eye(count)])

        def widened(block: Floats, prior: float) -> Floats:
            wider = np.diag(np.repeat([0.0, weights @ block[0] @ weights, prior], counts))
            wider[:size, :size] = block[0]
            return wider[None]

        counts = (size, rest, count)
        stiffness = widened(past.stiffness, (noise / unit) ** 2)
        errors = ratio(noise, np.sqrt(np.abs(stiffness[0].diagonal()[size:])))
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], (rest + count, REPLICAS))
        away = np.append(-self.measures[1:] @ basis.curve(self.points), np.zeros(count))
        return replace(
            past,
            scatter=widened(past.scatter, 0.0),
            stiffness=stiffness,
            mean=np.concatenate([past.mean, away[None, :, None]], axis=1),
            replicas=np.concatenate([past.replicas, (errors[:, None] * signs)[None]], axis=1),
        ).mapped(mapping[None])

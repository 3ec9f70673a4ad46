"""What an estimator remembers of the samples that have left its window."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...estimation.arrays import Flags, Floats, ratio, traces, transposed
from ...models.ranges import BINS
from ..messages import REPLICAS

_RANK_TOLERANCE = 1e-12
_FORGETTING_LEVERAGE = 30.0  # New information may displace this many times its own amount.


@dataclass(frozen=True)
class Past:
    """A cost (θᵢ − meanᵢ)ᵀ stiffnessᵢ (θᵢ − meanᵢ) for each of m inputs."""

    scatter: Floats
    """ΦᵢᵀΦᵢ of the centred past; (m, n, n)."""
    stiffness: Floats
    """The same whitened, and each stretch divided by how far other inputs moved along in it."""
    inflation: Floats
    """By how much that has divided it, all in all; (m,)."""
    mean: Floats
    """The estimate from the past alone; (m, n, 1)."""
    replicas: Floats
    """Draws of that estimate's error; (m, n, REPLICAS)."""
    samples: Floats
    """How many samples ``scatter`` is worth; (m,)."""
    activity: Floats
    """The size of each input's movement when it was last driven; (m,)."""
    extent: Floats
    """The widest range that each input has really covered; (m,)."""
    tallies: Floats
    """Where each input has been, as ``ranges`` sums that up; (m, 3, BINS)."""

    @classmethod
    def blank(cls, modules: int, width: int) -> Past:
        """Return the prior that knows nothing."""
        return cls(
            scatter=np.zeros((modules, width, width)),
            stiffness=np.zeros((modules, width, width)),
            inflation=np.ones(modules),
            mean=np.zeros((modules, width, 1)),
            replicas=np.zeros((modules, width, REPLICAS)),
            samples=np.zeros(modules),
            activity=np.zeros(modules),
            extent=np.zeros(modules),
            tallies=np.zeros((modules, 3, BINS)),
        )

    def mapped(self, mapping: Floats) -> Past:
        """Return the same cost in new coefficients; ``mapping`` turns those into the old ones."""
        pull = transposed(mapping) @ self.stiffness
        stiffness = pull @ mapping
        inverse_root = square_roots(stiffness)[1]
        to_new = inverse_root @ transposed(inverse_root) @ pull
        return replace(
            self,
            scatter=transposed(mapping) @ self.scatter @ mapping,
            stiffness=stiffness,
            mean=to_new @ self.mean,
            replicas=to_new @ self.replicas,
        )

    def without_prior(self, ridge: float, genuine: Flags, doubts: Floats | None) -> Past:
        """Undo a ridge's pull on the mean, and toward their ``doubts`` on any new replicas.

        The prior comes into every solution anew, so the past must hold the data alone. Weights
        that are not ``genuine`` have no further rows, and are taken to be unknown.
        """
        if not ridge:
            return self
        prior, across = ridge * np.eye(len(genuine)), self.stiffness * ~genuine
        others = np.linalg.solve(across * ~genuine[:, None] + prior, transposed(across))
        stiffness = (self.stiffness - across @ others) * np.outer(genuine, genuine)
        inverse_root = square_roots(stiffness + 0.01 * prior)[1]
        undo = ridge * inverse_root @ transposed(inverse_root) * genuine
        mean, replicas = self.mean + undo @ self.mean, self.replicas
        if doubts is not None:
            replicas = replicas + undo @ (replicas - doubts)
        return replace(self, stiffness=stiffness, mean=mean, replicas=replicas)

    def faded(self, keep: float, refill: Floats | None = None) -> Past:
        """Return the prior shrunk by the factor ``keep``; with a ``refill``, only along that.

        What no new scatter refills is kept. So the covariance does not grow while an input rests,
        or moves at a few frequencies only, and there is no wind-up to clip.
        """
        if keep == 1:
            return self
        shrink = np.sqrt(keep) * np.eye(self.scatter.shape[1])
        if refill is not None:
            root, inverse_root = square_roots(self.scatter)
            amounts, directions = np.linalg.eigh(transposed(inverse_root) @ refill @ inverse_root)
            kept = np.clip(1 - _FORGETTING_LEVERAGE * amounts, keep, 1.0)
            shrink = (root @ directions * np.sqrt(kept)[:, None]) @ transposed(
                inverse_root @ directions
            )
        scatter = shrink @ self.scatter @ transposed(shrink)
        left, tallies = ratio(traces(scatter), traces(self.scatter)), self.tallies.copy()
        tallies[:, 2] *= np.where(traces(self.scatter) > 0, left, 1.0)[:, None]
        return replace(
            self,
            scatter=scatter,
            stiffness=shrink @ self.stiffness @ transposed(shrink),
            samples=self.samples * left,
            tallies=tallies,
        )


def square_roots(matrices: Floats, floor: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """Return A and B with AAᵀ = M and BBᵀ = M⁺ for a stack of semidefinite M.

    Directions with an eigenvalue at rounding level, or under ``floor``, are zero columns of both.
    """
    values, vectors = np.linalg.eigh(matrices)
    least = np.maximum(_RANK_TOLERANCE * values[:, -1], floor)
    roots = np.sqrt(np.where(values > least[:, None], values, 0.0))[:, None, :]
    return vectors * roots, vectors * ratio(1.0, roots)

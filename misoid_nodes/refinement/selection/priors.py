"""Priors on an impulse response, and choosing among them by their evidence.

A prior is given by a root R: the response is R z, for independent standard normal z.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats, ratio, transposed
from ...models.responses import REACH

_SCALES = np.geomspace(1e-2, 1e10, 37)  # Of the best-seen direction's variance over the noise's.
_KNOTS = 16


class Choice(NamedTuple):
    """A prior at its best scale."""

    root: Floats
    evidence: float
    """The logarithm of how much likelier the data is than with no response at all."""


class Candidates:
    """Priors, each turned so that the data sees its directions apart.

    Args:
        roots: (k, taps, r).
        grams: RᵀΦᵀΦR for each, (k, r, r).
    """

    def __init__(self, roots: Floats, grams: Floats) -> None:
        values, self._turns = np.linalg.eigh(grams)
        self._roots, self._values = roots, np.maximum(values, 0.0)

    def likeliest(self, moments: Floats, variance: float) -> Choice:
        """Return the best, given RᵀΦᵀy for each, (k, r), and the variance of the noise."""
        seen = np.einsum("kij,ki->kj", self._turns, moments)[:, None, :] ** 2 / variance
        scales = ratio(_SCALES, self._values[:, -1:])[:, :, None]
        strength = scales * self._values[:, None, :]
        evidence = 0.5 * np.sum(scales * seen / (1 + strength) - np.log1p(strength), axis=2)
        prior, scale = np.unravel_index(evidence.argmax(), evidence.shape)
        root = self._roots[prior] * np.sqrt(scales[prior, scale, 0] * variance)
        return Choice(root, float(evidence[prior, scale]))


@lru_cache(maxsize=16)
def decaying_roots(taps: int) -> Floats:
    """Return rough, continuous and smooth priors of several lengths, (18, taps, taps)."""
    covariances = []
    for span in np.geomspace(0.03, 1, 6) * taps:
        decay = np.exp(-np.arange(taps) / span)
        low, high = np.minimum.outer(decay, decay), np.maximum.outer(decay, decay)
        covariances += [np.diag(decay), low, low**2 * (3 * high - low) / 2]
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]


def for_lags(gram: Floats) -> Candidates:
    """Return the decaying priors for regressors that are plain lags, with this ΦᵀΦ."""
    roots = decaying_roots(len(gram))
    return Candidates(roots, transposed(roots) @ gram @ roots)


def continuous_root(span: float, start: int) -> Floats:
    """Return a prior, (REACH, r), on responses that wander to zero over about ``span`` samples.

    They are straight between knots that lie ever further apart, which keeps r small.
    """
    lags = np.arange(REACH - start)
    wanted = np.append(-2 * span * np.log(1 - np.arange(_KNOTS) / _KNOTS), 7 * span)
    knots = np.unique(np.minimum(wanted.round(), lags[-1]))
    steps = np.sqrt(-np.diff(np.exp(-2 * knots / span), append=0.0))
    root = np.zeros((REACH, len(knots)))
    for number, step in enumerate(steps):
        root[start:, number] = step * np.interp(lags, knots, knots <= knots[number], right=0.0)
    return root


def exponential_root(span: float, start: int) -> Floats:
    """Return a prior, (REACH, 3), on lags whose time constant is near ``span`` samples."""
    time = np.arange(REACH - start) / span
    shapes = np.column_stack([time**0, 0.4 * (time - 1), 0.1 * (time**2 / 2 - 2 * time + 1)])
    return np.pad(np.exp(-time)[:, None] * shapes, ((start, 0), (0, 0)))


def padded(matrices: Sequence[Floats]) -> Floats:
    """Return matrices of different sizes as one stack, filled up with zeros."""
    stack = np.zeros((len(matrices), *np.max([each.shape for each in matrices], axis=0)))
    for place, matrix in zip(stack, matrices, strict=True):
        place[: matrix.shape[0], : matrix.shape[1]] = matrix
    return stack

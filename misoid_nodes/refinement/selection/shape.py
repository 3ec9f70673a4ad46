"""The shape of an automatic response: the few directions in which refinement may move it.

A shape is a basis W with a prior. The response is W θ, and θ is a priori normal about ``BELIEF``
times the first direction, with unit variance. So the first column is the best guess, and the size
of each other column is how far the response may plausibly stray that way.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats, ratio
from ...models.responses import REACH, time_to
from ..data.view import View
from .low_order import LowOrder
from .priors import Candidates, continuous_root, exponential_root, padded

BELIEF = 10.0
"""The first coefficient of the best guess, whose size is thus known to a tenth."""

_WIGGLE = 0.1  # Of the guess's effect on y: any continuous change, over the guess's own length.
_STRETCH = 0.2  # Of its time scale.
_TAIL = 0.2  # Of its gain: a tail three times as slow.
_FREE = 0.3  # Of its effect on y: each parameter of a low-order response.
_EVIDENT = 3.0  # The logarithm of the odds that a correction needs.
_MARGIN = 6  # Samples before a long dead time at which the response may begin.


class Shape(NamedTuple):
    """``basis`` is W, (REACH, r). Its last column is 0: that coefficient is the transient's."""

    basis: Floats
    onset: int
    """The dead time of a low-order response; −1 if the guess is not one."""


def rigid(response: Floats) -> Shape:
    """Return the shape in which only the size of a response is open."""
    return Shape(np.column_stack([response / BELIEF, np.zeros(REACH)]), -1)


class Shaper:
    """Makes shapes around what the pilot models found.

    Args:
        view: The input and the residual.
        guess: The blend of the pilot models' responses.
        doubts: Differences between it and other plausible responses, (k, REACH).
        dead_time: A long dead time, or 0.
        former: The response that samples from before the window have given; else 0.
    """

    def __init__(
        self, view: View, guess: Floats, doubts: Floats, dead_time: int, former: Floats
    ) -> None:
        self._guess, self._doubts, self._former = guess, doubts, former
        self._start = max(dead_time - _MARGIN, 0)
        self._samples = len(view)
        spans = 4.0 ** np.arange(5)
        spans = spans[: max(int(np.sum(spans <= len(view) / 8)), 1)]
        makers = (continuous_root, exponential_root)
        roots = [make(span, self._start) for span in spans for make in makers]
        effects = (view.through(root.T) for root in roots)
        self._roots = padded(roots)
        self._corrections = Candidates(self._roots, padded([each @ each.T for each in effects]))

    def shape(self, view: View, current: Floats, simple: LowOrder | None, variance: float) -> Shape:
        """Return the next shape.

        Args:
            view: The input, and the residual that ``current`` leaves.
            current: The response as last solved for.
            simple: A low-order response that does as well, if there is one.
            variance: Of the residual, times its correlation time.
        """
        guess = self._guess if simple is None else simple.response
        effect = view.through(guess)
        # An input with no clear effect gets as much room as the data could notice.
        size = max(np.linalg.norm(effect), 3 * np.sqrt(variance) / _WIGGLE)
        span = float(np.clip(time_to(guess[self._start :], 0.63) + 1, 1, self._samples / 4 + 1))
        wiggles = continuous_root(span, self._start)
        wiggles *= ratio(_WIGGLE * size, np.linalg.norm(view.through(wiggles.T)))
        room = np.column_stack([wiggles, self._tail(guess, span)])
        if simple is None:
            time = np.clip((np.arange(REACH) - self._start) / span - 1, -1, 8)
            columns = [room, _STRETCH * guess * time, self._doubts.T]
        else:
            columns = [room, _FREE * size * _evenly_seen(view, simple.directions)]
        if self._former.any():
            columns.append(self._former - guess)
        unexplained = view.residual + view.through(current) - effect
        columns += self._correction(view, unexplained, variance)
        basis = np.column_stack([guess / BELIEF, *columns, np.zeros(REACH)])
        return Shape(basis, -1 if simple is None else simple.onset)

    def _tail(self, guess: Floats, span: float) -> Floats:
        slow = min(3 * span, self._samples / 4 + 1)
        tail = np.pad(np.exp(-np.arange(REACH - self._start) / slow), (self._start, 0))
        # A response that returns to zero may not quite do so.
        height = max(abs(guess.sum()), np.abs(guess.cumsum()).max() / 2)
        return _TAIL * height * tail / tail.sum()

    def _correction(self, view: View, unexplained: Floats, variance: float) -> list[Floats]:
        """Return a prior for what the guess lacks, if the data clearly asks for one."""
        moments = view.correlations(unexplained, REACH) @ self._roots
        choice = self._corrections.likeliest(moments, variance)
        if choice.evidence < _EVIDENT:
            return []
        return [choice.root[:, choice.root.any(axis=0)]]


def _evenly_seen(view: View, directions: Floats) -> Floats:
    """Return mixes of some directions, (REACH, k), whose effects on y are orthonormal."""
    effects = view.through(directions)
    scales = ratio(1.0, np.linalg.norm(effects, axis=1))[:, None]
    values, vectors = np.linalg.eigh((scales * effects) @ (scales * effects).T)
    # What the data cannot tell apart gets much room, but not all.
    return (scales * directions).T @ vectors / np.sqrt(np.maximum(values, 1e-4))

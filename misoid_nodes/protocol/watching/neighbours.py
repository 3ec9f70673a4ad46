"""What the residuals of two outputs say of the link between them. Neither could tell it alone.

If their whitened residuals correlate, they share a disturbance. And if one output's reading is off
by d, a link G from it passes on what the plant never felt, so the other's residual becomes −G d.
A real change in the first leaves the other's residual as it was.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats, convolved, ratio
from ...models.responses import correlation_time
from ...refinement.data.view import LONGEST
from ...refinement.settings import SIGNIFICANT
from ...refinement.solve.weighting import whitener_for
from ...signals.buffer import Buffer
from ..messages import Error

FAILED, SOUND = "failed", "sound"

_SHARED = 0.1  # A correlation. Noisy sensors and errors in the links give less.
_FEWEST = 100
_KEPT = 4096  # Samples of ε.
_LATEST = 512  # The least of them that a witness's noise is taken from.
_CLEAR = 3.0  # Standard errors.


class Sharing(NamedTuple):
    """How alike two outputs' disturbances are."""

    correlation: float
    """Of their whitened residuals, without its sign."""
    threshold: float
    """The most that chance, or a sound network, gives."""


def whitened(residual: Floats) -> Floats:
    """Return what is new in each sample of a residual, with NaN in and just after its gaps."""
    known = residual[np.isfinite(residual)]
    if len(known) < _FEWEST or not np.ptp(known):
        return np.full(len(residual), np.nan)
    whitener = whitener_for(known[-LONGEST:])
    scaled = np.append(np.full(len(whitener) - 1, np.nan), (residual - known.mean()) / known.std())
    return np.convolve(scaled, whitener, "valid")


def sharing(first: Floats, second: Floats) -> Sharing | None:
    """Compare two ``whitened`` residuals; None if they have too few samples in common."""
    pair = np.array([first, second])
    pair = pair[:, np.isfinite(pair).all(axis=0)]
    if pair.shape[1] < _FEWEST:
        return None
    pair -= pair.mean(axis=1, keepdims=True)
    products = ratio(pair[0] * pair[1], np.linalg.norm(pair, axis=1).prod())
    # This error holds for any distribution, so one spike that both have had counts for little.
    chance = SIGNIFICANT * np.linalg.norm(products)
    return Sharing(abs(float(products.sum())), max(float(chance), _SHARED))


class Trace:
    """The recent ε of a live output."""

    def __init__(self) -> None:
        self._buffer = Buffer(1, _KEPT)
        self._generation = self._count = 0

    @property
    def end(self) -> int:
        """The grid index up to which it is known."""
        return self._buffer.end

    def add(self, error: Error) -> None:
        """Take a round's. A reset starts it afresh."""
        if len(error.values) != len(error.complete) or not 0 <= error.start < 2**62:
            return
        if error.next.generation != self._generation:
            self._generation = error.next.generation
            self.flush()
        if error.start >= self.end:
            self._buffer.write(0, error.start, np.where(error.complete, error.values, np.nan))
            self._count += int(np.count_nonzero(error.complete))

    def flush(self) -> None:
        """Forget all of it."""
        self._count = 0
        self._buffer.flush()

    def read(self, start: int, end: int) -> Floats:
        """Return ε, with NaN where it is not known."""
        return self._buffer.read(start, max(end - start, 0))[0]

    def beside(self, other: Trace) -> Sharing | None:
        """Compare the later half of two. The first errors are those of the models."""
        end = min(self.end, other.end)
        start = end - min(self._count // 2, other._count // 2, _KEPT)
        return sharing(whitened(self.read(start, end)), whitened(other.read(start, end)))


def sensor_verdict(own: Trace, driven: Iterable[tuple[Floats, Trace]], since: int) -> str:
    """Return ``FAILED`` or ``SOUND`` for an output that deviates; nothing if that cannot be told.

    Args:
        own: Its ε.
        driven: The impulse response of each link from it, with the ε of that link's output.
        since: The grid index at which the deviation may have begun.
    """
    evidence = precision = 0.0
    for response, theirs in driven:
        end = min(own.end, theirs.end)
        if end <= since:
            continue
        start = min(since, end - _LATEST)
        passed_on = -convolved(np.nan_to_num(own.read(since, end)), response[:, None])[:, 0]
        expected, shown = np.append(np.zeros(since - start), passed_on), theirs.read(start, end)
        known = np.isfinite(shown)
        expected, shown = expected[known], shown[known]
        # What neither verdict explains. The noise before the change would not do: it may be that
        # of a model that is gone, and it misses a fault that the witness has itself.
        noise = min(shown, shown - expected, key=lambda each: each @ each)
        if len(noise) < _FEWEST or not np.ptp(noise):
            continue
        variance = np.mean(noise**2) * correlation_time(noise)
        whole = expected @ expected
        evidence += np.clip(expected @ shown, 0, whole) / variance  # More than all is no evidence.
        precision += whole / variance
    share = float(ratio(evidence, precision))  # Of −G d: 1 for a failed sensor, and else 0.
    if max(share, 1 - share) * np.sqrt(precision) < _CLEAR:
        return ""
    return FAILED if share > 0.5 else SOUND

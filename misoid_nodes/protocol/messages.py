"""What the cores send. ``misoid_msgs`` has a type of the same name and fields for each.

Those files say what every field means.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Flags, Floats, Integers, empty
from ..identification.learner import Offer, Terms
from ..identification.settings import MOST_BLOCK, MOST_WINDOW

_DIAGONAL = np.arange(1, MOST_BLOCK + 1).cumsum() - 1  # Within a lower triangle, row by row.
INTRODUCTIONS = 16
"""Rounds from one that spells everything out to the next, in a fleet that is whole."""


class Now(NamedTuple):
    """A moment on both of a node's clocks."""

    steady: float
    """Seconds on a clock that neither pauses nor jumps."""
    stamp: int
    """Nanoseconds on the clock of the sampling grid, which may do both."""

    def since(self, then: Now) -> float:
        """Return the seconds that have passed on both clocks.

        A deadline goes by this, or a paused or racing simulation would look like a fault.
        """
        return min(self.steady - then.steady, (self.stamp - then.stamp) / 1e9)


@dataclass(frozen=True)
class Round:
    """Closes the last round, and asks for predictions of ``len(wanted)`` samples."""

    run: int
    number: int
    agreement: str
    start: int = 0
    wanted: Flags = empty(bool)
    waiting_for: tuple[str, ...] = ()
    tokens: Integers = empty(np.int64)
    weights: Floats = empty()
    first_row: int = 0
    window: int = 0
    revision: int = 0
    generation: int = 0
    paused: bool = False
    last: bool = False
    signals_hash: str = ""
    signals_changed: bool = False
    brief: bool = False
    skips_update: bool = False
    output_range: float = 0.0

    @property
    def well_formed(self) -> bool:
        """Whether it is safe to act on."""
        return (
            len(self.wanted) <= MOST_BLOCK
            and 0 <= self.window <= MOST_WINDOW
            and abs(self.start) < 2**62
            and 0 <= self.first_row < 2**62
            and self.output_range >= 0
            and bool(np.isfinite(self.weights).all())
        )


def _single(values: Floats) -> Floats:
    return np.clip(values.ravel(), -1e30, 1e30).astype(np.float32)


@dataclass(frozen=True)
class Prediction:
    """A node's answer to a round. With no samples, it only says that the node is there."""

    node: str
    instance: int
    run: int
    number: int
    agreement: str
    parameters: int
    token: int = 0
    start: int = 0
    values: Floats = empty()
    baseline: float = 0.0
    whole: Flags = empty(bool)
    coupling: Floats = empty()
    shares: Floats = empty(np.float32)
    names: tuple[str, ...] = ()
    levels: Floats = empty()
    gains: Floats = empty()
    baselines: Floats = empty()
    bends: Floats = empty(np.float32)
    unmoved: int = 0

    def carrying(self, offer: Offer) -> Prediction:
        """Return it with an offer's predictions. One input's share and baseline are the node's."""
        fields: dict[str, Any] = {}
        if (terms := offer.terms) is not None:
            fields = {"levels": terms.levels.ravel(), "gains": terms.gains}
            if len(terms.gains) > 1:
                fields |= {"shares": _single(terms.shares), "baselines": terms.baselines}
            if terms.bends.any():
                fields["bends"] = _single(terms.bends)
        return replace(
            self,
            values=offer.values,
            baseline=offer.baseline,
            whole=offer.whole,
            coupling=offer.coupling,
            unmoved=offer.unmoved,
            **fields,
        )

    @property
    def terms(self) -> Terms:
        """The terms of the offer that it carries."""
        shares, baselines = self.shares, self.baselines
        if len(self.gains) == 1:
            shares, baselines = self.values - self.baseline, np.array([self.baseline])
        shape = (len(self.gains), len(self.values))
        bends = self.bends.reshape(shape) if len(self.bends) else np.zeros(shape)
        return Terms(
            shares.reshape(shape), self.levels.reshape(shape), self.gains, baselines, bends
        )

    @property
    def well_formed(self) -> bool:
        """Whether it is safe to act on."""
        count, inputs = len(self.values), len(self.gains)
        return (
            len(self.whole) == count <= MOST_BLOCK
            and len(self.coupling) in (0, count * (count + 1) // 2)
            and len(self.levels) == inputs * count
            and len(self.bends) in (0, inputs * count)
            and len(self.shares) == (inputs * count if inputs > 1 else 0)
            and len(self.baselines) == (inputs if inputs > 1 else 0)
            and self.parameters > 0
            and bool(np.isfinite(self.values.sum() + self.coupling.sum() + self.baseline))
            and not (len(self.coupling) and self.coupling[_DIAGONAL[:count]].min() < 0)
        )


@dataclass(frozen=True)
class Error:
    """The prediction errors of a round."""

    start: int
    values: Floats
    complete: Flags
    learned: Flags
    missing: tuple[str, ...]
    next: Round


@dataclass(frozen=True)
class Request:
    """A piece of a call's arguments, of which the last names the method; or none, to fetch more."""

    method: str = ""
    types: str = ""
    shapes: Integers = empty(np.int64)
    data: Integers = empty(np.uint8)
    room: int = 0
    coarse: str = ""


@dataclass(frozen=True)
class Answer:
    """A piece of a call's result."""

    types: str = ""
    shapes: Integers = empty(np.int64)
    data: Integers = empty(np.uint8)
    remaining: int = 0


@dataclass(frozen=True)
class Step:
    """One request of a refinement."""

    run: int
    number: int
    after_round: int
    attempt: int
    waiting_for: tuple[str, ...]
    request: Request
    members: Integers = empty(np.int64)
    checksum: int = 0


@dataclass(frozen=True)
class Reply:
    """A node's answer to a step."""

    node: str
    instance: int
    run: int
    number: int
    attempt: int
    answer: Answer = Answer()
    failure: str = ""
    checksum: int = 0


Message: TypeAlias = Round | Prediction | Error | Step | Reply

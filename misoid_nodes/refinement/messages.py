"""What the two sides of a refinement say to each other.

Refinement solves least squares over a window by preconditioned conjugate gradients, on the
paper's star. The coordinator asks, and the participants answer. Answers add up, so the
coordinator only ever uses their sum.

One *pass* multiplies by the normal matrix without forming it: the estimators send Φᵢzᵢ, the
fusion side returns the weighted sum, and each estimator multiplies that by its own Φᵢᵀ. A pass
goes in chunks of rows, which bounds both the messages and the memory.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np

from ..estimation.arrays import Flags, Floats, Integers, empty

PROBES = 8
"""Random right-hand sides that measure how far each input can be told from the others."""
REPLICAS = 32
"""Copies of the estimate, solved on sign-flipped residuals, whose spread gives the error bars."""
MOST_ORDER = 30
"""Of a pilot model."""


class Task(IntEnum):
    """What a request asks for. ``turns`` has their order."""

    SURVEY = 0
    """Say which of the rows in ``spans`` you hold, and mark those that you doubt."""
    FIT = 1
    """Start solving for the coefficients, on the ``used`` ones among the first ``rows`` rows.
    ``values`` is the whitener."""
    ITERATE = 2
    """Take ``values`` for the last chunk; at the end of a pass, also ``steps`` and ``momenta``."""
    KEEP = 3
    """Hold the solution ready for the rounds to adopt."""
    SPREAD = 4
    """Start solving for the probes and ``replicas`` replicas."""
    RESIDUAL = 5
    """Take ``values`` as the residual of the rows from ``first``."""
    JUDGE = 6
    """Work out the evidence, given ``summary``."""
    FIT_PAST = 7
    """As FIT, for the rows about to leave the window."""
    FOLD = 8
    """Make the solution your prior, and drop its rows."""
    SCREEN = 9
    """Given the residual, and the suspects in ``used``: which do you not explain, and which of
    the rows that you doubted does the residual contradict?"""
    PILOT = 10
    """Start solving a pilot model of this ``order`` on the ``used`` rows, which alone are passed.
    With the noise's variance in ``summary``, go on from the last under the likeliest prior."""
    PROPOSE = 11
    """Take the pilot model's response, whose denominator is ``values``, for the next FIT."""
    SPREAD_AGAIN = 14
    """As SPREAD, from the replicas found so far."""
    TURN = 15
    """Begin the pass again, with ``momenta`` times the last direction added to this one."""
    SELECT = 16
    """Given the residual, select your basis. ``values`` is the residual's whitener, and
    ``summary`` how far any one input may move y, and 1 if some input has references."""


@dataclass(frozen=True)
class Request:
    """One request. ``first`` and ``count`` name the chunk of rows to answer with."""

    task: int
    first: int = 0
    count: int = 0
    rows: int = 0
    replicas: int = 0
    spans: Integers = empty(np.int64)
    used: Integers = empty(np.uint8)
    values: Floats = empty()
    steps: Floats = empty()
    momenta: Floats = empty()
    summary: Floats = empty()
    order: int = 0
    memory: float = 0.0
    coarse: int = 0
    levels: Integers = empty(np.int8)
    scales: Floats = empty()


@dataclass(frozen=True)
class Answer:
    """One estimator's answer, or the sum of all."""

    held: Integers = empty(np.uint8)
    values: Floats = empty()
    gradient_size: Floats = empty()
    """rᵢᵀzᵢ per column, for the gradient r and its preconditioned form z."""
    curvature: Floats = empty()
    """The prior's part of zᵀAz, per column."""
    marked: Integers = empty(np.uint8)
    revised: bool = False
    """Whether the participant has changed its equations, so that they must be solved again.
    For SURVEY and SELECT: whether it asks for a pilot model."""
    blind: Integers = empty(np.uint8)
    instrumented: bool = False
    """For SURVEY: whether some input has references."""
    levels: Integers = empty(np.int16)
    scales: Floats = empty()
    bent: bool = False
    """For SURVEY: whether some input has a curve. For SCREEN: whether one has a new form."""
    automatic: int = 0
    """For SURVEY: how many inputs have automatic taps."""

    def __add__(self, other: Answer) -> Answer:
        return Answer(
            self.held & other.held,
            self.values + other.values,
            self.gradient_size + other.gradient_size,
            self.curvature + other.curvature,
            self.marked | other.marked,
            self.revised or other.revised,
            self.blind | other.blind,
            self.instrumented or other.instrumented,
            bent=self.bent or other.bent,
            automatic=self.automatic + other.automatic,
        )


class Summary(NamedTuple):
    """What the fusion side knows of a solution."""

    noise: float
    """The residual's standard deviation."""
    output_spread: float
    """The output's standard deviation."""
    residual_correlation: float
    """The residual's autocorrelation at lag 1."""
    samples_per_parameter: float
    widening: float
    """The factor that makes ±1.96 standard errors a 95% interval, given few replicas and blocks."""


class Question(NamedTuple):
    """A request, and the lengths of the arrays in a right answer to it."""

    request: Request
    bits: int = 0
    """Rows in ``held``, ``marked`` and ``blind``."""
    values: int = 0
    products: int = 0
    """Columns in ``gradient_size`` and in ``curvature``."""

    def fits(self, answer: Answer) -> bool:
        """Return whether an answer is safe to use."""
        numbers = (answer.values, answer.gradient_size, answer.curvature)
        return (
            {len(answer.held), len(answer.marked), len(answer.blind)} == {packed_length(self.bits)}
            and tuple(map(len, numbers)) == (self.values, self.products, self.products)
            and all(np.isfinite(each).all() for each in numbers)
        )


Result = TypeVar("Result")
Conversation = Generator[Question, Answer, Result]
"""A procedure of the coordinator. It yields each question, and is sent the sum of the answers.

So it reads from top to bottom, and its caller is free to do other work between two questions.
"""


def packed_length(count: int) -> int:
    """Return how many bytes hold this many bits."""
    return (count + 7) // 8


def unpacked(bits: Integers, count: int) -> Flags:
    """Undo ``numpy.packbits``."""
    return np.unpackbits(bits, count=count).astype(bool)


def row_weights(used: Flags, memory: float) -> Floats:
    """Return each row's weight: 0 if unused, and falling with age under a ``memory`` in samples."""
    if not memory:
        return used.astype(float)
    return used * np.exp(np.arange(1 - len(used), 1) / memory)

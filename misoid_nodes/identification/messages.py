"""What the two sides of a refinement say to each other.

Refinement solves least squares over a window by preconditioned conjugate gradients, on the
paper's star. The coordinator asks, and the participants answer. Answers add up, so the
coordinator only ever uses their sum.

One *pass* multiplies by the normal matrix without forming it: the estimators send Φᵢzᵢ, the
fusion side returns the weighted sum, and each estimator multiplies that by its own Φᵢᵀ. A pass
goes in chunks of rows, which bounds both the messages and the memory.

Every request is checked here before anything acts on it. So a request that is out of turn, or
does not fit the window, is a ``BadRequest`` and changes nothing. Any other exception in a
participant is a bug of ours, and nobody catches it.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Flags, Floats, Integers, empty
from .settings import MOST_OVERLAP, MOST_WINDOW

PROBES = 8
"""Random right-hand sides that measure how far each input can be told from the others."""
BOOTSTRAP_SAMPLES = 32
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
    """Start solving for the probes and ``bootstrap`` bootstrap samples."""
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
    """As SPREAD, from the bootstrap samples found so far."""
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
    bootstrap: int = 0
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
    """The factor that makes ±1.96 standard errors a 95% interval, given few draws and blocks."""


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


class Breakdown(Exception):
    """The arithmetic has failed; the message says how."""


@contextmanager
def checked_arithmetic() -> Iterator[None]:
    """Raise ``Breakdown`` at the first overflow. LAPACK may never return from what follows one."""
    try:
        with np.errstate(over="raise"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise Breakdown(str(error)) from None


class BadRequest(Exception):
    """The fault is the sender's; the message says what it is."""


class Stage(Enum):
    """How far a refinement has come."""

    IDLE = auto()
    SURVEYED = auto()
    PILOTING = auto()
    FITTING = auto()
    SPREADING = auto()
    FITTING_PAST = auto()
    SPREADING_PAST = auto()


# A SURVEY is in turn at any stage, since the coordinator may give a refinement up.
_NEXT = {
    Stage.IDLE: {},
    Stage.SURVEYED: {Task.FIT: Stage.FITTING, Task.PILOT: Stage.PILOTING},
    Stage.PILOTING: {
        Task.ITERATE: Stage.PILOTING,
        Task.PILOT: Stage.PILOTING,
        Task.PROPOSE: Stage.SURVEYED,
    },
    Stage.FITTING: {
        Task.ITERATE: Stage.FITTING,
        Task.RESIDUAL: Stage.FITTING,
        Task.SCREEN: Stage.FITTING,
        Task.SELECT: Stage.SURVEYED,
        Task.PILOT: Stage.PILOTING,
        Task.FIT: Stage.FITTING,
        Task.KEEP: Stage.FITTING,
        Task.SPREAD: Stage.SPREADING,
        Task.FIT_PAST: Stage.FITTING_PAST,
    },
    Stage.SPREADING: {
        Task.ITERATE: Stage.SPREADING,
        Task.TURN: Stage.SPREADING,
        Task.SPREAD_AGAIN: Stage.SPREADING,
        Task.JUDGE: Stage.SPREADING,
        Task.FIT_PAST: Stage.FITTING_PAST,
    },
    Stage.FITTING_PAST: {Task.ITERATE: Stage.FITTING_PAST, Task.SPREAD: Stage.SPREADING_PAST},
    Stage.SPREADING_PAST: {
        Task.ITERATE: Stage.SPREADING_PAST,
        Task.TURN: Stage.SPREADING_PAST,
        Task.SPREAD_AGAIN: Stage.SPREADING_PAST,
        Task.FOLD: Stage.IDLE,
    },
}
_SOLVING = (
    Task.FIT,
    Task.FIT_PAST,
    Task.SPREAD,
    Task.SPREAD_AGAIN,
    Task.PILOT,
    Task.ITERATE,
    Task.TURN,
)


def _require(holds: object, problem: str) -> None:
    if not holds:
        raise BadRequest(problem)


def _check_whitener(values: Floats) -> None:
    _require(
        0 < len(values) <= MOST_OVERLAP + 1 and np.abs(values).max() < 1e4 and values[0] > 0,
        "values: not a whitener",
    )


class Turns:
    """Follows one conversation after another."""

    def __init__(self) -> None:
        self._stage = Stage.IDLE
        self.held: Flags = np.empty(0, bool)
        """Which of the surveyed rows this participant holds. It sets this."""
        self._surveyed = self._rows = self._columns = 0
        self._chunk = range(0)
        """The rows last answered with, whose weighted sum comes next."""
        self._passes = self._order = self._overlap = 0

    def take(self, request: Request) -> None:
        """Note a request, or raise ``BadRequest`` and note nothing."""
        numbers = (request.values, request.steps, request.momenta, request.summary)
        _require(all(np.isfinite(each).all() for each in numbers), "a number is not finite")
        _require(request.task in _SOLVING or not request.count, "this task has no rows to answer")
        if request.task == Task.SURVEY:
            self._take_survey(request)
            return
        stage = _NEXT[self._stage].get(request.task)  # type: ignore[call-overload]
        _require(stage, f"task {request.task} is out of turn when {self._stage.name.lower()}")
        match request.task:
            case Task.FIT | Task.FIT_PAST:
                self._used(request)
                _check_whitener(request.values)
                self._start_solving(request, request.rows, 1)
                self._overlap = len(request.values) - 1
            case Task.PILOT:
                self._take_pilot(request)
            case Task.PROPOSE:
                _require(len(request.values) == self._order + 1, "values: wrong length")
                _require(request.values[0] >= 1 and request.values.sum() > 0, "A is not stable")
            case Task.SELECT:
                _require(self._rows == self._surveyed, "not every row has a residual")
                _require(len(request.summary) == 2, "summary: wrong length")
                _check_whitener(request.values)
            case Task.SPREAD_AGAIN:
                self._start_solving(request, self._rows, self._columns)
            case Task.SPREAD:
                _require(request.bootstrap in (0, BOOTSTRAP_SAMPLES), "replicas: wrong number")
                self._start_solving(request, self._rows, PROBES + request.bootstrap)
            case Task.ITERATE:
                self._take_iteration(request)
            case Task.TURN:
                self._take_turn(request)
            case Task.RESIDUAL:
                inside = 0 <= request.first <= self._rows - len(request.values)
                _require(inside, "the residual is outside the rows")
            case Task.SCREEN:
                _require(self._rows == self._surveyed, "not every row has a residual")
                _require(len(request.used) == packed_length(self._rows), "used: wrong length")
            case Task.JUDGE:
                _require(len(request.summary) == len(Summary._fields), "summary: wrong length")
                _require(self._columns > PROBES, "there are no replicas to judge by")
        self._stage = stage

    def _take_survey(self, request: Request) -> None:
        firsts, counts = request.spans[::2], request.spans[1::2]
        _require(len(firsts) == len(counts) > 0, "spans: expected pairs")
        _require(counts.min() > 0 and counts.sum(dtype=float) <= MOST_WINDOW, "spans: bad count")
        _require(firsts.min() >= 0 and firsts.max() < 2**62, "spans: bad row number")
        _require(request.memory == 0 or 1e-3 <= request.memory < np.inf, "memory: out of range")
        self._stage, self._surveyed = Stage.SURVEYED, int(counts.sum())
        self.held = np.ones(self._surveyed, bool)

    def _used(self, request: Request) -> Flags:
        _require(0 < request.rows <= self._surveyed, "the rows were not surveyed")
        _require(len(request.used) == packed_length(request.rows), "used: wrong length")
        used = unpacked(request.used, request.rows)
        _require(used.any(), "no row is used")
        _require(self.held[: request.rows][used].all(), "a used row is not held")
        return used

    def _take_pilot(self, request: Request) -> None:
        if len(request.summary):
            _require(self._stage == Stage.PILOTING, "there is no pilot model to go on from")
            _require(len(request.summary) == 1 and request.summary[0] > 0, "expected a variance")
            self._start_solving(request, self._rows, 1)
        else:
            _require(0 < request.order <= MOST_ORDER, "order: out of range")
            self._start_solving(request, int(self._used(request).sum()), 1)
            self._order, self._overlap = request.order, 0

    def _start_solving(self, request: Request, rows: int, columns: int) -> None:
        _require(request.first == 0 < request.count <= rows, "the chunk is outside the rows")
        self._rows, self._columns, self._passes = rows, columns, 0
        self._chunk = range(request.count)

    def _take_turn(self, request: Request) -> None:
        _require(self._passes and self._chunk.start == 0, "no pass has just begun")
        _require(len(request.momenta) == self._columns, "momenta: wrong length")
        _require(request.first == 0 < request.count <= self._rows, "the chunk is outside the rows")
        self._chunk = range(request.count)

    def _take_iteration(self, request: Request) -> None:
        expected = len(self._chunk) * self._columns
        _require(len(request.values) == expected > 0, "values: wrong length")
        ends_pass = self._chunk.stop == self._rows
        scalars = self._columns if ends_pass and self._passes else 0
        _require(len(request.steps) == len(request.momenta) == scalars, "steps: wrong length")
        following = 0 if ends_pass else self._chunk.stop - self._overlap
        _require(request.first == following >= 0, "a chunk is skipped")
        _require(0 <= request.count <= self._rows - request.first, "the chunk is outside the rows")
        self._chunk = range(request.first, request.first + request.count)
        if ends_pass:
            self._passes += 1

"""Which request a participant may get next, and what must be in it.

Every request is checked here before anything acts on it. So a request that is out of turn, or
does not fit the window, is a ``BadRequest`` and changes nothing. Any other exception in a
participant is a bug of ours, and nobody catches it.
"""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from ..estimation.arrays import Flags, Floats
from .messages import MOST_ORDER, PROBES, REPLICAS, Request, Summary, Task, packed_length, unpacked
from .settings import MOST_WINDOW
from .solve.weighting import MOST_OVERLAP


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
                _require(request.replicas in (0, REPLICAS), "replicas: wrong number")
                self._start_solving(request, self._rows, PROBES + request.replicas)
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

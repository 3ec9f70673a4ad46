"""Carrying a refinement's calls over a network that loses messages.

The fusion node's ``Channel`` cuts a call into steps, sends each until all have answered, and adds
up the results. An estimator's ``Responder`` puts the call together, and has its group carry it out.
A step or a reply whose checksum fails is ignored, so what reaches a group is the algorithm's own.
"""

import io
import types
import zlib
from collections import Counter
from collections.abc import Callable, Coroutine, Generator, Iterable
from dataclasses import replace
from enum import Enum, auto
from typing import Any, TypeVar, get_type_hints

import numpy as np

from ..arrays import Floats, Integers, ratio
from ..identification.group import CALLS, Breakdown, Group, Survey, checked_arithmetic
from ..identification.integrators import UnitRoots
from ..identification.solver import Direction, added
from ..identification.stack import Review
from .messages import Answer, Message, Reply, Request, Step
from .pacing import Allowance, Retry

_SMALLEST_CHUNK = 1280  # Bytes. This many fit one Ethernet frame.
_PATIENCE = 3.0  # Seconds without progress before a refinement is given up.
_LOOK_AGAIN = 0.05  # Seconds.
_LONGEST_REST = 30.0  # Seconds.
# Live, the passes of conjugate gradients travel in 16 bits, or in 8. Residuals are always exact.
_ROUGH, _FINE = "b", "h"
_RESULTS = (Survey, UnitRoots, Review, Direction)
_UNSEALED = ("attempt", "waiting_for", "checksum")

Sealed = TypeVar("Sealed", Step, Reply)


def _checksum(message: Any, start: int = 0) -> int:
    for name, value in vars(message).items():
        if isinstance(value, Request | Answer):
            start = _checksum(value, start)
        elif name not in _UNSEALED:
            data = value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
            start = zlib.crc32(data, start)
    return start


def sealed(message: Sealed) -> Sealed:
    """Return a step or a reply with its checksum."""
    return replace(message, checksum=_checksum(message))


def is_whole(message: Step | Reply) -> bool:
    """Return whether a message is as it was sealed."""
    return message.checksum == _checksum(message)


def packed(values: Iterable[Any], coarse: str) -> tuple[str, Integers, Integers]:
    """Return the types, the shapes and the bytes of some numbers and arrays.

    Given a ``coarse`` type, each row of a matrix travels as whole multiples of a scale.
    """
    kinds, shapes, pieces = "", [], [b""]
    for array in map(np.asarray, values):
        if coarse and array.ndim == 2:
            scales = np.abs(array).max(axis=1) / np.iinfo(coarse).max
            array = np.rint(ratio(array, scales[:, None])).astype(coarse)
            pieces.append(scales.tobytes())
        kinds += array.dtype.char
        shapes += [*array.shape, -1, -1][:2]
        pieces.append((np.packbits(array) if array.dtype == bool else array).tobytes())
    return kinds, np.array(shapes, np.int64), np.frombuffer(b"".join(pieces), np.uint8)


def unpacked(kinds: str, shapes: Integers, pieces: Iterable[Integers]) -> list[Any]:
    """Undo ``packed``, given its bytes in pieces."""
    stream, values = io.BytesIO(b"".join(piece.tobytes() for piece in pieces)), []

    def read(kind: str, count: int) -> Floats:
        return np.frombuffer(stream.read(count * np.dtype(kind).itemsize), kind).copy()

    for kind, lengths in zip(kinds, shapes.reshape(-1, 2), strict=True):
        shape = lengths[lengths >= 0]
        count = int(shape.prod())
        scales = read("d", shape[0])[:, None] if kind in (_ROUGH, _FINE) else None
        if kind == "?":
            array = np.unpackbits(read("B", -(-count // 8)), count=count).astype(bool)
        else:
            array = read(kind, count)
        array = array.reshape(shape) if scales is None else scales * array.reshape(shape)
        values.append(array if len(shape) else array.item())
    return values


class Responder:
    """An estimator's end of the channel, for one refinement."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._arguments: list[Integers] = []
        self._result: Integers = np.empty(0, np.uint8)

    def answer(self, request: Request) -> Answer:
        """Take the next step."""
        self._arguments.append(request.data)
        answer = Answer()
        if request.method in CALLS:
            arguments, self._arguments = (
                unpacked(request.types, request.shapes, self._arguments),
                [],
            )
            with checked_arithmetic():
                result = self._group.carry_out(request.method, *arguments)
            fields = result if isinstance(result, tuple) else [result] * (result is not None)
            kinds, shapes, self._result = packed(fields, request.coarse)
            answer = Answer(kinds, shapes)
        data, self._result = np.split(self._result, [request.room])
        return replace(answer, data=data, remaining=len(self._result))


@types.coroutine
def _exchange(request: Request) -> Generator[Request, list[Answer], list[Answer]]:
    """Hand a request to whoever runs the refinement, and wait for all the answers."""
    return (yield request)


class Urgency(Enum):
    """How refinement stands to the rounds."""

    SHED = auto()
    """They are late, so it takes no step."""
    USUAL = auto()
    HURRIED = auto()
    """Samples would soon be lost, or the model fails: no rest between refinements."""


class Channel:
    """Runs one refinement at a time, step by step, sending each again until all have answered.

    Live, it rests after each step and after each refinement for as long as that took. The
    first leaves room for the rounds and the sensors, and both hold it to a quarter of the time.

    Args:
        run: The fusion core's run.
        largest_chunk: The most bytes in a message. Losses shrink the chunks, since a large
            message needs every one of its packets.
        live: Whether to rest between refinements, and to give up on one that stalls.
        allowance: The steps wait for room in it.
        counts: Where to count what goes wrong.
    """

    def __init__(
        self, run: int, largest_chunk: int, live: bool, allowance: Allowance, counts: Counter[str]
    ) -> None:
        self._run, self._live, self._counts = run, live, counts
        self._allowance = allowance
        self._chunk = self._largest_chunk = int(min(largest_chunk, allowance.largest_chunk))
        self._retry = Retry(longest=0.25)
        self._patience = _PATIENCE
        self._refinement: Coroutine[Any, Any, None] | None = None
        self._step: Step | None = None
        self._after_round = 0
        self._members: dict[str, int] = {}
        self._replies: dict[str, Reply] = {}
        self._worked = 0.0
        self._next_step: float | None = None
        self.number = 0
        self._rested = -np.inf
        self.failure = ""
        """Why a refinement was given up, and the fix; empty again once one has been finished."""

    @property
    def busy(self) -> bool:
        """Whether a refinement is under way."""
        return self._refinement is not None

    def rests(self, now: float, urgency: Urgency) -> bool:
        """Return whether it is too soon for the next refinement."""
        return urgency is Urgency.SHED or (urgency is Urgency.USUAL and now < self._rested)

    async def ask(
        self, method: Callable[..., Any], /, *arguments: Any, roughly: bool = False
    ) -> Any:
        """Call a method in every member's group, and return the sum of the results."""
        coarse = (_ROUGH if roughly else _FINE) if self._live else ""
        kinds, shapes, data = packed(arguments, coarse)
        while len(data) > self._chunk:
            piece, data = np.split(data, [self._chunk])
            await _exchange(Request(data=piece))
        steps = [
            await _exchange(Request(method.__name__, kinds, shapes, data, self._chunk, coarse))
        ]
        while any(answer.remaining for answer in steps[-1]):
            steps.append(await _exchange(Request(room=self._chunk)))
        results = [
            unpacked(own[0].types, own[0].shapes, (answer.data for answer in own))
            for own in zip(*steps, strict=True)
        ]
        fields = [added(field) for field in zip(*results, strict=True)]
        kind = get_type_hints(method)["return"]
        return kind(*fields) if kind in _RESULTS else next(iter(fields), None)

    def begin(
        self,
        refinement: Coroutine[Any, Any, None],
        members: dict[str, int],
        after_round: int,
        now: float,
    ) -> list[Message]:
        """Start a refinement with these instances of the nodes."""
        self._refinement, self._members, self._after_round = refinement, members, after_round
        self._worked = 0.0
        return self._advance(None, now)

    def abandon(self) -> None:
        """Drop the refinement. What it has not yet handed over is lost, and nothing else."""
        self._refinement = self._step = self._next_step = None
        self._replies = {}

    def receive(self, reply: Reply, now: float) -> None:
        """Take a node's answer."""
        step = self._step
        if step is None or (reply.run, reply.number) != (self._run, step.number):
            return
        if self._members.get(reply.node) != reply.instance:
            return
        if not is_whole(reply):
            self._counts["malformed"] += 1
        elif reply.failure:
            self._fail(Breakdown(f"{reply.node}: {reply.failure}"), now)
        else:
            if not self._replies:  # Every link carries one much like it.
                self._allowance.spend(reply, now)
            self._replies.setdefault(reply.node, reply)

    def poll(self, now: float, urgency: Urgency) -> list[Message]:
        """Return the next step, or a repeat of this one, when it is time."""
        if self._step is None:
            return []
        if len(self._replies) == len(self._members):
            if self._next_step is None:
                self._retry.finish(now)
                lost = max(reply.attempt for reply in self._replies.values())
                self._resize(0.5 if lost > 1 else 1.0 if lost else 1.1)
                rest = now - self._retry.started if self._live and not lost else 0.0
                self._next_step = now + rest
                self._worked += self._next_step - self._retry.started
            self._next_step = max(self._next_step, now + self._allowance.wait(now))
            if urgency is Urgency.SHED:
                self._next_step = max(self._next_step, now + _LOOK_AGAIN)
            if now < self._next_step:
                return []
            return self._advance([self._replies[node].answer for node in self._members], now)
        if self._live and now - self._retry.started > self._patience:
            # The cause may be a lossy link or a slow node, so allow for both next time.
            self._resize(0.25)
            self._patience = min(2 * self._patience, 60.0)
            self._counts["refinements abandoned"] += 1
            self.abandon()
        elif self._allowance.wait(now) <= 0 and self._retry.expired(now):
            waiting = tuple(node for node in self._members if node not in self._replies)
            return [replace(self._step, attempt=self._retry.attempt, waiting_for=waiting)]
        return []

    def wake(self, now: float) -> float:
        """Return the seconds until ``poll`` has work without a new reply."""
        if not self.busy:
            return np.inf
        return max((self._next_step or self._retry.due) - now, self._allowance.wait(now))

    def _fail(self, cause: Breakdown, now: float) -> None:
        self.failure = cause.advice()
        self._counts["refinements abandoned"] += 1
        self._rested = now + _PATIENCE
        self.abandon()

    def _resize(self, factor: float) -> None:
        self._chunk = min(max(int(self._chunk * factor), _SMALLEST_CHUNK), self._largest_chunk)

    def _advance(self, answers: list[Answer] | None, now: float) -> list[Message]:
        assert self._refinement is not None
        try:
            with checked_arithmetic():
                request = self._refinement.send(answers)
        except Breakdown as error:
            self._fail(error, now)
            return []
        except StopIteration:
            self._patience, self.failure = _PATIENCE, ""
            if self._live:
                self._rested = now + min(self._worked, _LONGEST_REST)
            self.abandon()
            return []
        self.number += 1
        members = np.array([*self._members.values()] if answers is None else [], np.int64)
        self._step = sealed(
            Step(self._run, self.number, self._after_round, 0, (), request, members)
        )
        self._replies, self._next_step = {}, None
        self._retry.start(now)
        return [self._step]

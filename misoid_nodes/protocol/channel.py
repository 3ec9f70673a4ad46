"""Carrying a refinement's calls over a network that loses messages.

Error bars are good to a few percent, so their passes need far less than float64. Answers keep 16
bits, since those of inputs that move together nearly cancel in the sum. The sum then needs only 8.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from enum import Enum, auto
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np

from ..arrays import ratio
from ..identification.messages import (
    Answer,
    Breakdown,
    Conversation,
    Question,
    Request,
    Task,
    checked_arithmetic,
)
from .messages import Message, Reply, Step
from .pacing import Allowance, Retry

Part = TypeVar("Part", Request, Answer)
_SMALLEST_CHUNK = 160  # Numbers. This many fit one Ethernet frame.
_PATIENCE = 3.0  # Seconds without progress before a refinement is given up.
_LOOK_AGAIN = 0.05  # Seconds.
_LONGEST_REST = 30.0  # Seconds.


def coarsened(part: Part, columns: int) -> Part:
    """Return it with ``values``, of this many columns, as ``levels``; with 0 columns, as it is."""
    if not columns or not len(part.values):
        return part
    kind, values = part.levels.dtype, part.values.reshape(-1, columns)
    scales = np.abs(values).max(axis=0) / np.iinfo(kind).max
    levels = np.rint(values * ratio(1.0, scales)).astype(kind)
    return replace(part, values=np.empty(0), levels=levels.ravel(), scales=scales)


def restored(part: Part) -> Part:
    """Undo ``coarsened``. Levels that do not fit their scales give no values, which is refused."""
    if not len(part.scales) or len(part.levels) % len(part.scales):
        return part
    values = (part.levels.reshape(-1, len(part.scales)) * part.scales).ravel()
    return replace(part, values=values, levels=part.levels[:0], scales=part.scales[:0])


class Urgency(Enum):
    """How refinement stands to the rounds."""

    SHED = auto()
    """They are late, so it takes no step."""
    USUAL = auto()
    HURRIED = auto()
    """Samples would soon be lost, or the model fails: no rest between conversations."""


class Channel:
    """Runs one conversation at a time, step by step, sending each again until all have answered.

    Live, it rests after each step and after each conversation for as long as that took. The
    first leaves room for the rounds and the sensors, and both hold it to a quarter of the time.

    Args:
        run: The fusion core's run.
        largest_chunk: The most numbers in a message. Losses shrink the chunks, since a large
            message needs every one of its packets.
        live: Whether to rest between conversations, and to give up on one that stalls.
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
        self._conversation: Conversation[None] | None = None
        self._question = Question(Request(Task.SURVEY))
        self._step: Step | None = None
        self._after_round = 0
        self._members: dict[str, int] = {}
        self._replies: dict[str, Reply] = {}
        self._worked = 0.0
        self._next_step: float | None = None
        self.number = 0
        self._rested = -np.inf
        self._objection = ""
        """What was wrong with the first reply to this step that could not be used."""
        self.failure = ""
        """Why a conversation was given up, and the fix; empty again once one has been finished."""

    @property
    def busy(self) -> bool:
        """Whether a conversation is under way."""
        return self._conversation is not None

    def rests(self, now: float, urgency: Urgency) -> bool:
        """Return whether it is too soon for the next conversation."""
        return urgency is Urgency.SHED or (urgency is Urgency.USUAL and now < self._rested)

    def chunk(self) -> int:
        """Return how many numbers the next message may hold."""
        return self._chunk

    def begin(
        self,
        conversation: Conversation[None],
        members: dict[str, int],
        after_round: int,
        now: float,
    ) -> list[Message]:
        """Start a conversation with these instances of the nodes."""
        self._conversation, self._members, self._after_round = conversation, members, after_round
        self._worked = 0.0
        return self._advance(None, now)

    def abandon(self) -> None:
        """Drop the conversation. What it has not yet handed over is lost, and nothing else."""
        self._conversation = self._step = self._next_step = None
        self._replies = {}

    def receive(self, reply: Reply, now: float) -> None:
        """Take a node's answer."""
        step = self._step
        if step is None or (reply.run, reply.number) != (self._run, step.number):
            return
        if self._members.get(reply.node) != reply.instance:
            return
        if not self._replies:  # Every link carries one much like it.
            self._allowance.spend(reply, now)
        reply = replace(reply, answer=restored(reply.answer))
        if not reply.failure and self._question.fits(reply.answer):
            self._replies.setdefault(reply.node, reply)
            return
        self._counts["malformed"] += not reply.failure
        cause = reply.failure[:200] or "an answer is not finite, or has the wrong length"
        self._objection = self._objection or (f"{reply.node}: {cause}" if self._live else cause)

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
        overdue = now - self._retry.started > self._patience
        # Live, a bad message may be a stranger's, and the right one still to come.
        if self._objection and (overdue or not self._live):
            self._fail(self._objection, now)
        elif self._live and overdue:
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

    def _fail(self, cause: str, now: float) -> None:
        self.failure = (
            f"refinement failed: {cause}; if a signal is extremely large or small set its scale, "
            "and if not please report this"
        )
        self._counts["refinements abandoned"] += 1
        self._rested = now + _PATIENCE
        self.abandon()

    def _resize(self, factor: float) -> None:
        self._chunk = min(max(int(self._chunk * factor), _SMALLEST_CHUNK), self._largest_chunk)

    def _advance(self, answers: list[Answer] | None, now: float) -> list[Message]:
        assert self._conversation is not None
        try:
            with checked_arithmetic():
                if answers is None:
                    self._question = next(self._conversation)
                else:
                    self._question = self._conversation.send(reduce(add, answers))
        except Breakdown as error:
            self._fail(str(error), now)
            return []
        except StopIteration:
            self._patience, self.failure = _PATIENCE, ""
            if self._live:
                self._rested = now + min(self._worked, _LONGEST_REST)
            self.abandon()
            return []
        self.number += 1
        request = coarsened(self._question.request, self._question.request.coarse)
        self._step = Step(self._run, self.number, self._after_round, 0, (), request)
        if answers is None:
            self._step = replace(self._step, members=np.array([*self._members.values()], np.int64))
        self._replies, self._next_step, self._objection = {}, None, ""
        self._retry.start(now)
        return [self._step]

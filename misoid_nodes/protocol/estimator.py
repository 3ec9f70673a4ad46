"""An estimator's side of the protocol: it follows one fusion core and answers it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..config.migrations import UNNAMED
from ..identification.group import Breakdown, Group
from ..identification.learner import Learner, Offer
from ..identification.settings import FUSION, Module, Rules
from .channel import Responder, is_whole, sealed
from .core import Core, Route, Standing
from .messages import INTRODUCTIONS, Error, Message, Now, Prediction, Reply, Round, Step

_LOYALTY = 1.0  # Seconds of silence from the fusion core before another one is followed.
_RECENT = 3.0  # Seconds for which what was heard still counts in ``standing``.


class Estimator(Core):
    """The core of an estimator node.

    Args:
        node: The name that the fusion core knows it by.
        modules: The inputs that it carries.
        rules: The fleet's settings.
        instance: A random number below 2⁶⁰, new at every start.
    """

    learner: Learner

    def __init__(self, node: str, modules: Sequence[Module], rules: Rules, instance: int) -> None:
        super().__init__(node, rules)
        self._instance = instance
        self.sends, self.takes = (Route(Prediction, node),), (Route(Error), Route(Round))
        if rules.method == "auto":
            self.sends, self.takes = (*self.sends, Route(Reply)), (*self.takes, Route(Step))
        self.learner = Learner(modules, rules)
        self.round: Round | None = None
        self.heard = -np.inf
        """When the followed fusion core last spoke."""
        self.rival_heard = -np.inf
        """When a second fusion core last spoke."""
        self._token, self._names = instance, tuple(module.name for module in modules)
        self._agreement = rules.agreement
        self._offer: Offer | None = None
        self._included = 0
        """The last round of this run with weights for this node. A later brief round's are too."""
        self._prediction: Prediction | None = None
        self._reply: Reply | None = None
        self._responder: Responder
        self._refined: int | None = None
        """The number of the step whose solution waits for the rounds to adopt it."""
        self._outbox: list[Message] = []

    @property
    def finished(self) -> bool:
        return self.round is not None and self.round.last

    def receive(self, message: Message, now: Now) -> None:
        if isinstance(message, Error):
            self._take_round(message.next, now)
        elif isinstance(message, Round):
            self._take_round(message, now)
        elif isinstance(message, Step):
            self._take_step(message)

    def poll(self, now: Now) -> list[Message]:
        opened = self.round
        if opened is not None and self._prediction is None:
            if opened.agreement != self._agreement or not len(opened.wanted):
                self._send(self._greeting(opened))
            elif self.learner.buffer.end >= opened.start + len(opened.wanted):
                self._predict(opened)
        outbox, self._outbox = self._outbox, []
        return outbox

    def wake(self, now: Now) -> float:
        return np.inf

    @property
    def awaited(self) -> int | None:
        if self.round is None or self._prediction is not None:
            return None
        return self.round.start + len(self.round.wanted)

    def flush(self) -> None:
        self.learner.flush()

    def reset(self, generation: int) -> None:
        self.generation = generation
        self.learner.reset()
        self._reply = self._refined = None

    def standing(self, now: Now) -> Standing:
        two_leaders = now.steady - self.rival_heard < _RECENT
        if self.round is None or now.steady - self.heard > _RECENT:
            return Standing(leader_silent=True, two_leaders=two_leaders)
        theirs = self.round.agreement
        disagreeing = {} if theirs == self._agreement else {FUSION: theirs}
        return Standing(two_leaders=two_leaders, disagreeing=disagreeing)

    def _take_round(self, new: Round, now: Now) -> None:
        old = self.round
        if new.brief:
            follows = old is not None and (old.run, old.number + 1) == (new.run, new.number)
            if old is None or not follows or not 0 < self._included < new.number:
                return  # Its repeat will say more.
            tokens = np.array([self._token])
            new = replace(
                new, agreement=old.agreement, signals_hash=old.signals_hash, tokens=tokens
            )
        if not new.well_formed or not self._weights_fit(new):
            self.counts["malformed"] += 1
            return
        silent = now.steady - self.heard > _LOYALTY
        if old is not None and new.run != old.run:
            if not silent and old.agreement == self._agreement:
                self.rival_heard = now.steady
                self.counts["stale"] += 1
                return
            self.rival_heard = -np.inf
            self._reply = self._refined = None
            self._included = 0
        elif old is not None and new.number == old.number:
            self.heard = now.steady
            if self._prediction is not None and self.node in new.waiting_for:
                self._outbox.append(self._prediction)
            return
        elif old is not None and new.number < old.number and not silent:
            self.counts["stale"] += 1
            return
        elif old is not None and self._prediction is None:
            self._outbox.append(self._greeting(old))  # Too slow for that round: ask to be awaited.
        self.heard = now.steady
        if self._token in new.tokens:
            self._included = max(new.number, self._included)
        if new.agreement == self._agreement:
            self._close(new)
        self.round, self._offer, self._prediction = new, None, None
        self.position, self.paused = new.start, new.paused

    def _weights_fit(self, new: Round) -> bool:
        if self._offer is None or self._token not in new.tokens:
            return True
        return len(new.weights) == len(self._offer.wanted)

    def _close(self, new: Round) -> None:
        """Apply what the fusion core decided since the last round."""
        if new.signals_hash != self.signals_hash:
            self._change_signals(new)
        offer = self._offer
        if offer is not None and self._token in new.tokens:
            self.learner.accept(offer, new.weights, new.first_row, new.window)
        if new.revision == self._refined:
            self.learner.adopt()
            self._refined = None
        self.revision = new.revision
        if new.generation > self.generation:
            self.reset(new.generation)

    def _change_signals(self, new: Round) -> None:
        """Forget a model of other signals, which the new samples would be blended with."""
        foreign = new.signals_changed if self.signals_hash == UNNAMED else bool(self.signals_hash)
        if foreign:
            self.reset(self.generation)
            self._offer, self.signals_changed = None, True
        self.signals_hash = new.signals_hash

    def _greeting(self, opened: Round) -> Prediction:
        return Prediction(
            self.node,
            self._instance,
            opened.run,
            opened.number,
            "" if opened.brief else self._agreement,
            self.learner.parameters,
            start=opened.start,
            names=self._names if opened.number % INTRODUCTIONS == 1 else (),
        )

    def _predict(self, opened: Round) -> None:
        offer = self._offer = self.learner.offer(
            opened.start, opened.wanted, opened.skips_update, opened.output_range
        )
        self._token += 1
        self._send(replace(self._greeting(opened), token=self._token).carrying(offer))

    def _send(self, prediction: Prediction) -> None:
        self._prediction = prediction
        self._outbox.append(prediction)

    def _take_step(self, step: Step) -> None:
        last = self._reply
        if self.rules.method != "auto" or self.round is None or step.run != self.round.run:
            return
        if not is_whole(step):  # Nothing has changed, so a sound copy may still follow.
            self.counts["malformed"] += 1
            return
        if last is not None and step.number <= last.number:
            if step.number == last.number and self.node in step.waiting_for:
                self._outbox.append(replace(last, attempt=step.attempt))
            return
        if len(step.members):
            # The window must be complete, so the round that a refinement follows comes first.
            if self.round.number < step.after_round or self._instance not in step.members:
                return
            self.learner.group.is_first = self._instance == step.members[0]
            self._responder = Responder(self.learner.group)
        elif last is None or step.number != last.number + 1:
            return
        reply = Reply(self.node, self._instance, step.run, step.number, step.attempt)
        try:
            reply = replace(reply, answer=self._responder.answer(step.request))
        except Breakdown as error:
            reply = replace(reply, failure=str(error))
        if step.request.method == Group.keep.__name__ and not reply.failure:
            self._refined = step.number
        self._reply = sealed(reply)
        self._outbox.append(self._reply)

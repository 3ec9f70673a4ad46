"""The paper's other wiring: no fusion node, and every estimator hears every prediction.

Each peer goes through the samples one by one. It sends its prediction, waits for y and for the
others' predictions, forms ε itself, and learns. Nobody numbers rounds; the sample's grid index
does. The first peer also speaks for the fleet: it publishes its ε, and passes on pause and reset.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..identification.learner import Learner, Offer
from ..identification.settings import Module, Rules
from ..signals.sampling import Buffer
from .combiner import Combiner
from .core import INTERRUPTED, Core, Ledger, Roster, Route, Standing
from .messages import Error, Message, Now, Prediction, Round
from .pacing import HEARTBEAT, Retry, pace_of


class Peer(Core):
    """The core of an estimator that hears y and all the predictions."""

    learner: Learner
    buffer: Buffer
    combiner: Combiner

    def __init__(
        self,
        node: str,
        modules: Sequence[Module],
        nodes: Sequence[str],
        rules: Rules,
        instance: int,
    ) -> None:
        super().__init__(node, rules)
        self._instance, self.leads = instance, node == nodes[0]
        self.sends = (Route(Prediction, node),)
        self.takes = tuple(Route(Prediction, other) for other in nodes if other != node)
        if self.leads:
            self.sends += (Route(Error), Route(Round))
        else:
            self.takes += (Route(Round),)
        self.learner = Learner(modules, rules)
        self.buffer = Buffer(1, 2 * rules.backlog)
        self.roster = Roster(nodes, rules.agreement, self.counts)
        self.combiner = Combiner(len(nodes), rules)
        self.gaps: tuple[str, ...] = ()
        self._serial = 0
        self._retry = Retry(longest=rules.deadline / 4)
        self._beaten = -np.inf
        self._sent: list[Prediction] = []
        self._offer: Offer | None = None
        self._due: Now | None = None
        self._inbox: dict[int, dict[str, Prediction]] = {}
        self._pace = pace_of(rules)
        self.position = 0 if rules.recording else None

    @property
    def finished(self) -> bool:
        return self._pace.at_end(self.position)

    @property
    def awaited(self) -> int | None:
        return None if self.position is None or self._due is not None else self.position + 1

    def pause(self, paused: bool) -> None:
        self.paused, self._beaten = paused, -np.inf

    def reset(self, generation: int) -> None:
        self.generation, self._beaten = max(generation, self.generation + 1), -np.inf
        self.learner.reset()
        self.combiner.reset()
        self.ledger = Ledger()
        if self.position is not None:
            self._move_to(self.position + 1)

    def flush(self) -> None:
        if self.position is not None:
            self.ledger.skip(self.buffer.end - self.position, INTERRUPTED)
        self.learner.flush()
        self.buffer.flush()
        self._inbox, self._sent = {}, []
        self.position = self._offer = self._due = None

    def receive(self, message: Message, now: Now) -> None:
        if isinstance(message, Round) and not self.leads:
            if message.agreement == self.rules.agreement:
                self.paused = message.paused
                if message.generation > self.generation:
                    self.reset(message.generation)
        elif isinstance(message, Prediction) and self.position is not None:
            if not self.roster.admit(message, now.steady) or len(message.values) != 1:
                return
            newest = self.rules.recording or now.stamp // self.rules.period + 2
            if not self.position <= message.start <= newest:
                return
            if message.start > self.position + 1:  # The others have given up on our sample.
                self._shed(message.start - 1 - self.position)
                self._move_to(message.start - 1)
            self._inbox.setdefault(message.start, {}).setdefault(message.node, message)

    def poll(self, now: Now) -> list[Message]:
        outbox: list[Message] = []
        if self.position is None:
            self.position = self._pace.first_sample(now)
        end = min(self.buffer.end, self.learner.buffer.end)
        if self._pace.excess(end - self.position):
            self._shed(end - 1 - self.position)
            self._move_to(end - 1)
        while self.position < end:
            if self._due is None:
                outbox.append(self._predict(self.position, now))
            if not self._ready(self.position, now):
                if self._retry.expired(now.steady):
                    outbox += self._sent  # A peer that we wait for may be waiting for our last.
                break
            outbox += self._fuse(self.position, now)
        if now.steady - self._beaten > HEARTBEAT:
            self._beaten = now.steady
            if self.leads:
                outbox.append(self._word())
            if self.finished:  # Another peer may still lack our last predictions.
                outbox += self._sent
        return outbox

    def standing(self, now: Now) -> Standing:
        return self.roster.standing(now.steady, self.gaps)

    def wake(self, now: Now) -> float:
        return np.inf if self._due is None else self._retry.due - now.steady

    def _word(self) -> Round:
        blank = Round(self._instance, self._serial, self.rules.agreement)
        return replace(blank, generation=self.generation, paused=self.paused)

    def _move_to(self, position: int) -> None:
        self.position, self._offer, self._due = position, None, None
        self._inbox = {start: each for start, each in self._inbox.items() if start >= position}

    def _predict(self, position: int, now: Now) -> Prediction:
        # A peer that will not wait for everyone offers no gains, so that all skip the same samples.
        willing = len(self.roster.present) == len(self.roster.nodes)
        willing = (willing or self.rules.on_missing == "continue") and not self.paused
        offer = self._offer = self.learner.offer(position, np.array([willing]))
        self._serial += 1
        prediction = Prediction(
            self.node,
            self._instance,
            run=0,
            number=self._serial,
            agreement=self.rules.agreement,
            parameters=self.learner.parameters,
            start=position,
            names=tuple(module.name for module in self.learner.modules),
        ).carrying(offer)
        self.roster.admit(prediction, now.steady)
        self._inbox.setdefault(position, {})[self.node] = prediction
        self._sent, self._due = [*self._sent[-1:], prediction], now
        self._retry.start(now.steady)
        return prediction

    def _ready(self, position: int, now: Now) -> bool:
        assert self._due is not None
        unanswered = self.roster.present - self._inbox[position].keys()
        if not unanswered:
            self._retry.finish(now.steady)
        elif self._pace.overdue(now.since(self._due)):
            self.roster.present -= unanswered - {self.node}
        else:
            return False
        return True

    def _fuse(self, position: int, now: Now) -> list[Message]:
        assert self._offer is not None
        heard = self._inbox[position]
        predictions = [heard[node] for node in self.roster.nodes if node in heard]
        output = self.buffer.read(position, 1)[0]
        complete, learn = self.combiner.judge(output, predictions, now.steady)
        learn = learn & all(len(prediction.coupling) for prediction in predictions)
        errors, weights, *_ = self.combiner.combine(output, predictions, learn, complete)
        if learn[0]:
            self.learner.accept(self._offer, weights)
        self.ledger.note_round(learn, self.paused)
        self.counts["incomplete"] += not complete[0]
        self.gaps = tuple(prediction.node for prediction in predictions if not prediction.whole[0])
        self._move_to(position + 1)
        if not self.leads:
            return []
        missing = tuple(n for n in self.roster.nodes if n not in heard or n in self.gaps)
        return [Error(position, errors, complete, learn, missing, self._word())]

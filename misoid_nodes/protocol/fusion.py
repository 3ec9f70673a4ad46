"""The fusion core: it opens the rounds, closes them, and starts the refinements."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..errors import InputError
from ..identification.algorithm import Groups, Solution
from ..identification.coordinator import Coordinator, window_length
from ..identification.settings import FUSION, MOST_BLOCK, Rules
from ..identification.window import OutputRows, RowFault
from ..signals.sampling import Buffer
from .channel import Channel, Urgency
from .combiner import Combiner
from .core import INTERRUPTED, Core, Ledger, Roster, Route, Standing
from .messages import INTRODUCTIONS, Error, Message, Now, Prediction, Reply, Round, Step
from .pacing import HEARTBEAT, Allowance, Rest, Retry, Situation, pace_of


class Fusion(Core):
    """The core of the fusion node.

    Args:
        nodes: The names of the estimator nodes.
        rules: The fleet's settings.
        run: A random number below 2⁶⁰, new at every start.
    """

    buffer: Buffer
    combiner: Combiner
    coordinator: Coordinator
    leads = True

    def __init__(self, nodes: Sequence[str], rules: Rules, run: int) -> None:
        super().__init__(FUSION, rules)
        self._run, self._agreement = run, rules.agreement
        self.buffer = Buffer(1, 2 * rules.backlog + MOST_BLOCK)
        self.roster = Roster(nodes, rules.agreement, self.counts)
        self.combiner = Combiner(len(nodes), rules)
        self.coordinator = Coordinator(rules)
        self.sends = (Route(Error), Route(Round))
        self.takes = tuple(Route(Prediction, node) for node in nodes)
        if rules.method == "auto":
            self.sends, self.takes = (*self.sends, Route(Step)), (*self.takes, Route(Reply))
        self.gaps: tuple[str, ...] = ()
        """The nodes whose input was missing in the last round."""
        self._pace = pace_of(rules)
        self._allowance = Allowance(rules.bandwidth if self._pace.timed else 0)
        self._channel = Channel(
            run, self._pace.chunk, self._pace.timed, self._allowance, self.counts
        )
        self._retry = Retry(longest=rules.deadline / 4)
        self._rest = Rest()
        self._round: Round | None = None
        self._answers: dict[str, Prediction] = {}
        self._due: Now | None = None
        self._sent = self._last_learned = -np.inf
        self._number = 0
        self._next_row = run  # Rows of different runs never share a number.
        self._closing: tuple[Integers, Floats, int] = (np.empty(0, np.int64), np.empty(0), 0)
        self._solution: tuple[int, Solution] | None = None
        self._refined_last = rules.method != "auto"
        self._ending = False

    @property
    def finished(self) -> bool:
        return self._ending and not self._unanswered()

    @property
    def awaited(self) -> int | None:
        if self._round is None or self._due is not None:
            return None
        return self._round.start + len(self._round.wanted)

    @property
    def failure(self) -> str:
        return self._channel.failure

    def pause(self, paused: bool) -> None:
        self.paused = paused
        if paused:
            self._channel.abandon()
            self._solution = None

    def remember_for(self, seconds: float) -> None:
        if self.rules.method != "auto":
            super().remember_for(seconds)
        samples, parameters = seconds * self.rules.rate, sum(self.roster.parameters.values())
        if 0 < samples < max(parameters, 1):
            raise InputError(
                f"memory: {seconds:g} s is {samples:.3g} samples, too few for {parameters} "
                "coefficients; make it longer"
            )
        self._channel.abandon()
        self.coordinator.rules = replace(self.rules, memory=seconds)
        self.coordinator.hurry = True

    def reset(self, generation: int) -> None:
        self.generation = max(generation, self.generation + 1)
        self._channel.abandon()
        self.combiner.reset()
        self.ledger, self._rest = Ledger(), Rest()
        self.coordinator = Coordinator(self.coordinator.rules)
        self._round = self._solution = None

    def flush(self) -> None:
        if self.position is not None:
            self.ledger.skip(self.buffer.end - self.position, INTERRUPTED)
        self.buffer.flush()
        self.position = self._round = None

    def receive(self, message: Message, now: Now) -> None:
        if isinstance(message, Reply):
            self._channel.receive(message, now.steady)
        elif isinstance(message, Prediction) and message.run == self._run:
            known = self.roster.instances.get(message.node, message.instance)
            if not self.roster.admit(message, now.steady):
                return
            if known != message.instance:  # It restarted, and has lost its part of any refinement.
                self._channel.abandon()
                self.coordinator.hurry = True
            opened = self._round
            if opened is None or message.number != opened.number:
                return
            if len(message.values) == len(opened.wanted):
                if not self._answers:  # Every link carries one much like it.
                    self._allowance.spend(message, now.steady)
                self._answers.setdefault(message.node, message)
        else:
            self.counts["stale"] += 1

    def poll(self, now: Now) -> list[Message]:
        outbox = self._channel.poll(now.steady, self._urgency())
        if self._round is not None and self._ready(self._round, now):
            outbox += self._close(self._round, now)
        elif self._solution is not None and self._due is None and self._is_idle(now):
            self._round = None  # Its samples may never come, and only a new round can adopt.
        elif self._round is not None and self._repeat_due(now.steady):
            self._sent = now.steady
            outbox.append(replace(self._round, waiting_for=self._unanswered()))
        if self._round is None:
            outbox += self._open(now)
        outbox += self._refine(now)
        for message in outbox:
            self._allowance.spend(message, now.steady)
        return outbox

    def standing(self, now: Now) -> Standing:
        return self.roster.standing(now.steady, self.gaps)

    def wake(self, now: Now) -> float:
        wake = self._channel.wake(now.steady)
        if self._round is not None and self._due is not None and not self.finished:
            wake = min(wake, self._retry.due - now.steady if self._unanswered() else 0.0)
        return wake

    def _urgency(self) -> Urgency:
        """Refinement gives way to late rounds, until the window is about to overflow."""
        if 0 < 1.25 * self._window() < len(self.coordinator.window):
            return Urgency.HURRIED
        waiting = 0 if self.position is None else self.buffer.end - self.position
        behind = self.overloaded or self._pace.is_behind(waiting)
        if behind:
            return Urgency.SHED
        return Urgency.HURRIED if self.coordinator.outdated else Urgency.USUAL

    def _is_idle(self, now: Now) -> bool:
        return self._pace.is_idle(now.steady - self._last_learned)

    def _unanswered(self) -> tuple[str, ...]:
        return tuple(self.roster.present - self._answers.keys())

    def _repeat_due(self, now: float) -> bool:
        if self._due is not None and not self.finished:
            return self._retry.expired(now)
        return now - self._sent > HEARTBEAT

    def _window(self) -> int:
        return window_length(self.coordinator.rules, sum(self.roster.parameters.values()))

    def _open(self, now: Now) -> list[Round]:
        """Open the next round, on as many samples as are waiting."""
        if self._solution is not None:
            # The estimators switch to the refined model on this round, so the level does too.
            (self.revision, solution), self._solution = self._solution, None
            self.combiner.take(self.coordinator.integration)
            self.combiner.level, self.combiner.noise = solution.level, solution.noise
            self.combiner.level_samples = float(solution.weighting.weights.sum())
            self.coordinator.adopted()
            self.combiner.alarm.review()
        count = self._next_length(now)
        if count is None:
            return []
        assert self.position is not None
        wanted = np.ones(count, bool)  # Samples that are still to come are expected to be there.
        if (arrived := min(self.buffer.end - self.position, count)) > 0:
            wanted[:arrived] = np.isfinite(self.combiner.read(self.buffer, self.position, arrived))
        return [self._ask(wanted & (not self.paused), now)]

    def _next_length(self, now: Now) -> int | None:
        """Return how many samples the next round covers, or None if it must wait."""
        if self.position is None:
            self.position = self._pace.first_sample(now)
        if self._pace.at_end(self.position):
            self._ending = self._refined_last and not self._channel.busy
            return 0 if self._ending else None
        skipped = self._pace.excess(self.buffer.end - self.position)
        self._shed(skipped)
        self.position += skipped
        until_refinement = MOST_BLOCK
        if self.rules.method == "auto":
            until_refinement = self.coordinator.samples_until_due(self._window())
        waiting = self.buffer.end - self.position
        answer_time = self.rules.deadline if self.overloaded else self._retry.usual
        return self._pace.length(
            Situation(self.position, waiting, answer_time, self._channel.busy, until_refinement)
        )

    def _ask(self, wanted: Flags, now: Now) -> Round:
        assert self.position is not None
        self._round = self._describe(wanted)
        self._answers, self._due, self._sent = {}, None, now.steady
        self._ready(self._round, now)
        return self._round

    def _describe(self, wanted: Flags) -> Round:
        assert self.position is not None
        self._number += 1
        tokens, weights, first_row = self._closing
        return Round(
            run=self._run,
            number=self._number,
            agreement=self._agreement,
            start=self.position,
            wanted=wanted,
            tokens=tokens,
            weights=weights,
            first_row=first_row,
            window=self._window(),
            revision=self.revision,
            generation=self.generation,
            paused=self.paused,
            last=self._ending,
            signals_hash=self.signals_hash,
            signals_changed=self.signals_changed,
            skips_update=self._pace.skips_update(len(wanted)),
            output_range=self.combiner.output_range,
        )

    def _ready(self, opened: Round, now: Now) -> bool:
        """Return whether the round can close: y is there, and all have answered or had time to."""
        if self.buffer.end < opened.start + len(opened.wanted):
            return False
        if self._due is None:
            self._due = now
            self._retry.start(now.steady)
        if self._ending:
            return False
        if not self._unanswered():
            return True
        return self._pace.overdue(now.since(self._due))

    def _close(self, opened: Round, now: Now) -> list[Message]:
        output = self.combiner.read(self.buffer, opened.start, len(opened.wanted))
        self._take_attendance(output, now)
        if not len(opened.wanted):  # It only delivered the weights of the round before.
            self._round = None
            return []
        predictions = [self._answers[node] for node in self.roster.nodes if node in self._answers]
        complete, learn = self.combiner.judge(output, predictions, now.steady)
        if self.rules.method == "auto" and complete.any():
            self._rest.note(min(each.unmoved for each in predictions), len(output))
        parked = self._rest.outlasts(sum(self.roster.parameters.values()))
        learn = learn & opened.wanted & (not self.paused and not parked)
        if learn.any() and (learn != opened.wanted).any():
            # The gains assumed samples that turn out to be missing. Asking again without them
            # means that a gap leaves no trace in any Σᵢ, whatever the block size.
            return [self._ask(learn, now)]
        errors, weights, suspects, shown = self.combiner.combine(
            output, predictions, learn, complete, opened.skips_update or self._rest.is_long
        )
        tokens = [prediction.token for prediction in predictions] if learn.any() else []
        self._closing = (np.array(tokens, np.int64), weights, self._next_row)
        if learn.any() and self.rules.method == "auto":
            scores = errors[learn] / max(self.combiner.noise, 1e-100)
            numbers = self._next_row + np.arange(len(scores), dtype=np.int64)
            faults = np.where(suspects[learn], RowFault.OUTPUT, RowFault.NONE).astype(np.uint8)
            readings = self.buffer.read(opened.start, len(output))[0, learn]
            rows = OutputRows(numbers, opened.start + np.flatnonzero(learn), readings, faults)
            self.coordinator.add(rows, scores, self._window(), self._rest.has_begun)
            self._next_row += len(scores)
            self._last_learned = now.steady
        self.ledger.note_round(learn, self.paused or opened.paused, parked)
        self.counts["incomplete"] += len(complete) - int(np.count_nonzero(complete))
        self.gaps = tuple(prediction.node for prediction in predictions if not prediction.whole[-1])
        missing = tuple(
            node
            for node in self.roster.nodes
            if node not in self._answers or not self._answers[node].whole.all()
        )
        self.position, self._round = opened.start + len(output), None
        following = self._open(now) or [self._ask(np.empty(0, bool), now)]
        return [
            Error(
                opened.start,
                shown,
                complete,
                learn,
                missing,
                self._briefly(following[0], opened, now),
            )
        ]

    def _briefly(self, new: Round, last: Round, now: Now) -> Round:
        """Leave out what the nodes know, if they all have had a part in the last two rounds."""
        whole = len(new.tokens) == len(last.tokens) == len(self.roster.nodes)
        if not whole or new.number % INTRODUCTIONS == 1 or self.roster.contested(now.steady):
            return new
        return replace(new, agreement="", signals_hash="", tokens=new.tokens[:0], brief=True)

    def _take_attendance(self, output: Floats, now: Now) -> None:
        """Note who missed the deadline."""
        late = self._unanswered()
        self.roster.present -= set(late)
        if not late:
            self._retry.finish(now.steady)
        self._pace.note(output, bool(late))

    def _refine(self, now: Now) -> list[Message]:
        """Start a refinement if one is due."""
        if self._refined_last or self._channel.busy or self.paused or self._solution is not None:
            return []
        if self._allowance.wait(now.steady) > 0 or (self.failure and not self._pace.timed):
            return []
        final = self._pace.at_end(self.position)
        window = self._window()
        due = not self.coordinator.samples_until_due(window)
        due |= self._is_idle(now) and self.coordinator.lags
        due &= not self._rest.has_begun or self.coordinator.is_urgent(window)
        if not final and (not due or self._channel.rests(now.steady, self._urgency())):
            return []
        absent = self.roster.absent()
        members = {n: self.roster.instances[n] for n in self.roster.nodes if n not in absent}
        if not members or (absent and self.rules.on_missing == "skip"):
            return []
        self._refined_last = final
        parameters = sum(self.roster.parameters[node] for node in members)
        ask: Any = self._channel.ask
        groups = Groups(ask, partial(ask, roughly=True), len(members), parameters)
        refinement = self.coordinator.refine(groups, final, self._adopt)
        return self._channel.begin(refinement, members, self._number, now.steady)

    def _adopt(self, solution: Solution) -> None:
        self._solution = (self._channel.number, solution)

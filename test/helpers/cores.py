"""The protocol's cores joined in memory, on a perfect link or on one that misbehaves."""

import copy
import heapq
from collections import Counter
from itertools import count

import numpy as np

from misoid_nodes.estimation import Plant
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.protocol.checkpoint import capture, restore
from misoid_nodes.protocol.estimator import Estimator
from misoid_nodes.protocol.fusion import Fusion
from misoid_nodes.protocol.messages import Error, Now
from misoid_nodes.protocol.peer import Peer
from misoid_nodes.simulation.example import InProcessFleet

PLANT = Plant([np.array([1.0, 0.5]), np.array([-2.0])], sigma=0.01)
NODES = ("a", "b")
RATE = 20


class Stream:
    """An endless fleet in memory, whose estimate can be read between any two samples."""

    def __init__(self, taps, **rules):
        modules = [Module(f"u{i}", count) for i, count in enumerate(taps)]
        self.fleet = InProcessFleet(
            modules, Rules(rate=1.0, recording=10**9, watched=True, **rules)
        )

    def feed(self, inputs, output):
        self.fleet.feed(inputs, output)
        return np.concatenate(
            [each.coefficients for each in self.fleet.estimator.learner.estimates()]
        )


def live_fleet(
    modules, rules, inputs, output, block=1, grouped=False, carried=lambda *_: None, trip=0.0
):
    """Run a live fleet in memory, `block` samples at a time, and return its cores.

    `carried` is told the sample, and the messages on the first estimator's link. Each exchange
    of messages takes `trip` seconds; at 0, every refinement ends before the next sample comes.
    """
    groups = [range(len(modules))] if grouped else [[i] for i in range(len(modules))]
    estimators = [
        Estimator(f"node{n}", [modules[i] for i in group], rules, (n + 1) << 40)
        for n, group in enumerate(groups)
    ]
    fusion = Fusion([each.node for each in estimators], rules, 1)
    for start in range(0, len(output), block):
        piece = slice(start, start + block)
        fusion.buffer.write(0, start, output[piece])
        for estimator, group in zip(estimators, groups, strict=True):
            for row, index in enumerate(group):
                estimator.learner.buffer.write(row, start, inputs[piece, index])
        for turn in range(round(block / rules.rate / trip)) if trip else count():
            now = Now((start + block) / rules.rate + turn * trip, start * rules.period)
            answers = [estimator.poll(now) for estimator in estimators]
            for answer in (each for own in answers for each in own):
                fusion.receive(answer, now)
            messages = fusion.poll(now)
            for estimator in estimators:
                for message in messages:
                    estimator.receive(message, now)
            carried(start, [*messages, *answers[0]])
            if not messages and (not trip or fusion.wake(now) == np.inf):
                break
    return fusion, estimators


class FaultyFleet:
    """Time moves a sample per tick. Messages that are not delayed arrive within their tick."""

    def __init__(
        self, seed=0, samples=2000, plant=PLANT, correlation=0.0, taps=None, bent=False, **rules
    ):
        self.rng = np.random.default_rng(seed)
        self._taps = [taps] * len(NODES) if taps else PLANT.taps
        self.rules = Rules(RATE, **rules)
        self.inputs, self.output = plant.simulate(samples, self.rng, correlation)
        self._curve = "auto" if bent else "none"
        if bent:  # The first input gets a dead band of ±0.5.
            lost = np.clip(self.inputs[:, 0], -0.5, 0.5)
            self.output -= np.convolve(lost, [1.0, 0.5])[:samples]
        self.loss = self.repetition = self.delay = 0.0
        self.latency = 0
        """Ticks that every message takes."""
        self.tamper = lambda message: [message]
        self.index = self.ticks = 0
        self.cut = set()
        self.errors = []
        self.injected = Counter()
        """How often each kind of fault has really struck a message."""
        self.updates = Counter()
        """How often each node has learned from each sample."""
        self._queue, self._order = [], count()
        self.cores = {}
        for name in NODES if self.rules.topology == "all_to_all" else (*NODES, "fusion"):
            self.start(name)

    def start(self, name, state=None, key=None, rules=None):
        identity, rules = int(self.rng.integers(2**60)), rules or self.rules
        if name == "fusion":
            core = Fusion(NODES, rules, identity)
        else:
            modules = [Module(name, self._taps[NODES.index(name)], gamma=1.0, curve=self._curve)]
            if rules.topology == "all_to_all":
                core = Peer(name, modules, NODES, rules, identity)
            else:
                core = Estimator(name, modules, rules, identity)
            self._count_updates(key or name, core.learner)
        if state is not None:
            restore(core, copy.deepcopy(state))
        self.cores[key or name] = core

    def _count_updates(self, name, learner):
        accept = learner.accept

        def counted(offer, *rest):
            self.updates.update((name, offer.start + k) for k in np.flatnonzero(offer.wanted))
            accept(offer, *rest)

        learner.accept = counted

    def checkpoint(self, name):
        return copy.deepcopy(capture(self.cores[name]))

    def jump_back(self):
        self.index = 0
        for core in self.cores.values():
            core.flush()

    @property
    def now(self):
        return Now(self.ticks / RATE, self.index * self.rules.period)

    def run(self, ticks, paused_clock=False):
        for _ in range(ticks):
            self.ticks += 1
            if not paused_clock:
                self._sense()
            self._exchange()
        return self

    def _sense(self):
        sample = slice(self.index, self.index + 1)
        for core in self.cores.values():
            if not isinstance(core, Fusion):
                core.learner.buffer.write(
                    0, self.index, self.inputs[sample, NODES.index(core.node)]
                )
            if not isinstance(core, Estimator):
                core.buffer.write(0, self.index, self.output[sample])
        self.index += 1

    def _exchange(self):
        now, active = self.now, list(self.cores)
        while active:
            for name in active:
                for message in self.cores[name].poll(now):
                    self._send(name, message)
            active = []
            while self._queue and self._queue[0][0] <= self.ticks:
                _, _, name, message = heapq.heappop(self._queue)
                if name in self.cores:
                    self.cores[name].receive(message, now)
                    active += [name] * (name not in active)

    def _send(self, sender, message):
        if isinstance(message, Error):
            self.errors.append(message)
        random, kind = self.rng.random, type(self.cores[sender])
        for name, core in self.cores.items():
            listens = name != sender and (kind is Peer or type(core) is not kind)
            if not listens:
                continue
            if self._strikes("cut", {name, sender} & self.cut):
                continue
            copies = 2 if self._strikes("repetition", random() < self.repetition) else 1
            for each in self.tamper(message) * copies:
                if self._strikes("loss", random() < self.loss):
                    continue
                late = self.latency
                if self._strikes("delay", random() < self.delay):
                    late = int(self.rng.integers(1, 40))
                self._strikes("latency", late)
                heapq.heappush(self._queue, (self.ticks + late, next(self._order), name, each))

    def _strikes(self, fault, happens):
        self.injected[fault] += bool(happens)
        return bool(happens)

    def check_accounts(self):
        """Every sample is learned from or counted; return the leader's account."""
        leader = self.cores.get("fusion") or self.cores["a"]
        account = leader.account()
        assert account.learned + sum(account.dropped.values()) == account.offered, account
        return account

    @property
    def estimate(self):
        return np.concatenate([self.cores[n].learner.estimates()[0].coefficients for n in NODES])

    @property
    def error(self):
        return np.abs(self.estimate - PLANT.parameters).max()

    @property
    def samples(self):
        return [self.cores[name].learner.samples for name in NODES]

    def steps_at(self, lag):
        """Each input's step response at this lag. White inputs tell that long before the gain."""
        return [self.cores[n].learner.estimates()[0].coefficients[: lag + 1].sum() for n in NODES]

    def holds(self, gains):
        """Whether each of these gains is within three standard errors of the estimate."""
        found = [self.cores[name].learner.estimates()[0] for name in NODES]
        return all(
            abs(each.coefficients.sum() - gain) < 3 * each.diagnostics.step_stderr[-1]
            for each, gain in zip(found, gains, strict=True)
        )

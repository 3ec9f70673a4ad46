"""A node of a fleet, apart from how its messages travel: a worker for each output."""

import secrets
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ..config.fleet import digest, rules_for, signals_of
from ..config.nodes import NodeSettings
from ..model.model import Model
from ..model.network import read_network
from ..protocol.core import Core
from ..protocol.estimator import Estimator
from ..protocol.fusion import Fusion
from ..protocol.messages import Error, Message, Now
from ..protocol.pacing import size_of
from ..protocol.peer import Peer
from ..signals.sampling import Product
from .context import Graph, Neighbourhood
from .reporter import Journal, Logger, Reporter
from .reports import WARN, Problem, fleet_problems
from .sensor import Sensor
from .storage import Checkpoints, seed, starting_model

_NOTICE_TIME = 60.0
_SLIP = 100_000_000  # A clock that goes back by less than this many ns is only being corrected.


def _acknowledge(core: Core) -> None:
    assert core.combiner is not None
    core.combiner.alarm.acknowledge()


SERVICES: dict[str, tuple[Callable[[Core], None], str]] = {
    "reset": (lambda core: core.reset(time.time_ns()), "the model is forgotten"),
    "pause": (lambda core: core.pause(True), "learning is paused"),
    "resume": (lambda core: core.pause(False), "learning has resumed"),
    "acknowledge": (_acknowledge, "the change alarm is cleared"),
}
"""What each service does to the core that leads an output, and that in words."""


def _make_core(settings: NodeSettings, identity: int) -> Core:
    modules = [input.module for input in settings.inputs]
    if not modules:
        assert settings.output is not None
        core = Fusion(settings.nodes, rules_for(settings.rules, settings.output), identity)
        core.signals_hash = digest(settings.identity)
        return core
    if settings.nodes:
        return Peer(settings.name, modules, settings.nodes, settings.rules, identity)
    return Estimator(settings.name, modules, settings.rules, identity)


def _make_sensors(graph: Graph, settings: NodeSettings, core: Core) -> list[Sensor]:
    """Return the inputs' sensors, then their references' and their factors', then the output's."""
    rows = []
    if core.learner is not None:
        buffer = core.learner.buffer
        rows = [(signal, buffer, row) for row, signal in enumerate(signals_of(settings.inputs))]
        for row, input in enumerate(settings.inputs):
            if factor := input.signal.factor:
                product = Product(buffer, row)
                rows[row] = (input.signal, product, 0)
                rows.append((factor, product, 1))
    if core.buffer is not None and settings.output is not None:
        rows.append((settings.output, core.buffer, 0))
    outputs = [settings.output, *(input.signal for input in settings.inputs if input.linked)]
    return [
        Sensor(graph.resolved(e.topic), e, settings.rules, buffer, row, e in outputs)
        for e, buffer, row in rows
    ]


class OutputWorker:
    """Runs the core that the settings call for.

    Args:
        graph: What the node sees of the others.
        settings: Those for this output.
        saved: The model to start from, if any.
        around: Shared by all the node's workers.
        identity: A random number below 2⁶⁰, new at every start.
    """

    def __init__(
        self,
        graph: Graph,
        settings: NodeSettings,
        saved: Model | None,
        around: Neighbourhood,
        identity: int,
    ) -> None:
        self.settings, self._saved = settings, saved
        self.checkpoints = Checkpoints(settings, settings.namespace or graph.namespace)
        self.core, self.resumed = self.checkpoints.resume(partial(_make_core, settings, identity))
        if saved and not self.resumed:
            seed(self.core, saved)
        self.sensors = _make_sensors(graph, settings, self.core)
        self._trace = around.trace_for(settings, self.core)
        self.reporter = Reporter(graph, settings, self.core, saved, around)
        self._started: float | None = None

    def receive(self, message: Message, now: Now) -> None:
        """Hand the core a message of the protocol."""
        self._note(message)
        self.core.receive(message, now)
        if self.core.signals_changed and not self.core.leads:
            self._start_afresh()

    def poll(self, now: Now) -> list[Message]:
        """Return what the core has to say."""
        messages = self.core.poll(now)
        for message in messages:
            self._note(message)
        return messages

    def _note(self, message: Message) -> None:
        self.reporter.carried += size_of(message)
        if self._trace is not None and isinstance(message, Error):
            self._trace.add(
                message.start, message.values, message.complete, message.next.generation
            )

    def _start_afresh(self) -> None:
        """The fusion node has told an estimator that its model was of other signals."""
        self.core.signals_changed = False
        self.checkpoints.set_aside("the fleet's output or inputs have changed")
        if self._saved:
            seed(self.core, self._saved)

    def flush(self) -> None:
        """Forget the waiting samples, after time has jumped back."""
        self.core.flush()
        for sensor in self.sensors:
            sensor.flush()
        if self._trace is not None:
            self._trace.flush()

    def keep(self, now: Now, at_once: bool = False) -> None:
        """Write a checkpoint if it is time."""
        self.checkpoints.keep(self.core, now.steady, at_once)

    def problems(self, now: Now, listened_to: bool) -> list[Problem]:
        """Return what is wrong, apart from the sensors, given whether its predictions are taken."""
        self._started = self._started or now.steady
        notice = self.checkpoints.notice if now.steady - self._started < _NOTICE_TIME else ""
        problems = [Problem(WARN, text) for text in (self.checkpoints.problem, notice) if text]
        if not now.stamp:
            text = "waiting for /clock; start the simulation or the bag, or turn use_sim_time off"
            return [Problem(WARN, text), *problems]
        return [*problems, *fleet_problems(self.core, listened_to, now)]


class LiveNode:
    """Has a worker for each of the ``settings``, which share their rules and their storage.

    ``identity`` tells this start of the node from every other; by default it is random.
    """

    def __init__(
        self, settings: Sequence[NodeSettings], graph: Graph, log: Logger, identity: int = 0
    ) -> None:
        self.rules, self._log, path = settings[0].rules, log, settings[0].storage.model
        saved, around = read_network(Path(path)) if path else None, Neighbourhood()
        identity = identity or secrets.randbits(60)
        self.workers = []
        for each in settings:
            rules = rules_for(each.rules, each.output) if each.output else each.rules
            model = starting_model(saved, path, rules, each.inputs, each.problem)
            self.workers.append(OutputWorker(graph, each, model, around, identity))
        if any(worker.resumed for worker in self.workers):
            log.info("resumed from its checkpoint")
        self.sensors = [sensor for worker in self.workers for sensor in worker.sensors]
        self.journal = Journal(log)
        self.now = Now(0.0, 0)

    def advance(self, steady: float, stamp: int) -> Now:
        """Take a reading of both clocks, and return the time to go by."""
        if stamp < self.now.stamp - _SLIP and not self.rules.recording:
            self._log.info("time jumped back: buffers are flushed, the model is kept")
            for worker in self.workers:
                worker.flush()
        else:
            stamp = max(stamp, self.now.stamp)
        self.now = Now(steady, stamp)
        return self.now

    def serve(self, worker: OutputWorker, service: str) -> str:
        """Carry out one of the ``SERVICES`` for a worker that leads, and return what came of it."""
        action, outcome = SERVICES[service]
        action(worker.core)
        worker.keep(self.now, at_once=True)
        self._log.info(": ".join(filter(None, [worker.settings.problem, outcome])))
        return outcome

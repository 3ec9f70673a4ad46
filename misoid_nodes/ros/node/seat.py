"""What a node does for one output: its core, between its sensors and its topics."""

from __future__ import annotations

import secrets
import time
from functools import partial
from typing import Any

from misoid_msgs import msg
from rclpy.node import Node

from ...config.fleet import signals_of
from ...config.identity import digest
from ...config.nodes import NodeSettings
from ...live import health, topics
from ...live.health import WARN, Problem
from ...live.neighbourhood import Neighbourhood
from ...live.sensor import Sensor
from ...live.storage import Checkpoints
from ...protocol.messages import Error, Now, Prediction, Reply
from ...protocol.roles.core import Core
from ...protocol.roles.estimator import Estimator
from ...protocol.roles.fusion import Fusion
from ...protocol.roles.peer import Peer
from ...protocol.transport.traffic import size_of
from ...results.model import Model
from ...results.starting import seed
from ...signals.derived import Product
from . import qos
from .convert import from_ros, set_stamp, to_ros
from .reporter import Reporter
from .spin import subscribe, take

_NOTICE_TIME = 60.0


def _make_core(settings: NodeSettings) -> Core:
    modules, identity = [each.module for each in settings.inputs], secrets.randbits(60)
    if not modules:
        core = Fusion(settings.nodes, settings.rules, identity)
        core.subject = digest(settings.identity)
        return core
    if settings.nodes:
        return Peer(settings.name, modules, settings.nodes, settings.rules, identity)
    return Estimator(settings.name, modules, settings.rules, identity)


def _make_sensors(node: Node, settings: NodeSettings, core: Core) -> list[Sensor]:
    """Return the inputs' sensors, then their references' and their factors', then the output's."""
    rows = []
    if core.learner is not None:
        buffer = core.learner.buffer
        rows = [(signal, buffer, row) for row, signal in enumerate(signals_of(settings.inputs))]
        for row, each in enumerate(settings.inputs):
            if factor := each.signal.factor:
                product = Product(buffer, row)
                rows[row] = (each.signal, product, 0)
                rows.append((factor, product, 1))
    if core.buffer is not None and settings.output is not None:
        rows.append((settings.output, core.buffer, 0))
    outputs = [settings.output, *(each.signal for each in settings.inputs if each.linked)]
    return [
        Sensor(node.resolve_topic_name(e.topic), e, settings.rules, buffer, row, e in outputs)
        for e, buffer, row in rows
    ]


class Seat:
    """Runs the core that the settings call for. ``saved`` is the model to start from, if any."""

    def __init__(
        self, node: Node, settings: NodeSettings, saved: Model | None, around: Neighbourhood
    ) -> None:
        self._node, self.settings, self._saved = node, settings, saved
        self.checkpoints = Checkpoints(settings, settings.namespace or node.get_namespace())
        self.core, self.resumed = self.checkpoints.resume(partial(_make_core, settings))
        if saved and not self.resumed:
            seed(self.core, saved)
        self.sensors = _make_sensors(node, settings, self.core)
        self._publishers: dict[type, Any] = {}
        self.subscriptions: list[Any] = []
        self._wire()
        self._trace = around.trace_for(settings, self.core)
        self.reporter = Reporter(node, settings, self.core, saved, around)
        self._started = time.monotonic()

    def _wire(self) -> None:
        node, core, within = self._node, self.core, partial(topics.within, self.settings.namespace)
        for link in core.sends:
            profile = qos.reliable(100 if link.kind is Error else 4)
            self._publishers[link.kind] = node.create_publisher(
                getattr(msg, link.kind.__name__), within(topics.of(link)), profile
            )
        for link in core.takes:
            # All the estimators reply on one topic.
            depth = 8 + 2 * len(self.settings.nodes) if link.kind is Reply else 8
            kind, profile = getattr(msg, link.kind.__name__), qos.best_effort(depth)
            self.subscriptions.append(subscribe(node, kind, within(topics.of(link)), profile))
        if core.leads:
            profile = qos.reliable(100)
            self._output = node.create_publisher(msg.Output, within(topics.OUTPUT), profile)

    def receive(self, ready: set[Any], now: Now) -> None:
        """Hand the core what has come on those of its subscriptions that are ``ready``."""
        for subscription in self.subscriptions:
            for message, _ in take(subscription) if subscription in ready else ():
                plain = from_ros(message)
                self._note(plain)
                self.core.receive(plain, now)
        if self.core.subject_changed and not self.core.leads:
            self._start_afresh()

    def send(self, now: Now) -> None:
        """Publish what the core has to say."""
        period = self.settings.rules.period
        for plain in self.core.poll(now):
            self._note(plain)
            self._publishers[type(plain)].publish(to_ros(plain, period))
            if isinstance(plain, Error):
                self._publish_output((plain.start + len(plain.values)) * period)

    def _note(self, plain: Any) -> None:
        self.reporter.carried += size_of(plain)
        if self._trace is not None and isinstance(plain, Error):
            self._trace.add(plain)

    def _publish_output(self, stamp: int) -> None:
        assert self.core.combiner is not None
        if self._output.get_subscription_count():
            measured, predicted = self.core.combiner.newest
            message = msg.Output(measured=measured, predicted=predicted)
            set_stamp(message, stamp)
            self._output.publish(message)

    def _start_afresh(self) -> None:
        """The fusion node has told an estimator that its model was of other signals."""
        self.core.subject_changed = False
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

    def keep(self, at_once: bool = False) -> None:
        """Write a checkpoint if it is time."""
        self.checkpoints.keep(self.core, time.monotonic(), at_once)

    def problems(self, now: Now) -> list[Problem]:
        """Return what is wrong, apart from the sensors."""
        notice = self.checkpoints.notice if now.steady - self._started < _NOTICE_TIME else ""
        problems = [Problem(WARN, text) for text in (self.checkpoints.problem, notice) if text]
        if not now.stamp:
            text = "waiting for /clock; start the simulation or the bag, or turn use_sim_time off"
            return [Problem(WARN, text), *problems]
        predictions = self._publishers.get(Prediction)
        listened_to = predictions is None or predictions.get_subscription_count() > 0
        return [*problems, *health.fleet_problems(self.core, listened_to, now)]

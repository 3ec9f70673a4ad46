"""The estimator and fusion nodes: sensors and topics in, a core between, topics out."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from misoid_msgs import msg
from rclpy.node import Node
from std_srvs.srv import Trigger

from ...config.fleet import signals_of
from ...config.identity import digest
from ...config.nodes import NodeSettings
from ...protocol.messages import Error, Now, Prediction, Reply
from ...protocol.roles.core import Core
from ...protocol.roles.estimator import Estimator
from ...protocol.roles.fusion import Fusion
from ...protocol.roles.peer import Peer
from ...protocol.transport.traffic import size_of
from ...results.starting import seed, starting_model
from ...signals.derived import Product
from ...signals.relief import is_fast
from ..setup.priority import go_last, wait_turns
from ..setup.stop import Stop
from . import health, topics
from .convert import from_ros, set_stamp, to_ros
from .health import WARN, Problem
from .parameters import Controls
from .reporter import Reporter
from .sensing.sensor import Sensor
from .sensing.sim_time import SimTime
from .sensing.tap import taps_for
from .spin import Spinner, subscribe, take
from .storage import Checkpoints

_REPORT_INTERVAL = 1.0
_SEARCH_INTERVAL = 0.2  # Between looks at the graph for a topic that has no publisher yet.
_DRAIN_INTERVAL = 0.3  # The longest that sensors' messages are left in their queues.
_NOTICE_TIME = 60.0
_FIRST_LOOK = 1_000_000  # Nanoseconds after a sample's end at which its messages are taken.
_SLIP = 100_000_000  # A clock that goes back by less than this many ns is only being corrected.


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
    return [
        Sensor(node.resolve_topic_name(signal.topic), signal, settings.rules, buffer, row)
        for signal, buffer, row in rows
    ]


class FleetNode:
    """Runs the core that the settings call for on a ROS node."""

    def __init__(self, node: Node, settings: NodeSettings) -> None:
        self._node, self._settings, self._rules = node, settings, settings.rules
        self._sim_time = SimTime(node) if node.get_parameter("use_sim_time").value else None
        saved = starting_model(settings.storage.model, settings.rules, settings.inputs)
        self._checkpoints = Checkpoints(settings, node.get_namespace())
        core, resumed = self._checkpoints.resume(partial(_make_core, settings))
        self._core, self._saved = core, saved
        if resumed:
            node.get_logger().info("resumed from its checkpoint")
        elif saved:
            seed(core, saved)
        self._sensors = _make_sensors(node, settings, core)
        self._taps = taps_for(node, self._sensors, self._sim_time)
        self._publishers: dict[type, Any] = {}
        self._subscriptions: list[Any] = []
        self._wire()
        self._controls = Controls(node, core) if core.leads else None
        self._reporter = Reporter(node, settings, core, saved)
        self._spinner = Spinner(node, len(self._subscriptions) + len(self._sensors) + 1)
        self._started, self._stamp = time.monotonic(), 0
        self._reported = self._searched = self._sampled = 0.0
        self._finished = self._waits_turns = False

    def _wire(self) -> None:
        core = self._core
        for link in core.sends:
            qos = topics.reliable(100 if link.kind is Error else 4)
            self._publishers[link.kind] = self._node.create_publisher(
                getattr(msg, link.kind.__name__), topics.of(link), qos
            )
        for link in core.takes:
            # All the estimators reply on one topic.
            depth = 8 + 2 * len(self._settings.nodes) if link.kind is Reply else 8
            kind, qos = getattr(msg, link.kind.__name__), topics.best_effort(depth)
            self._subscriptions.append(subscribe(self._node, kind, topics.of(link), qos))
        if core.leads:
            self._offer("reset", lambda: core.reset(time.time_ns()), "the model is forgotten")
            self._offer("pause", lambda: core.pause(True), "learning is paused")
            self._offer("resume", lambda: core.pause(False), "learning has resumed")
            self._offer("acknowledge", self._acknowledge, "the change alarm is cleared")
            self._output = self._node.create_publisher(
                msg.Output, topics.OUTPUT, topics.reliable(100)
            )

    def _acknowledge(self) -> None:
        assert self._core.combiner is not None
        self._core.combiner.alarm.acknowledge()

    def _offer(self, service: str, action: Callable[[], None], outcome: str) -> None:
        def serve(request: Any, response: Any) -> Any:
            action()
            self._checkpoints.keep(self._core, time.monotonic(), at_once=True)
            self._node.get_logger().info(outcome)
            response.success, response.message = True, outcome
            return response

        self._node.create_service(Trigger, service, serve)

    def run(self, stop: Stop) -> None:
        """Serve until told to stop, and then write a checkpoint."""
        go_last()
        timeout, watched = 0.0, self._subscriptions
        clock = [self._sim_time.subscription] if self._sim_time else []
        while not stop:
            ready = self._spinner.wait([*watched, *clock], timeout).difference(clock)
            if self._sim_time:
                self._sim_time.advance()
                self._drain()  # If time has jumped back, what came before is to be flushed too.
            self._spinner.serve()
            now = self._now()
            if now.stamp:  # Simulated time is 0 until /clock speaks.
                self._step(ready, now)
            else:
                for subscription in self._subscriptions:
                    take(subscription)
            self._keep_house(now)
            timeout, watched = self._next_wait()
        self._checkpoints.keep(self._core, time.monotonic(), at_once=True)
        self._checkpoints.wait()

    def _now(self) -> Now:
        stamp = self._node.get_clock().now().nanoseconds if self._sim_time else time.time_ns()
        if stamp < self._stamp - _SLIP and not self._rules.recording:
            self._node.get_logger().info("time jumped back: buffers are flushed, the model is kept")
            self._core.flush()
            for sensor in self._sensors:
                sensor.flush()
            self._stamp = stamp
        self._stamp = max(stamp, self._stamp)
        return Now(time.monotonic(), self._stamp)

    def _drain(self) -> None:
        for tap in self._taps:
            tap.drain()

    def _step(self, ready: set[Any], now: Now) -> None:
        """Take what has come, and send what the core makes of it."""
        core = self._core
        for subscription in self._subscriptions:
            for message, _ in take(subscription) if subscription in ready else ():
                plain = from_ros(message)
                self._reporter.carried += size_of(plain)
                core.receive(plain, now)
        if core.subject_changed and not core.leads:
            self._start_afresh()
        # Sensor messages wait in their queues, and are taken together when they are needed.
        awaited = core.awaited
        needed = awaited is not None and awaited * self._rules.period <= now.stamp
        if (
            needed
            or now.steady - self._sampled > _DRAIN_INTERVAL
            or not ready.issubset(self._subscriptions)
        ):
            self._sampled = now.steady
            self._drain()
            for sensor in self._sensors:
                sensor.close_samples(now.stamp)
        for plain in core.poll(now):
            self._reporter.carried += size_of(plain)
            self._publishers[type(plain)].publish(to_ros(plain, self._rules.period))
            if isinstance(plain, Error):
                self._publish_output(plain.start + len(plain.values))

    def _publish_output(self, end: int) -> None:
        assert self._core.combiner is not None
        if self._output.get_subscription_count():
            measured, predicted = self._core.combiner.newest
            message = msg.Output(measured=measured, predicted=predicted)
            set_stamp(message, end * self._rules.period)
            self._output.publish(message)

    def _start_afresh(self) -> None:
        """The fusion node has told an estimator that its model was of other signals."""
        self._core.subject_changed = False
        self._checkpoints.set_aside("the fleet's output or inputs have changed")
        if self._saved:
            seed(self._core, self._saved)

    def _next_wait(self) -> tuple[float, list[Any]]:
        """Return how long to wait at most, and for which subscriptions."""
        now, awaited = Now(time.monotonic(), self._stamp), self._core.awaited
        timeout = self._core.wake(now)
        eager = bool(self._rules.recording)
        if awaited is not None and not self._sim_time and not eager:
            stamp, look = time.time_ns(), awaited * self._rules.period + _FIRST_LOOK
            closes = max(sensor.feed.closes_at(awaited) for sensor in self._sensors)
            if stamp > look:
                # Now some message will close the sample. If that is many messages away, waking
                # for each of them would cost more than all the rest.
                shortfall = max(sensor.feed.shortfall(awaited) for sensor in self._sensors)
                eager, look = not shortfall, stamp + shortfall if shortfall else closes
            timeout = min(timeout, (min(closes, look) - stamp) / 1e9)
        sensors = [each.subscription for each in self._taps if eager or not each.arrivals.timed]
        return timeout, [*self._subscriptions, *filter(None, sensors)]

    def _keep_house(self, now: Now) -> None:
        real_time = not self._sim_time and not self._rules.recording
        if real_time:
            shedding = [tap.relieve(now.stamp) for tap in self._taps]
            self._core.overloaded = any(shedding)
        if now.steady - self._searched > _SEARCH_INTERVAL:
            self._searched = now.steady
            for tap in self._taps:
                if tap.subscription is None:
                    tap.connect()
            if real_time:
                self._choose_policy()
        changed = self._controls is not None and self._controls.settle()
        self._checkpoints.keep(self._core, now.steady, at_once=changed)
        just_finished = self._core.finished and not self._finished
        if now.steady - self._reported > _REPORT_INTERVAL or just_finished:
            self._reported, self._finished = now.steady, self._core.finished
            for tap in self._taps:
                tap.connect()
            self._reporter.report(now, self._sensors if now.stamp else [], self._problems(now))

    def _choose_policy(self) -> None:
        """Spare the drivers of fast topics, unless some signal's times are those of its arrival."""
        feeds = [sensor.feed for sensor in self._sensors]
        fast = any(is_fast(feed.interval) for feed in feeds)
        wanted = fast and all(feed.reading.uses_header for feed in feeds)
        if wanted != self._waits_turns:
            self._waits_turns = wanted
            wait_turns(wanted)

    def _problems(self, now: Now) -> list[Problem]:
        notice = self._checkpoints.notice if now.steady - self._started < _NOTICE_TIME else ""
        problems = [Problem(WARN, text) for text in (self._checkpoints.problem, notice) if text]
        if not now.stamp:
            text = "waiting for /clock; start the simulation or the bag, or turn use_sim_time off"
            return [Problem(WARN, text), *problems]
        predictions = self._publishers.get(Prediction)
        listened_to = predictions is None or predictions.get_subscription_count() > 0
        problems += health.fleet_problems(self._core, listened_to, now)
        return problems + [each for tap in self._taps for each in tap.problems(now.stamp)]

"""A node of a fleet: one loop that takes each topic once, and serves all the node's seats."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from ...config.nodes import NodeSettings
from ...live import topics
from ...live.node import LiveNode
from ...live.storage import write_last
from ...protocol.messages import Now
from ...signals.relief import is_fast
from ..setup.priority import go_last, wait_turns
from ..setup.stop import GRACE, Stop
from .convert import set_stamp, status_to_ros
from .parameters import Controls
from .seat_topics import SeatTopics
from .sensing.sim_time import SimTime
from .sensing.tap import taps_for
from .services import Services
from .spin import NodeGraph, Spinner, take

_REPORT_INTERVAL = 1.0
_SEARCH_INTERVAL = 0.2  # Between looks at the graph for a topic that has no publisher yet.
_DRAIN_INTERVAL = 0.3  # The longest that sensors' messages are left in their queues.
_FIRST_LOOK = 1_000_000  # Nanoseconds after a sample's end at which its messages are taken.


class FleetNode:
    """Runs a ``LiveNode`` with these ``settings`` on a ROS node."""

    def __init__(self, node: Node, settings: Sequence[NodeSettings]) -> None:
        self._node, self._live = node, LiveNode(settings, NodeGraph(node), node.get_logger())
        self._rules, self._seats = self._live.rules, self._live.seats
        self._sim_time = SimTime(node) if node.get_parameter("use_sim_time").value else None
        self._topics = [SeatTopics(node, each) for each in self._seats]
        self._taps = taps_for(node, self._live.sensors, self._sim_time)
        self._services = Services(node, self._live)
        self._subscriptions = [s for each in self._topics for s in each.subscriptions]
        self._subscriptions += self._services.subscriptions
        leaders = [each.core for each in self._seats if each.core.leads]
        self._controls = Controls(node, leaders) if leaders else None
        self._diagnostics = node.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self._spinner = Spinner(node, len(self._subscriptions) + len(self._taps) + 1)
        self._reported = self._searched = self._sampled = 0.0
        self._finished = self._waits_turns = False

    def run(self, stop: Stop) -> None:
        """Serve until told to stop, and then write the checkpoints."""
        if not self._sim_time:  # A simulation has no drivers to give way to, and would outrun us.
            go_last()
        timeout, watched = 0.0, self._subscriptions
        clock = [self._sim_time.subscription] if self._sim_time else []
        while not stop:
            ready = self._spinner.wait([*watched, *clock], timeout).difference(clock)
            if self._sim_time:
                self._sim_time.advance()
                self._drain()  # If time has jumped back, what came before is to be flushed too.
            self._spinner.serve()
            if ready.intersection(self._services.subscriptions):
                self._services.obey()
            stamp = self._node.get_clock().now().nanoseconds if self._sim_time else time.time_ns()
            now = self._live.advance(time.monotonic(), stamp)
            if now.stamp:  # Simulated time is 0 until /clock speaks.
                self._step(ready, now)
            else:
                for subscription in (s for each in self._topics for s in each.subscriptions):
                    take(subscription)
            self._keep_house(now)
            timeout, watched = self._next_wait()
        for loss in write_last([(e.checkpoints, e.core) for e in self._seats], GRACE - 1):
            self._node.get_logger().error(loss)

    def _drain(self) -> None:
        for tap in self._taps:
            tap.drain()

    def _step(self, ready: set[Any], now: Now) -> None:
        """Take what has come, and send what the cores make of it."""
        for own in self._topics:
            own.receive(ready, now)
        # Sensor messages wait in their queues, and are taken together when they are needed.
        ended = now.stamp // self._rules.period
        needy = [e for e in self._seats if e.core.awaited is not None and e.core.awaited <= ended]
        if now.steady - self._sampled > _DRAIN_INTERVAL or not ready.issubset(self._subscriptions):
            self._sampled, needy = now.steady, self._seats
        if needy:
            self._drain()
            for sensor in (sensor for each in needy for sensor in each.sensors):
                sensor.close_samples(now.stamp)
        for own in self._topics:
            own.send(now)

    def _next_wait(self) -> tuple[float, list[Any]]:
        """Return how long to wait at most, and for which subscriptions."""
        now, timeout = Now(time.monotonic(), self._live.now.stamp), math.inf
        eager = bool(self._rules.recording)
        for seat in self._seats:
            timeout, awaited = min(timeout, seat.core.wake(now)), seat.core.awaited
            if awaited is None or self._sim_time or self._rules.recording:
                continue
            stamp, look = time.time_ns(), awaited * self._rules.period + _FIRST_LOOK
            closes = max(sensor.feed.closes_at(awaited) for sensor in seat.sensors)
            if stamp > look:
                # Now some message will close the sample. If that is many messages away, waking
                # for each of them would cost more than all the rest.
                shortfall = max(sensor.feed.shortfall(awaited) for sensor in seat.sensors)
                eager, look = eager or not shortfall, stamp + shortfall if shortfall else closes
            timeout = min(timeout, (min(closes, look) - stamp) / 1e9)
        sensors = [each.subscription for each in self._taps if eager or not each.arrivals.timed]
        return timeout, [*self._subscriptions, *filter(None, sensors)]

    def _keep_house(self, now: Now) -> None:
        real_time = not self._sim_time and not self._rules.recording
        shedding = [tap.relieve(now.stamp) for tap in self._taps if real_time]
        if now.steady - self._searched > _SEARCH_INTERVAL:
            self._searched = now.steady
            for tap in self._taps:
                if tap.subscription is None:
                    tap.connect()
                if not self._rules.recording:
                    tap.release_outputs(now.stamp)
            if real_time:
                self._choose_policy()
        changed = self._controls is not None and self._controls.settle()
        for seat in self._seats:
            seat.core.overloaded = any(shedding)
            seat.keep(now, at_once=changed and seat.core.leads)
        finished = all(each.core.finished for each in self._seats)
        if now.steady - self._reported > _REPORT_INTERVAL or (finished and not self._finished):
            self._reported, self._finished = now.steady, finished
            self._report(now)

    def _choose_policy(self) -> None:
        """Spare the drivers of fast topics, unless some signal's times are those of its arrival."""
        feeds = [sensor.feed for sensor in self._live.sensors]
        fast = any(is_fast(feed.interval) for feed in feeds)
        wanted = fast and all(feed.reading.uses_header for feed in feeds)
        if wanted != self._waits_turns:
            self._waits_turns = wanted
            wait_turns(wanted)

    def _report(self, now: Now) -> None:
        for tap in self._taps:
            tap.connect()
        reports = []
        for own in self._topics:
            seat = own.seat
            sensors = seat.sensors if now.stamp else []
            problems = [each for tap in self._taps for each in tap.problems(now.stamp, sensors)]
            problems += seat.problems(now, own.listened_to)
            own.hear_leader()
            reports.append(seat.reporter.report(now, sensors, problems))
            own.publish(reports[-1], now)
        if not self._rules.recording:
            self._live.journal.note(reports, now.steady)
            message = DiagnosticArray(status=[status_to_ros(each.status) for each in reports])
            set_stamp(message, now.stamp)
            self._diagnostics.publish(message)

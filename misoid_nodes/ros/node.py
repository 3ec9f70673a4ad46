"""A node of a fleet on ROS: its parameters, topics and services, and the loop that serves them."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from misoid_msgs import msg
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from ..config.nodes import NodeSettings, node_schema, read_parameters, workers_of
from ..config.schema import RULES
from ..errors import InputError, listing
from ..live import topics
from ..live.node import SERVICES, LiveNode, OutputWorker
from ..live.reports import Report
from ..live.storage import write_last
from ..protocol.core import Core
from ..protocol.messages import Error, Now, Prediction, Reply
from ..signals.feed import is_fast
from .convert import (
    fleet_from_ros,
    fleet_to_ros,
    from_ros,
    input_to_ros,
    set_stamp,
    status_to_ros,
    to_ros,
)
from .processes import GRACE, Stop, go_last, wait_turns
from .reader import readers_for
from .spin import (
    LATCHED,
    NodeGraph,
    SimTime,
    Spinner,
    best_effort,
    parameter_overrides,
    reliable,
    subscribe,
    take,
)

_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_CHANGEABLE = ("memory", "paused")
_REPORT_INTERVAL = 1.0
_SEARCH_INTERVAL = 0.2  # Between looks at the graph for a topic that has no publisher yet.
_DRAIN_INTERVAL = 0.3  # The longest that sensors' messages are left in their queues.
_FIRST_LOOK = 1_000_000  # Nanoseconds after a sample's end at which its messages are taken.


def declare_settings(node: Node, role: str) -> list[NodeSettings]:
    """Check what the node was given, and declare every setting with its value."""
    given = {k: each for k, each in parameter_overrides(node).items() if not k.startswith(_OF_ROS)}
    if given.get("fleet") or given.get("seats"):
        # A fleet file's settings have been checked. Others are what a robot sets for all its nodes.
        given = {key: each for key, each in given.items() if key in node_schema(role, given)}
    values = read_parameters(role, given)
    workers = workers_of(role, values, node.get_name())
    leads = role == "fusion" or workers[0].nodes[:1] == (workers[0].name,)
    declarations = [
        (
            key,
            values[key],
            ParameterDescriptor(
                description=setting.description,
                additional_constraints=setting.kind.expected,
                read_only=not (leads and key in _CHANGEABLE),
                dynamic_typing=leads and key == "memory",  # So that 30 is as good as 30.0.
            ),
        )
        for key, setting in node_schema(role, given).items()
    ]
    # The checked values stand in for the given ones, so that `rate:=20` is as good as `20.0`.
    node.declare_parameters("", declarations, ignore_override=True)
    return workers


class Controls:
    """Passes ``ros2 param set`` on to the node's cores that lead a problem."""

    def __init__(self, node: Node, cores: Sequence[Core]) -> None:
        self._node, self._cores, self._changed = node, cores, False
        node.add_on_set_parameters_callback(self._set)

    @property
    def _paused(self) -> bool:
        return all(core.paused for core in self._cores)

    def _set(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            values = {
                each.name: RULES[each.name].read(each.value, each.name)
                for each in parameters
                if each.name in _CHANGEABLE
            }
            if "memory" in values:
                for core in self._cores:
                    core.remember_for(values["memory"])
                self._node.get_logger().info(f"memory is now {values['memory']:g} s")
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        if values.get("paused", self._paused) != self._paused:
            for core in self._cores:
                core.pause(values["paused"])
            self._changed = True
        return SetParametersResult(successful=True)

    def settle(self) -> bool:
        """Show in ``paused`` what a service has done, and return whether a parameter changed it."""
        if self._node.get_parameter("paused").value != self._paused:
            self._node.set_parameters([Parameter("paused", value=self._paused)])
        changed, self._changed = self._changed, False
        return changed


class WorkerTopics:
    """Carries a ``worker``'s messages. The node waits on the ``subscriptions``."""

    def __init__(self, node: Node, worker: OutputWorker) -> None:
        self.worker, core, settings = worker, worker.core, worker.settings
        self._rules, within = settings.rules, partial(topics.within, settings.namespace)
        self._publishers: dict[type, Any] = {}
        for link in core.sends:
            kind, depth = getattr(msg, link.kind.__name__), 100 if link.kind is Error else 4
            self._publishers[link.kind] = node.create_publisher(
                kind, within(topics.of(link)), reliable(depth)
            )
        self.subscriptions: list[Any] = []
        for link in core.takes:
            # All the estimators reply on one topic.
            depth = 8 + 2 * len(settings.nodes) if link.kind is Reply else 8
            kind, profile = getattr(msg, link.kind.__name__), best_effort(depth)
            self.subscriptions.append(subscribe(node, kind, within(topics.of(link)), profile))
        self._inputs = [
            node.create_publisher(msg.InputModel, within(topics.model(input.module.name)), LATCHED)
            for input in settings.inputs
        ]
        if core.leads:
            self._output = node.create_publisher(msg.Output, within(topics.OUTPUT), reliable(100))
            self._fleet = node.create_publisher(msg.FleetModel, within(topics.MODEL), LATCHED)
        self._leader = None
        if settings.inputs and not settings.rules.recording:
            self._leader = subscribe(node, msg.FleetModel, within(topics.MODEL), LATCHED)

    @property
    def listened_to(self) -> bool:
        """Whether some node takes its predictions, if it has any."""
        predictions = self._publishers.get(Prediction)
        return predictions is None or predictions.get_subscription_count() > 0

    def receive(self, ready: set[Any], now: Now) -> None:
        """Hand the worker what has come on those of its subscriptions that are ``ready``."""
        for subscription in self.subscriptions:
            for message, _ in take(subscription) if subscription in ready else ():
                self.worker.receive(from_ros(message), now)

    def send(self, now: Now) -> None:
        """Publish what the worker has to say to the rest of the fleet."""
        period = self._rules.period
        for plain in self.worker.poll(now):
            self._publishers[type(plain)].publish(to_ros(plain, period))
            if isinstance(plain, Error):
                self._publish_output((plain.start + len(plain.values)) * period)

    def _publish_output(self, stamp: int) -> None:
        assert self.worker.core.combiner is not None
        if self._output.get_subscription_count():
            measured, predicted = self.worker.core.combiner.newest
            message = msg.Output(measured=measured, predicted=predicted)
            set_stamp(message, stamp)
            self._output.publish(message)

    def hear_leader(self) -> None:
        """Hand the worker what the fleet's leader has last said of the output."""
        for message, _ in take(self._leader) if self._leader else ():
            self.worker.reporter.context.fleet = fleet_from_ros(message)

    def publish(self, report: Report, now: Now) -> None:
        """Publish the worker's part of the model."""
        for publisher, input in zip(self._inputs, report.inputs, strict=True):
            publisher.publish(input_to_ros(input, 1 / self._rules.rate))
        if report.fleet:
            self._fleet.publish(fleet_to_ros(report.fleet, now.stamp))


class Services:
    """Serves the workers that lead a problem.

    The node of a fleet's first output also offers each service for the whole fleet, and passes
    the call on as an order. Every node of such a fleet takes the orders, its own included; tools
    know the fleet by that topic.
    """

    def __init__(self, node: Node, live: LiveNode) -> None:
        self._node, self._live, settings = node, live, live.workers[0].settings
        self._leaders = [worker for worker in live.workers if worker.core.leads]
        root = settings.namespace.rpartition("/")[0]
        self._orders, self._outputs = topics.within(root, topics.ORDERS), settings.outputs
        self.subscriptions: list[Any] = []
        if self._outputs:
            self.subscriptions.append(subscribe(node, msg.Order, self._orders, reliable(10)))
        for worker in self._leaders:
            self._offer(worker.settings.namespace, partial(self._serve, worker))
            if self._outputs[:1] == (worker.settings.problem,):
                self._publisher = node.create_publisher(msg.Order, self._orders, reliable(10))
                self._offer(root, self._pass_on)

    def _offer(self, namespace: str, action: Callable[[str], tuple[bool, str]]) -> None:
        def answer(service: str, request: Any, response: Any) -> Any:
            response.success, response.message = action(service)
            return response

        for service in SERVICES:
            name = topics.within(namespace, service)
            self._node.create_service(Trigger, name, partial(answer, service))

    def _serve(self, worker: OutputWorker, service: str) -> tuple[bool, str]:
        return True, self._live.serve(worker, service)

    def _pass_on(self, service: str) -> tuple[bool, str]:
        self._publisher.publish(msg.Order(service=service))
        root, outcome = self._orders.rpartition("/")[0], SERVICES[service][1]
        models = {name: f"{root}/{name}/{topics.MODEL}" for name in self._outputs}
        if absent := [n for n, topic in models.items() if not self._node.count_publishers(topic)]:
            return False, f"{outcome}, but not for {listing(absent)}; call again once those run"
        return True, outcome

    def obey(self) -> None:
        """Carry out the orders that have come."""
        for message, _ in (each for own in self.subscriptions for each in take(own)):
            for worker in self._leaders if message.service in SERVICES else ():
                self._serve(worker, message.service)


class FleetNode:
    """Runs a ``LiveNode`` with these ``settings`` on a ROS node."""

    def __init__(self, node: Node, settings: Sequence[NodeSettings]) -> None:
        self._node, self._live = node, LiveNode(settings, NodeGraph(node), node.get_logger())
        self._rules, self._workers = self._live.rules, self._live.workers
        self._sim_time = SimTime(node) if node.get_parameter("use_sim_time").value else None
        self._topics = [WorkerTopics(node, worker) for worker in self._workers]
        self._readers = readers_for(node, self._live.sensors, self._sim_time)
        self._services = Services(node, self._live)
        self._subscriptions = [s for topic in self._topics for s in topic.subscriptions]
        self._subscriptions += self._services.subscriptions
        leaders = [worker.core for worker in self._workers if worker.core.leads]
        self._controls = Controls(node, leaders) if leaders else None
        self._diagnostics = node.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self._spinner = Spinner(node, len(self._subscriptions) + len(self._readers) + 1)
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
                for subscription in (s for topic in self._topics for s in topic.subscriptions):
                    take(subscription)
            self._keep_house(now)
            timeout, watched = self._next_wait()
        for loss in write_last([(e.checkpoints, e.core) for e in self._workers], GRACE - 1):
            self._node.get_logger().error(loss)

    def _drain(self) -> None:
        for reader in self._readers:
            reader.drain()

    def _step(self, ready: set[Any], now: Now) -> None:
        """Take what has come, and send what the cores make of it."""
        for own in self._topics:
            own.receive(ready, now)
        # Sensor messages wait in their queues, and are taken together when they are needed.
        ended = now.stamp // self._rules.period
        needy = [e for e in self._workers if e.core.awaited is not None and e.core.awaited <= ended]
        if now.steady - self._sampled > _DRAIN_INTERVAL or not ready.issubset(self._subscriptions):
            self._sampled, needy = now.steady, self._workers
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
        for worker in self._workers:
            timeout, awaited = min(timeout, worker.core.wake(now)), worker.core.awaited
            if awaited is None or self._sim_time or self._rules.recording:
                continue
            stamp, look = time.time_ns(), awaited * self._rules.period + _FIRST_LOOK
            closes = max(sensor.feed.closes_at(awaited) for sensor in worker.sensors)
            if stamp > look:
                # Now some message will close the sample. If that is many messages away, waking
                # for each of them would cost more than all the rest.
                shortfall = max(sensor.feed.shortfall(awaited) for sensor in worker.sensors)
                eager, look = eager or not shortfall, stamp + shortfall if shortfall else closes
            timeout = min(timeout, (min(closes, look) - stamp) / 1e9)
        sensors = [each.subscription for each in self._readers if eager or not each.arrivals.timed]
        return timeout, [*self._subscriptions, *filter(None, sensors)]

    def _keep_house(self, now: Now) -> None:
        real_time = not self._sim_time and not self._rules.recording
        shedding = [reader.relieve(now.stamp) for reader in self._readers if real_time]
        if now.steady - self._searched > _SEARCH_INTERVAL:
            self._searched = now.steady
            for reader in self._readers:
                if reader.subscription is None:
                    reader.connect()
                if not self._rules.recording:
                    reader.release_outputs(now.stamp)
            if real_time:
                self._choose_policy()
        changed = self._controls is not None and self._controls.settle()
        for worker in self._workers:
            worker.core.overloaded = any(shedding)
            worker.keep(now, at_once=changed and worker.core.leads)
        finished = all(worker.core.finished for worker in self._workers)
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
        for reader in self._readers:
            reader.connect()
        reports = []
        for own in self._topics:
            worker = own.worker
            sensors = worker.sensors if now.stamp else []
            problems = [
                each for reader in self._readers for each in reader.problems(now.stamp, sensors)
            ]
            problems += worker.problems(now, own.listened_to)
            own.hear_leader()
            reports.append(worker.reporter.report(now, sensors, problems))
            own.publish(reports[-1], now)
        if not self._rules.recording:
            self._live.journal.note(reports, now.steady)
            message = DiagnosticArray(status=[status_to_ros(report.status) for report in reports])
            set_stamp(message, now.stamp)
            self._diagnostics.publish(message)

"""Finding a running fleet, and gathering its models and health from its topics."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from misoid_msgs import msg
from rclpy.node import Node

from ..config.schema import FLEET
from ..errors import InputError, listing
from ..live import topics
from ..live.overview import Overview
from ..live.reports import or_nan
from ..report.live import History, live_state, output_state
from ..report.network import warnings_of
from .convert import fleet_from_ros, input_from_ros, status_from_ros
from .spin import LATCHED, best_effort, subscribe, take

_USUAL = FLEET["namespace"].default
_SETTLED = 1.2  # Seconds for which no further fleet has turned up.
_SEARCH_INTERVAL = 0.2
_PATIENCE = 8.0  # Seconds, for a fleet to answer.
_MOST_NOTICES = 6


class ModelTopic(NamedTuple):
    """A topic of a fleet that carries a ``FleetModel`` or an ``InputModel``."""

    topic: str
    kind: str
    output: str


class FleetTopics:
    """The fleets' topics in the ROS graph at one moment."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._models: list[tuple[str, str, str]] = []
        """Each model's topic, its kind, and the namespace of its output."""
        self._networks = set()
        for topic, types in node.get_topic_names_and_types():
            if "misoid_msgs/msg/Order" in types:
                self._networks.add(_parent(topic))
            elif "misoid_msgs/msg/FleetModel" in types:
                self._models.append((topic, "FleetModel", _parent(topic)))
            elif "misoid_msgs/msg/InputModel" in types:
                self._models.append((topic, "InputModel", _parent(_parent(topic))))

    def of(self, fleet: str) -> Iterator[ModelTopic]:
        """Yield those of the fleet in a namespace."""
        for topic, kind, namespace in self._models:
            if namespace == fleet:
                yield ModelTopic(topic, kind, "")
            elif fleet in self._networks and _parent(namespace) == fleet:
                yield ModelTopic(topic, kind, namespace.rpartition("/")[2])

    def running(self) -> list[str]:
        """Return the namespaces of the fleets in which some node publishes a model."""
        fleets: set[str] = set()
        for topic, _, namespace in self._models:
            fleet = _parent(namespace) if _parent(namespace) in self._networks else namespace
            if fleet not in fleets and self._node.count_publishers(topic):
                fleets.add(fleet)
        return sorted(fleets)

    def meant(self, given: str) -> list[str]:
        """Return the fleets that a namespace may stand for: a fleet's, a robot's or an output's."""
        if any(name == given and self._node.count_publishers(t) for t, _, name in self._models):
            return [given]
        inside = [each for each in self.running() if f"{each}/".startswith(f"{given}/")]
        return [given] if given in inside else inside


def _parent(name: str) -> str:
    return name.rpartition("/")[0] or "/"


class Finder:
    """Looks for the fleet that ``--namespace`` means. Without that, it is any fleet."""

    def __init__(self, node: Node, given: str) -> None:
        self._node, self._given = node, given
        self._found: list[str] = []
        self._changed = time.monotonic()
        self.note = ""
        """What else runs, if the choice was not the only one."""

    def look(self) -> str:
        """Return the fleet's namespace, or nothing so far.

        Raises:
            InputError: It could be any of several.
        """
        found = FleetTopics(self._node).meant(self._given)
        if found != self._found:
            self._found, self._changed = found, time.monotonic()
        if found == [self._given]:
            return self._given
        if not found or time.monotonic() - self._changed < _SETTLED:
            return ""
        if len(found) == 1:
            return found[0]
        several = f"fleets run in {listing(found, 20)}"
        if self._given + _USUAL not in found:
            raise InputError(f"{several}; choose one with --namespace")
        self.note = f"{several}; this is {self._given}{_USUAL}, and --namespace chooses another"
        return self._given + _USUAL

    def wait(self, seconds: float) -> str:
        """Look for so long at most, and for as long after that as a choice takes."""
        deadline = time.monotonic() + seconds
        while not (found := self.look()) and (self._found or time.monotonic() < deadline):
            time.sleep(0.05)
        return found

    def absence(self) -> str:
        """Return that there is none, and what to do."""
        others = FleetTopics(self._node).running()
        where = f" in the namespace {self._given}" if self._given else ""
        fix = (
            f"there is one in {listing(others)}" if others else "start one, or check ROS_DOMAIN_ID"
        )
        return f"no fleet answers{where}; {fix}"


class Observer(Overview):
    """Follows the fleet in a namespace, by default the node's. Call ``update`` often."""

    def __init__(self, node: Node, namespace: str = "") -> None:
        super().__init__(namespace or node.get_namespace(), time.monotonic)
        self._node = node
        self._diagnostics = subscribe(node, DiagnosticArray, topics.DIAGNOSTICS, best_effort(500))
        self._subscriptions: dict[str, tuple[str, Any]] = {}
        self._searched = 0.0
        self._follow("", msg.FleetModel, topics.within(self.namespace, topics.MODEL))

    def _follow(self, output: str, kind: type, topic: str) -> None:
        if topic not in self._subscriptions:
            self._subscriptions[topic] = output, subscribe(self._node, kind, topic, LATCHED)

    def update(self) -> None:
        """Take what has come."""
        now = time.monotonic()
        if now - self._searched > _SEARCH_INTERVAL * (1 + len(self._subscriptions) / 20):
            self._searched = now
            for each in FleetTopics(self._node).of(self.namespace):
                self._follow(each.output, getattr(msg, each.kind), each.topic)
        for output, subscription in self._subscriptions.values():
            if subscription.msg_type is msg.FleetModel:
                for message, _ in take(subscription):
                    self.add_fleet(output, fleet_from_ros(message))
            elif fleet := self._stars[output].fleet:  # Until then, its last message stays queued.
                for message, _ in take(subscription):
                    self.add_input(output, input_from_ros(message, fleet.sample_time))
        for message, _ in take(self._diagnostics):
            for status in filter(None, map(status_from_ros, message.status)):
                self.add_status(status)

    def listen(self, least: float, most: float) -> None:
        """Update until every node has spoken, for a number of seconds between these.

        Every node reports once a second, so a shorter time could miss one that nobody expects.
        """
        started = time.monotonic()
        while (waited := time.monotonic() - started) < most:
            self.update()
            heard = all(each.values for each in self.health().values())
            if waited > least and self.consistent and heard:
                return
            time.sleep(0.05)


def whole_fleet(node: Node, namespace: str, tell: Callable[[str], None]) -> Observer:
    """Return an observer of the fleet that ``--namespace`` means, once all its models have come."""
    finder = Finder(node, namespace)
    if not (found := finder.wait(_PATIENCE)):
        raise InputError(finder.absence())
    if finder.note:
        tell(finder.note)
    observer, deadline = Observer(node, found), time.monotonic() + _PATIENCE
    while missing := observer.missing():
        if time.monotonic() > deadline:
            raise InputError(f"no whole fleet answers in {found}; start {listing(missing)} first")
        time.sleep(0.05)
        observer.update()
    return observer


def _seconds(message: Any) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec / 1e9)


class Watcher:
    """One thread calls ``update`` often, and any other may ask for the ``state``.

    It waits for the fleet that ``namespace`` means, and then stays with it.
    """

    def __init__(self, node: Node, namespace: str) -> None:
        self._node, self._finder, self._lock = node, Finder(node, namespace), threading.Lock()
        self.observer: Observer | None = None
        self._outputs: dict[str, Any] = {}
        self._histories: dict[str, History] = defaultdict(History)
        self.news = ""
        """Which fleet it shows, or why none."""

    def update(self) -> None:
        """Take what has come."""
        with self._lock:
            self.observer = self.observer or self._find()
            if self.observer is None:
                return
            self.observer.update()
            for output, star in self.observer.stars.items():
                history = self._histories[output]
                for message, _ in take(self._output(self.observer.namespace, output)):
                    history.add_output(_seconds(message), message.measured, message.predicted)
                for name, each in star.inputs.items():
                    stderr = or_nan(each.model.slope_stderr)
                    history.add_gain(name, each.stamp / 1e9, each.model.slope, stderr)

    def _find(self) -> Observer | None:
        try:
            found = self._finder.look()
        except InputError as error:
            self.news = str(error)
            return None
        self.news = self._finder.note or f"the fleet is in {found}" if found else ""
        return Observer(self._node, found) if found else None

    def _output(self, namespace: str, output: str) -> Any:
        if output not in self._outputs:
            topic = topics.within(namespace, topics.within(output, topics.OUTPUT))
            self._outputs[output] = subscribe(self._node, msg.Output, topic, best_effort(1000))
        return self._outputs[output]

    def state(self, output: str, drawn: Collection[str]) -> dict[str, Any]:
        """Return what the page shows, with charts for the ``drawn`` inputs of one output."""
        with self._lock:
            observer = self.observer
            if observer is None:
                return live_state("", None, [self.news or self._finder.absence()], [], {})
            health, result = observer.health(), observer.result() if observer.answers else None
            notices = list(filter(None, [self._finder.note]))
            if silent := [name for name, node in health.items() if node.level == "stale"]:
                notices.append(f"not heard from: {listing(silent)}; what they said is out of date")
            notices += [*observer.alarms(), *warnings_of(result)] if result else []
            if more := notices[_MOST_NOTICES:]:
                notices[_MOST_NOTICES:] = [f"{len(more)} more; `misoid status` lists them all"]
            nodes = [
                {**node.values, "name": name, "level": node.level, "message": node.message}
                for name, node in health.items()
            ]
            output = output if output in observer.stars else next(iter(observer.stars))
            state = live_state(observer.namespace, result, notices, nodes, observer.signal_health())
            return (
                state | output_state(result, output, self._histories[output], drawn)
                if result
                else state
            )

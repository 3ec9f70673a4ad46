"""Finding the fleets that run, by their topics."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import NamedTuple

from rclpy.node import Node

from ...config.schema import FLEET
from ...errors import InputError, listing

_USUAL = FLEET["namespace"].default
_SETTLED = 1.2  # Seconds for which no further fleet has turned up.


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

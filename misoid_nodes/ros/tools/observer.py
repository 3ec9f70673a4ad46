"""Gathering a running fleet's model and health from its topics."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from misoid_msgs import msg
from rclpy.node import Node

from ...release import RELEASE
from ...results.model import Model
from ..node import topics
from ..node.convert import input_from_ros, or_none, source_from_ros
from ..node.spin import subscribe, take

_LEVELS = ("ok", "warn", "error", "stale")
_STALE = 3.5  # Seconds. Nodes report every second.


@dataclass(frozen=True)
class Health:
    """One node's last diagnostics."""

    level: str
    message: str
    values: dict[str, str]


class Observer:
    """Follows the fleet in the node's namespace. Call ``update`` often."""

    def __init__(self, node: Node) -> None:
        self._node, self._prefix = node, node.get_namespace().rstrip("/") + "/"
        self._fleet = subscribe(node, msg.FleetModel, topics.MODEL, topics.LATCHED)
        self._diagnostics = subscribe(
            node, DiagnosticArray, topics.DIAGNOSTICS, topics.best_effort(500)
        )
        self._subscriptions: dict[str, Any] = {}
        self._health: dict[str, tuple[float, Health]] = {}
        self._searched = 0.0
        self.fleet: Any = None
        """The last ``FleetModel``."""
        self.inputs: dict[str, Any] = {}
        """The last ``InputModel`` of each input."""

    def update(self) -> None:
        """Take what has come."""
        if time.monotonic() - self._searched > 0.2:
            self._searched = time.monotonic()
            for topic, types in self._node.get_topic_names_and_types():
                ours = topic.startswith(self._prefix) and topic[len(self._prefix) :].count("/") == 1
                if (
                    ours
                    and "misoid_msgs/msg/InputModel" in types
                    and topic not in self._subscriptions
                ):
                    self._subscriptions[topic] = subscribe(
                        self._node, msg.InputModel, topic, topics.LATCHED
                    )
        for message, _ in take(self._fleet):
            self.fleet = message if message.sample_time > 0 else self.fleet
        for subscription in self._subscriptions.values():
            for message, _ in take(subscription):
                if len(message.coefficients):
                    self.inputs[message.name] = message
        for message, _ in take(self._diagnostics):
            for status in message.status:
                if (
                    status.name.startswith("misoid: ")
                    and status.hardware_id == self._node.get_namespace()
                ):
                    values = {each.key: each.value for each in status.values}
                    health = Health(_LEVELS[min(ord(status.level), 3)], status.message, values)
                    if (release := values.get("release", "0.1")) != RELEASE:
                        text = f"it runs misoid {release}, and this is {RELEASE}; use one release"
                        health = Health("error", text, values)
                    self._health[status.name.rsplit("/")[-1]] = (time.monotonic(), health)

    def other_fleets(self) -> list[str]:
        """Return the other namespaces in which a fleet runs."""
        return sorted(
            topic.removesuffix("/model") or "/"
            for topic, types in self._node.get_topic_names_and_types()
            if "misoid_msgs/msg/FleetModel" in types and topic != self._prefix + topics.MODEL
        )

    def health(self) -> dict[str, Health]:
        """Return each node's health, the fusion node's first."""
        silent = Health("stale", "not heard from; check that it runs, and the network", {})
        expected = [self.fleet.node, *self.fleet.nodes] if self.fleet else []
        heard = {
            name: health if time.monotonic() - when < _STALE else silent
            for name, (when, health) in self._health.items()
        }
        names = dict.fromkeys([*expected, *sorted(heard)])
        return {name: heard.get(name, silent) for name in names}

    def _by_node(self) -> dict[str, list[Any]]:
        found: dict[str, list[Any]] = {node: [] for node in self.fleet.nodes}
        for message in sorted(self.inputs.values(), key=lambda each: each.index):
            found.get(message.node, []).append(message)
        return found

    def missing(self) -> list[str]:
        """Return the nodes whose models have not all come."""
        if self.fleet is None:
            return ["fusion"]
        return [n for n, each in self._by_node().items() if not each or len(each) < each[0].carried]

    @property
    def consistent(self) -> bool:
        """Whether the whole model is there, and all of it from one refinement."""
        revisions = {each.revision for each in self.inputs.values()}
        return not self.missing() and revisions == {self.fleet.revision}

    def model(self) -> Model:
        """Return the model, as far as it has come. ``fleet`` must be known."""
        fleet, messages = self.fleet, [each for node in self._by_node().values() for each in node]
        source = source_from_ros(fleet.source)
        return Model(
            inputs={each.name: input_from_ros(each, fleet.sample_time) for each in messages},
            offset=fleet.level - sum(each.baseline for each in messages),
            sample_time=fleet.sample_time,
            method=fleet.method,
            samples=fleet.samples,
            fit={"live": or_none(fleet.fit)},
            noise=or_none(fleet.noise),
            outliers=fleet.outliers if fleet.outliers >= 0 else None,
            dropped=dict(zip(fleet.reasons, fleet.counts, strict=False)),
            warnings=tuple(filter(None, [*fleet.warnings, fleet.failure])),
            output=f"{source.get('topic')}:{source.get('field', 'data')}",
            output_source=source,
        )

"""Following a fleet for the live page."""

from __future__ import annotations

import threading
from collections.abc import Collection
from typing import Any

from misoid_msgs import msg
from rclpy.node import Node

from ...errors import listing
from ...results.verdict import conclude
from ...views.live import History, live_state
from ..node import topics
from ..node.spin import subscribe, take
from .observer import Observer


def _seconds(message: Any) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec / 1e9)


class Watcher:
    """One thread calls ``update`` often, and any other may ask for the ``state``."""

    def __init__(self, node: Node) -> None:
        self._namespace, self._observer = node.get_namespace(), Observer(node)
        self._output = subscribe(node, msg.Output, topics.OUTPUT, topics.best_effort(1000))
        self._history, self._lock = History(), threading.Lock()
        self._others: list[str] = []

    def update(self) -> None:
        """Take what has come."""
        with self._lock:
            self._observer.update()
            self._others = [] if self._observer.fleet else self._observer.other_fleets()
            for message, _ in take(self._output):
                self._history.add_output(_seconds(message), message.measured, message.predicted)
            for name, message in self._observer.inputs.items():
                self._history.add_gain(name, _seconds(message), message.gain, message.gain_stderr)

    def state(self, drawn: Collection[str]) -> dict[str, Any]:
        """Return what the page shows, with charts for the ``drawn`` inputs."""
        with self._lock:
            observer, notices = self._observer, []
            health = observer.health()
            model = conclude(observer.model()) if observer.fleet else None
            if silent := [name for name, each in health.items() if each.level == "stale"]:
                notices.append(f"not heard from: {listing(silent)}; what they said is out of date")
            if self._others:
                notices.append(f"a fleet runs in {listing(self._others)}; give that as --namespace")
            if model is not None:
                notices += filter(None, [observer.fleet.alarm, *model.warnings])
            nodes = [
                {**each.values, "name": name, "level": each.level, "message": each.message}
                for name, each in health.items()
            ]
            return live_state(self._namespace, model, notices, nodes, self._history, drawn)

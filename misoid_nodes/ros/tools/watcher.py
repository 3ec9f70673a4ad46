"""Following a fleet for the live page."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Collection
from typing import Any

from misoid_msgs import msg
from rclpy.node import Node

from ...errors import InputError, listing
from ...live import topics
from ...live.reports import or_nan
from ...views.live import History, live_state, output_state
from ...views.network.text import warnings_of
from ..node import qos
from ..node.spin import subscribe, take
from .finding import Finder
from .observer import Observer

_MOST_NOTICES = 6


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
                    stderr = or_nan(each.model.gain_stderr)
                    history.add_gain(name, each.stamp / 1e9, each.model.gain, stderr)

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
            self._outputs[output] = subscribe(self._node, msg.Output, topic, qos.best_effort(1000))
        return self._outputs[output]

    def state(self, output: str, drawn: Collection[str]) -> dict[str, Any]:
        """Return what the page shows, with charts for the ``drawn`` inputs of one output."""
        with self._lock:
            observer = self.observer
            if observer is None:
                return live_state("", None, [self.news or self._finder.absence()], [], {})
            health, result = observer.health(), observer.result() if observer.answers else None
            notices = list(filter(None, [self._finder.note]))
            if silent := [name for name, each in health.items() if each.level == "stale"]:
                notices.append(f"not heard from: {listing(silent)}; what they said is out of date")
            notices += [*observer.alarms(), *warnings_of(result)] if result else []
            if more := notices[_MOST_NOTICES:]:
                notices[_MOST_NOTICES:] = [f"{len(more)} more; `misoid status` lists them all"]
            nodes = [
                {**each.values, "name": name, "level": each.level, "message": each.message}
                for name, each in health.items()
            ]
            output = output if output in observer.stars else next(iter(observer.stars))
            state = live_state(observer.namespace, result, notices, nodes, observer.signal_health())
            return (
                state | output_state(result, output, self._histories[output], drawn)
                if result
                else state
            )

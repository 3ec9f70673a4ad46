"""Looking in the ROS graph for a way from the output back to an input."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from rclpy.node import Node

from ...config.guesses import likely_references
from ...errors import listing
from .spin import topics_of

_PLUMBING = ("/rosout", "/parameter_events", "/diagnostics", "/clock", "/tf_static", "/bond")
_MOST_NODES = 200


class Loop(NamedTuple):
    """The nodes from the output to an input, and the last one's other topics."""

    nodes: list[str]
    others: list[str]

    @property
    def advice(self) -> str:
        """What it means, and what to do."""
        fix = f", such as {listing(self.others, 3)}" if self.others else ""
        return (
            f"The output reaches it through {' and '.join(self.nodes)}, and feedback biases the "
            f"model. Set its reference to what drives that controller{fix}. If the loop is open "
            "now, name the input as its own reference."
        )


def find_loop(node: Node, output: str, source: str) -> Loop | None:
    """Return the shortest way from the topic ``output`` to a publisher of the topic ``source``."""
    ways: dict[str, list[str]] = {output: []}
    waiting = [output]
    seen: set[str] = set()
    while waiting and len(seen) < _MOST_NODES:
        topic = waiting.pop(0)
        for name, namespace in _listeners(node, topic):
            full = f"{namespace.rstrip('/')}/{name}"
            if full in seen:
                continue
            seen.add(full)
            taken, published = topics_of(node, name, namespace)
            if any(
                kind.startswith("misoid_msgs/msg/") and not kind.endswith("Samples")
                for kind in published.values()
            ):
                continue
            if source in published:
                others = [t for t in taken if t not in (*ways, source) and _carries_signals(t)]
                return Loop([*ways[topic], full], likely_references(others) or others)
            for each in filter(_carries_signals, published.keys() - ways.keys()):
                ways[each] = [*ways[topic], full]
                waiting.append(each)
    return None


def _listeners(node: Node, topic: str) -> Iterator[tuple[str, str]]:
    for each in node.get_subscriptions_info_by_topic(topic):
        # `misoid excite` watches the output only to stop, and a recorder only to record.
        if not each.node_name.startswith(("misoid_excite", "rosbag2", "_")):
            yield each.node_name, each.node_namespace


def _carries_signals(topic: str) -> bool:
    return not topic.endswith(_PLUMBING) and "/_" not in topic

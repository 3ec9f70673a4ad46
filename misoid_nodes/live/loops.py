"""Looking in the ROS graph for a way from the output back to an input."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

from ..config.guesses import likely_references
from ..errors import listing

_PLUMBING = ("/rosout", "/parameter_events", "/diagnostics", "/clock", "/tf_static", "/bond")
_MOST_NODES = 200
# `misoid excite` watches the output only to stop, and a recorder only to record.
_ONLOOKERS = ("misoid_excite", "rosbag2", "_")


class Graph(Protocol):
    """The ROS graph, as one node in a ``namespace`` sees it."""

    namespace: str

    def resolved(self, topic: str) -> str:
        """Return a topic's full name, after any remapping."""

    def subscribers(self, topic: str) -> Iterable[str]:
        """Return the full names of the nodes that take a topic."""

    def topics_of(self, node: str) -> tuple[Mapping[str, str], Mapping[str, str]]:
        """Return the types of the topics that a node takes and publishes; none if it has gone."""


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


def find_loop(graph: Graph, output: str, source: str) -> Loop | None:
    """Return the shortest way from the topic ``output`` to a publisher of the topic ``source``."""
    ways: dict[str, list[str]] = {output: []}
    waiting = [output]
    seen: set[str] = set()
    while waiting and len(seen) < _MOST_NODES:
        topic = waiting.pop(0)
        for node in graph.subscribers(topic):
            if node in seen or node.rpartition("/")[2].startswith(_ONLOOKERS):
                continue
            seen.add(node)
            taken, published = graph.topics_of(node)
            if any(
                kind.startswith("misoid_msgs/msg/") and not kind.endswith("Samples")
                for kind in published.values()
            ):
                continue
            if source in published:
                others = [t for t in taken if t not in (*ways, source) and _carries_signals(t)]
                return Loop([*ways[topic], node], likely_references(others) or others)
            for each in filter(_carries_signals, published.keys() - ways.keys()):
                ways[each] = [*ways[topic], node]
                waiting.append(each)
    return None


def _carries_signals(topic: str) -> bool:
    return not topic.endswith(_PLUMBING) and "/_" not in topic

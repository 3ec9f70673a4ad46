"""Following ``/clock``, for a node under ``use_sim_time``."""

from __future__ import annotations

import time
from collections.abc import Sequence

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock

from ....signals.clocks import TICKS, Arrivals, Ticks
from .. import qos
from ..spin import subscribe, take_serialised


class SimTime:
    """Stands in for rclpy's own subscription, which keeps only the newest tick."""

    def __init__(self, node: Node) -> None:
        own = next(each for each in node.subscriptions if each.msg_type is Clock)
        self._set_clock = own.callback
        node.destroy_subscription(own)
        self.subscription = subscribe(node, Clock, "/clock", qos.best_effort(TICKS))
        self._arrivals, self._ticks = Arrivals(), Ticks()

    def advance(self) -> None:
        """Set the node's clock to the newest tick."""
        asked = time.time_ns()
        taken = take_serialised(self.subscription)
        done = time.time_ns()
        for data, info in taken:
            tick = deserialize_message(data, Clock)
            arrival = self._arrivals.time(
                info["source_timestamp"], info["received_timestamp"], asked, done
            )
            self._ticks.add(arrival, tick.clock.sec * 1_000_000_000 + tick.clock.nanosec)
            self._set_clock(tick)

    def at(self, arrivals: Sequence[int]) -> list[int]:
        """Return the simulated times of moments that have passed; none before the first tick."""
        self.advance()
        return list(map(self._ticks.at, arrivals)) if self._ticks else []

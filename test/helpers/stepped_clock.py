"""A `/clock` that waits for the fleet, so that a slow machine only makes a test slower."""

import time

from rosgraph_msgs.msg import Clock

from misoid_nodes.ros import spin
from misoid_nodes.ros.spin import message_type, subscribe, take
from misoid_nodes.signals.fields import header_stamp

from .bag_writer import serialised
from .publishers import TICK

_LEAD = 500_000_000  # Nanoseconds by which it may be ahead of ε: the nodes' default deadline.
_CREEP = 0.1  # Real seconds after which it ticks regardless, or no dead node would be missed.
_ERROR = "misoid_msgs/msg/Error"


class SteppedClock:
    """Publishes each tick, and then what its `robots` send, each in its namespace."""

    def __init__(self, node):
        self.stamp, self.robots = 100 * 10**9 - TICK, {}
        self.is_awaited = lambda: False
        """Whether something else is still to answer the last tick."""
        self._node, self._clock = node, node.create_publisher(Clock, "/clock", 100)
        self._publishers, self._errors, self._answered = {}, {}, {}
        self._ticked = self._searched = 0.0

    def run(self, seconds, hurry):
        """Tick for so many real seconds: as fast as the fleets follow, or else slowly."""
        end = time.monotonic() + seconds
        while (now := time.monotonic()) < end:
            idle = now - self._ticked
            if idle > _CREEP or (
                self._is_followed(now) and (hurry and self._answered or idle > _CREEP / 2)
            ):
                self._ticked = now
                self.tick()
            else:
                time.sleep(0.001 if hurry else 0.01)

    def tick(self):
        self.stamp += TICK
        tick = Clock()
        tick.clock.sec, tick.clock.nanosec = divmod(self.stamp, 10**9)
        self._clock.publish(tick)
        for namespace, robot in self.robots.items():
            for topic, kind, fields, skew, _ in next(robot):
                data = serialised(kind, fields, self.stamp + round(skew * 1e9))
                self._publisher(namespace + topic, kind).publish(data)
        # A node puts a message's arrival between the ticks around it. So that is now exact.
        self._clock.publish(tick)

    def _publisher(self, topic, kind):
        if topic not in self._publishers:
            profile = spin.best_effort(100)
            self._publishers[topic] = self._node.create_publisher(
                message_type(kind), topic, profile
            )
        return self._publishers[topic]

    def _is_followed(self, now):
        if now - self._searched > 0.5:
            self._searched = now
            self._find_fleets()
        for topic, subscription in self._errors.items():
            for message, _ in take(subscription):
                self._answered[topic] = header_stamp(message)
        last = min(self._answered.values(), default=self.stamp)
        return self.stamp - last < _LEAD and not self.is_awaited()

    def _find_fleets(self):
        for topic, kinds in self._node.get_topic_names_and_types():
            if kinds == [_ERROR] and topic not in self._errors:
                profile = spin.best_effort(1)
                self._errors[topic] = subscribe(self._node, message_type(_ERROR), topic, profile)
        self._answered = {t: e for t, e in self._answered.items() if self._node.count_publishers(t)}

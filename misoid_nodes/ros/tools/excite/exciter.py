"""Publishing a test signal, and coming to the stop value however that ends."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.node import Node

from ....errors import InputError, listing
from ....estimation.arrays import Floats
from ....signals.fields import Field
from ...node import topics
from ...node.convert import set_stamp
from ...node.spin import message_type
from .commands import TRAJECTORY, filled, trajectory, with_values
from .listener import Listener, eventually, read
from .pace import Pace
from .plan import Plan

_DISCOVERY = 2.0  # Seconds in which any other publisher has shown itself.
_STOPS = 5  # A best-effort subscriber may miss some.
_CHECK_INTERVAL = 0.25
_NAMELESS = "another node"


class Exciter:
    """Checks all that can be checked, and publishes nothing until ``run``."""

    def __init__(self, node: Node, plan: Plan) -> None:
        self._node, self._plan, self._fields = node, plan, list(map(Field, plan.fields))
        started, self._pace = time.monotonic(), Pace(node, plan.excitation.rate)
        listening = plan.timeout, self._pace.now
        self._through = Listener(node, plan.through, *listening) if plan.through else None
        self._watched = [(each, Listener(node, each.topic, *listening)) for each in plan.watches]
        self.type = plan.type or self._found_type()
        self._limiter, self._period = replace(plan.limiter), 1 / plan.excitation.rate
        self._resting = self._resting_message()
        amplitudes = plan.excitation.amplitudes
        for values in (plan.rest - amplitudes, plan.rest + amplitudes, plan.stop):
            self._message(self._resting, np.clip(values, plan.limiter.least, plan.limiter.most))
        self.has_stopped = False
        """Whether the stop value has been sent."""
        while time.monotonic() - started < _DISCOVERY:
            time.sleep(0.05)
        eventually(lambda: plan.shared or _NAMELESS not in self._other_publishers())
        self._publisher: Any = None
        self._due = 0
        """The tick of the next message."""
        self._check_alone()
        self._check_watches()

    def _resting_message(self) -> Any:
        plan, kind = self._plan, message_type(self.type)
        if self._through and message_type(self._through.type) is not kind:
            raise InputError(f"{plan.through} is a {self._through.type}, not a {self.type}")
        if kind.__name__ != TRAJECTORY.rpartition("/")[2]:
            if plan.joints:
                raise InputError(f"--joints: {plan.topic} is a {self.type}, so use --fields")
            return filled(self.type, plan.others)
        if plan.joints:
            return trajectory(plan.joints, self._period)
        if not self._through:
            raise InputError(f"{plan.topic} takes a trajectory, so name its joints with --joints")
        return filled(self.type, plan.others)

    def _found_type(self) -> str:
        topic = self._plan.topic
        if self._through is not None:
            return self._through.type
        found = eventually(lambda: dict(self._node.get_topic_names_and_types()).get(topic))
        if not found or len(found) > 1:
            raise InputError(
                f"cannot tell the type of {topic}; start its subscriber, or give --type"
            )
        return str(found[0])

    def _other_publishers(self) -> list[str]:
        publishers = self._node.get_publishers_info_by_topic(self._plan.topic)
        # The name of a publisher's node can come seconds after the publisher itself.
        names = [each.node_name.replace("_NODE_NAME_UNKNOWN_", _NAMELESS) for each in publishers]
        return [name for name in names if name != self._node.get_name()]

    def _check_alone(self) -> None:
        others = self._other_publishers()
        if others and not self._plan.shared:
            raise InputError(
                f"{listing(others)} publishes {self._plan.topic} too, so the robot would get both; "
                "stop it, move it to another topic and use --add-to, or give --shared"
            )

    def _check_watches(self) -> None:
        for watch, listener in self._watched:
            for message in listener.messages() or [listener.last]:
                value = read(Field(watch.field), message, watch.topic)
                if not watch.least <= value <= watch.most:
                    raise InputError(
                        f"stopped, since {watch.topic}:{watch.field} is {value:.4g}, outside "
                        f"{watch.least:g} to {watch.most:g}"
                    )

    def _message(self, base: Any, values: Floats) -> Any:
        plan = self._plan
        exact = np.append(plan.rest, plan.stop)
        message = with_values(base, self._fields, values, self._limiter, exact)
        if hasattr(message, "header") and not plan.joints:
            set_stamp(message, self._node.get_clock().now().nanoseconds)
        return message

    def run(self, signalled: Callable[[], bool], satisfied: Callable[[], bool]) -> None:
        """Publish until the signal ends, or until either of these."""
        plan, pace, kind = self._plan, self._pace, message_type(self.type)
        self._publisher = self._node.create_publisher(kind, plan.topic, topics.reliable(10))
        if not eventually(lambda: signalled() or self._publisher.get_subscription_count()):
            raise InputError(f"nothing subscribes to {plan.topic}; start the robot first")

        def cut_short() -> bool:
            pace.check()
            return signalled()

        self._due = started = pace.next_tick()
        checked = time.monotonic()
        try:
            while (tick := self._due - started) < plan.excitation.ticks:
                if signalled() or satisfied():
                    return
                self._check_watches()
                if time.monotonic() - checked > _CHECK_INTERVAL:
                    checked = time.monotonic()
                    self._check_alone()
                base, centre = self._base()
                self._publish(base, centre + plan.excitation.at(tick))
                pace.wait(self._due, cut_short)
        finally:
            self._come_to_stop()

    def _base(self) -> tuple[Any, Floats]:
        if self._through is None:
            return self._resting, self._plan.rest
        self._through.messages()
        topic, last = self._through.topic, self._through.last
        centre = np.array([read(field, last, topic) for field in self._fields])
        if not np.isfinite(centre).all():
            raise InputError(f"stopped, since {topic} holds a value that is not a number")
        return last, centre

    def _publish(self, base: Any, wanted: Floats) -> None:
        """Publish, and set when the next is due. After a stall, ticks are skipped, not made up."""
        self._due = max(self._due + 1, self._pace.next_tick())
        self._publisher.publish(self._message(base, self._limiter.toward(wanted, self._period)))

    def _come_to_stop(self) -> None:
        stop, repeats = self._plan.stop, _STOPS
        while repeats:
            self._pace.wait(self._due, self._pace.stands_still)
            self._publish(self._resting, stop)
            repeats -= bool((self._limiter.value == stop).all())
        self.has_stopped = True
        time.sleep(0.2)  # For DDS to repeat what was lost.

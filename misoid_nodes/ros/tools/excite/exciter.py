"""Publishing a test signal, and coming to rest however that ends."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from rclpy.node import Node

from ....errors import InputError, listing
from ....estimation.arrays import Floats
from ....signals.excitation import Limiter
from ....signals.fields import Field
from ...node import topics
from ...node.convert import set_stamp
from ...node.spin import message_type
from .listener import Listener, eventually, read

_DISCOVERY = 2.0  # Seconds in which any other publisher has shown itself.
_RESTS = 5  # A best-effort subscriber may miss some.
_CHECK_INTERVAL = 0.25
_NAMELESS = "another node"


class Watch(NamedTuple):
    """A signal, and the bounds that it must stay within."""

    topic: str
    field: str
    least: float
    most: float


@dataclass(frozen=True)
class Plan:
    """All that ``misoid excite`` was told. The arrays have an entry for each field."""

    topic: str
    type: str
    fields: Sequence[str]
    others: Any
    """Values of the message's other fields, as nested dictionaries."""
    rate: float
    offsets: Floats
    """What is added to the rest, or to the topic that is passed through; (ticks, fields)."""
    limiter: Limiter
    """It starts at rest."""
    through: str
    watches: Sequence[Watch]
    timeout: float
    shared: bool


def _fill(message: Any, values: Any, where: str = "--message") -> None:
    if not isinstance(values, dict):
        raise InputError(f"{where}: expected fields and values, such as {{name: [left]}}")
    for name, value in values.items():
        try:
            old = getattr(message, name)
            if hasattr(old, "get_fields_and_field_types"):
                _fill(old, value, f"{where}: {name}")
            elif (
                "double" in (kind := message.get_fields_and_field_types()[name]) or "float" in kind
            ):
                setattr(message, name, np.asarray(value, float).tolist())
            else:
                setattr(message, name, value)
        except (AttributeError, AssertionError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{where}: cannot set {name} ({error})") from None


class Exciter:
    """Checks all that can be checked, and publishes nothing until ``run``."""

    def __init__(self, node: Node, plan: Plan) -> None:
        self._node, self._plan, self._fields = node, plan, list(map(Field, plan.fields))
        started = time.monotonic()
        self._through = Listener(node, plan.through, plan.timeout) if plan.through else None
        self._watched = [(each, Listener(node, each.topic, plan.timeout)) for each in plan.watches]
        self.type = plan.type or self._found_type()
        if self._through and message_type(self._through.type) is not message_type(self.type):
            raise InputError(f"{plan.through} is a {self._through.type}, not a {self.type}")
        self._resting = message_type(self.type)()
        _fill(self._resting, plan.others)
        self._limiter, self._rest = replace(plan.limiter), plan.limiter.value
        for values in (
            self._rest + plan.offsets.min(axis=0),
            self._rest + plan.offsets.max(axis=0),
        ):
            self._message(self._resting, np.clip(values, plan.limiter.least, plan.limiter.most))
        while time.monotonic() - started < _DISCOVERY:
            time.sleep(0.05)
        eventually(lambda: plan.shared or _NAMELESS not in self._other_publishers())
        self._publisher: Any = None
        self._due = 0.0
        self._check_alone()
        self._check_watches()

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
        message, limiter = copy.deepcopy(base), self._limiter
        for field, value, least, most in zip(
            self._fields, values, limiter.least, limiter.most, strict=True
        ):
            field.write(message, value)
            # A whole number is rounded, and so is a float32 when it is sent.
            (written,) = field.find(message) or [value]
            if not least <= written <= most:
                field.write(message, written - np.sign(written - value))
            elif (
                not least <= (single := np.float32(written)).item() <= most
                and value not in self._rest
            ):
                inward = np.float32(np.sign(written - single.item()) * np.inf)
                field.write(message, float(np.nextafter(single, inward)))
        if hasattr(message, "header"):
            set_stamp(message, self._node.get_clock().now().nanoseconds)
        return message

    def run(self, done: Callable[[], bool]) -> bool:
        """Publish until the signal ends or ``done``; return whether it was the second."""
        plan = self._plan
        kind = message_type(self.type)
        self._publisher = self._node.create_publisher(kind, plan.topic, topics.reliable(10))
        if not eventually(lambda: done() or self._publisher.get_subscription_count()):
            raise InputError(f"nothing subscribes to {plan.topic}; start the robot first")
        self._due = checked = started = time.monotonic()
        try:
            while (tick := round((self._due - started) * plan.rate)) < len(plan.offsets):
                if done():
                    return True
                self._check_watches()
                if time.monotonic() - checked > _CHECK_INTERVAL:
                    checked = time.monotonic()
                    self._check_alone()
                base, centre = self._base()
                self._publish(base, centre + plan.offsets[tick])
            return False
        finally:
            self._come_to_rest()

    def _base(self) -> tuple[Any, Floats]:
        if self._through is None:
            return self._resting, self._rest
        self._through.messages()
        topic, last = self._through.topic, self._through.last
        centre = np.array([read(field, last, topic) for field in self._fields])
        if not np.isfinite(centre).all():
            raise InputError(f"stopped, since {topic} holds a value that is not a number")
        return last, centre

    def _publish(self, base: Any, wanted: Floats) -> None:
        """Publish and wait for the next tick. After a stall, ticks are skipped and not made up."""
        period = 1 / self._plan.rate
        self._publisher.publish(self._message(base, self._limiter.toward(wanted, period)))
        self._due = max(self._due + period, time.monotonic())
        time.sleep(max(self._due - time.monotonic(), 0))

    def _come_to_rest(self) -> None:
        while (self._limiter.value != self._rest).any():
            self._publish(self._resting, self._rest)
        for _ in range(_RESTS):
            self._publish(self._resting, self._rest)
        time.sleep(0.2)  # For DDS to repeat what was lost.

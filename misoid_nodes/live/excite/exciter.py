"""Publishing a test signal, and coming to the stop value however that ends."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.node import Node

from ....config.quantities import POSITION
from ....errors import InputError, listing
from ....estimation.arrays import Floats
from ....live.topics import DISCOVERY
from ....signals.fields import Field
from ...node.spin import message_type
from ..controllers import has_parameters
from .commands import as_yaml, with_values
from .guard import Guard
from .listener import Listener, eventually, read
from .pace import Pace
from .plan import ENDING_AT_ZERO, Options, levels
from .sender import Sender
from .target import OF_CONTROLLERS, find_target

_RIVALS = 2.0  # Seconds in which another publisher has mostly shown itself. A later one stops it.
_CHECK_INTERVAL = 0.25
_NAMELESS = "another node"


class Exciter:
    """Checks all that can be checked, and publishes nothing until ``run``."""

    def __init__(self, node: Node, options: Options) -> None:
        self._node, self._options, self._fields = node, options, list(map(Field, options.fields))
        started, self._pace = time.monotonic(), Pace(node, options.excitation.rate)
        listening = options.timeout, self._pace.now
        self._through = Listener(node, options.through, *listening) if options.through else None
        self._watched = [(each, Listener(node, each.topic, *listening)) for each in options.watches]
        kind = options.type or self._found_type()
        if self._through and message_type(self._through.type) is not message_type(kind):
            raise InputError(f"{options.through} is a {self._through.type}, not a {kind}")
        while time.monotonic() - started < _RIVALS:
            time.sleep(0.05)
        if kind.endswith(OF_CONTROLLERS):
            has_parameters(node, options.topic.rpartition("/")[0], started + DISCOVERY)
        eventually(lambda: options.shared or _NAMELESS not in self._other_publishers())
        self._check_alone()
        self.target = find_target(node, options, kind, self._passed())
        moved = [self.target.entries[path] for path in self.target.moved]
        quantities = [each.quantity for each in moved]
        given = (
            replace(options, rest=self._within_bounds(self._centre())) if self._through else options
        )
        self.levels = levels(given, quantities, np.array([each.present for each in moved]))
        self._limiter = options.limiter(self.levels.start)
        self._stays = np.isin(quantities, POSITION) & np.isnan(options.stop) & bool(self._through)
        """The positions that end where they were last passed on."""
        self.goes_on = options.names(np.isin(quantities, ENDING_AT_ZERO) & (self.levels.stop != 0))
        """The speeds and efforts that were told not to end at 0."""
        self._last, self._stop = self._ending(self.target.message), self.levels.stop
        for side in (-1, 1):  # Raises if the type cannot hold these.
            ends = self._within_bounds(self.levels.rest + side * options.excitation.amplitudes)
            with_values(self._last, self._fields, ends, self._limiter, self._stop)
        self.has_stopped = False
        """Whether the stop value has been sent."""
        self._check_watches()

    @property
    def last_message(self) -> str:
        """The whole of it, as YAML."""
        return as_yaml(with_values(self._last, self._fields, self._stop, self._limiter, self._stop))

    def _found_type(self) -> str:
        topic = self._options.topic
        if self._through is not None:
            return self._through.type
        found = eventually(lambda: dict(self._node.get_topic_names_and_types()).get(topic))
        if not found or len(found) > 1:
            raise InputError(
                f"cannot tell the type of {topic}; start its subscriber, or give --type"
            )
        return str(found[0])

    def _other_publishers(self) -> list[str]:
        publishers = self._node.get_publishers_info_by_topic(self._options.topic)
        # The name of a publisher's node can come seconds after the publisher itself.
        names = [each.node_name.replace("_NODE_NAME_UNKNOWN_", _NAMELESS) for each in publishers]
        return [name for name in names if name != self._node.get_name()]

    def _check_alone(self) -> None:
        others = self._other_publishers()
        if others and not self._options.shared:
            raise InputError(
                f"{listing(others)} publishes {self._options.topic} too, so the robot would get "
                "both; stop it, move it to another topic and use --add-to, or give --shared"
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

    def _check_unmoved(self) -> None:
        """The question whether to start may have been open for long."""
        now = find_target(self._node, self._options, self.target.type, self._passed()).entries
        if now.keys() != self.target.entries.keys():
            raise InputError("not started, since the controller has changed; try again")
        for path, entry in self.target.entries.items():
            moved = abs(now[path].present - entry.present)
            if entry.quantity == POSITION and moved > self._options.excitation.amplitudes.min():
                raise InputError(f"not started, since {entry.joint or path} has moved; try again")

    def _within_bounds(self, values: Floats) -> Floats:
        return np.clip(values, self._options.least, self._options.most)

    def _passed(self) -> Any:
        """Return the newest message of the topic that is passed through, if there is one."""
        return self._through and (self._through.messages() or [self._through.last])[-1]

    def _centre(self) -> Floats:
        assert self._through is not None
        topic, last = self._through.topic, self._through.last
        centre = np.array([read(field, last, topic) for field in self._fields])
        if not np.isfinite(centre).all():
            raise InputError(f"stopped, since {topic} holds a value that is not a number")
        return centre

    def _ending(self, message: Any) -> Any:
        """Return a message with the last values of all that is not moved."""
        message = copy.deepcopy(message)
        for path, entry in self.target.entries.items():
            if entry.last is not None:
                Field(path).write(message, entry.last)
        return message

    def run(
        self, guard: Guard, signalled: Callable[[], bool], satisfied: Callable[[], bool]
    ) -> None:
        """Publish until the signal ends, or until either of these."""
        options, pace, limiter = self._options, self._pace, self._limiter
        subscribers = self._node.count_subscribers(options.topic)
        guard.arm(options, self.target.type, pace.is_simulated, subscribers)
        if not self._through:
            self._check_unmoved()
        kind = message_type(self.target.type)
        sender = Sender(self._node, options.topic, kind, options.fields, limiter, pace)
        sender.announce = lambda: guard.expect(limiter.value, self._stop, self._last)
        if not eventually(lambda: signalled() or sender.connect()):
            raise InputError(f"nothing subscribes to {options.topic}; start the robot first")

        def cut_short() -> bool:
            pace.check()
            guard.check()
            return signalled()

        started, checked = sender.due, time.monotonic()
        try:
            while (tick := sender.due - started) < options.excitation.ticks:
                if signalled() or satisfied():
                    return
                self._check_watches()
                if time.monotonic() - checked > _CHECK_INTERVAL:
                    checked = time.monotonic()
                    self._check_alone()
                base, centre = self._last, self.levels.rest
                if self._through:
                    base, centre = self._passed(), self._centre()
                    self._last = self._ending(base)
                    self._stop = np.where(self._stays, self._within_bounds(centre), self._stop)
                sender.send(base, centre + options.excitation.at(tick), self._stop)
                pace.wait(sender.due, cut_short)
        finally:
            sender.come_to_stop(self._last, self._stop, guard.show_life)
            guard.dismiss()
            self.has_stopped = True

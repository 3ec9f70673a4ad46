"""Publishing a test signal, and coming to the stop value however that ends."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ...config.quantities import POSITION
from ...errors import InputError, listing
from ...estimation.arrays import Floats
from ...signals.fields import Field
from .commands import as_yaml, with_values
from .listener import Listener, read
from .pace import Pace
from .plan import ENDING_AT_ZERO, Options, Target, levels
from .sender import Sender

_CHECK_INTERVAL = 0.25  # Seconds between looks at the other publishers and at the verdicts.


class CommandTopic(Protocol):
    """Where the signal goes."""

    def rivals(self) -> list[str]:
        """Return the other nodes that publish it."""

    def target(self, passed: Any) -> Target:
        """Ask the controller and the robot. ``passed`` is the last message of ``--add-to``."""

    def connect(self, signalled: Callable[[], bool]) -> Callable[[Any], None]:
        """Return what publishes a message, once it has a subscriber or is ``signalled``."""


class Guard(Protocol):
    """Sends the last values if the excitation is killed or freezes."""

    def arm(self, options: Options, kind: str, simulated: bool) -> None:
        """Return once it is ready to publish messages of this type."""

    def expect(self, values: Floats, stop: Floats, last_message: Any) -> None:
        """Tell it what is about to be published, and how that would have to end."""

    def show_life(self) -> None:
        """Tell it that the excitation is only waiting."""

    def check(self) -> None:
        """Do that, and raise if the guard has ended."""

    def dismiss(self) -> None:
        """Tell it that the last values have gone out."""


class Exciter:
    """Checks all that can be checked, and publishes nothing until ``run``.

    ``through`` listens to the topic of ``--add-to``, and ``watched`` to those of ``--watch``.
    """

    def __init__(
        self,
        options: Options,
        topic: CommandTopic,
        pace: Pace,
        through: Listener | None,
        watched: Sequence[Listener],
    ) -> None:
        self._options, self._topic, self._pace, self._through = options, topic, pace, through
        self._fields = list(map(Field, options.fields))
        self._watched = list(zip(options.watches, watched, strict=True))
        self._check_alone()
        self.target = topic.target(self._passed())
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

    def _check_alone(self) -> None:
        others = self._topic.rivals()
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
        now = self._topic.target(self._passed()).entries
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
        guard.arm(options, self.target.type, pace.is_simulated)
        if not self._through:
            self._check_unmoved()
        sender = Sender(self._topic.connect(signalled), options.fields, limiter, pace)
        sender.announce = lambda: guard.expect(limiter.value, self._stop, self._last)

        def cut_short() -> bool:
            pace.check()
            guard.check()
            return signalled()

        started, checked = sender.due, -math.inf
        try:
            while (tick := sender.due - started) < options.excitation.ticks:
                if signalled():
                    return
                self._check_watches()
                if pace.clock.monotonic() - checked > _CHECK_INTERVAL:
                    checked = pace.clock.monotonic()
                    self._check_alone()
                    if satisfied():
                        return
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

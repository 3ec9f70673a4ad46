"""Publishing a test signal, and coming to the stop value however that ends."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ..arrays import Floats
from ..config.names import POSITION
from ..errors import InputError, listing
from ..model.checks import RELIABLE, requested_excitation
from ..model.model import InputModel
from ..signals.excitation import Excitation, Limiter
from ..signals.fields import Field
from .excitation_plan import ENDING_AT_ZERO, Options, Target, as_yaml, levels, with_values
from .overview import Overview

_LONGEST_PAUSE = 10.0  # Seconds of real time, for which a simulation may stand still.
_STANDSTILL = 0.5  # After these, the way to the last value no longer waits for it.
_POLL = 0.002
_STOPS = 5  # A best-effort subscriber may miss some.
_CHECK_INTERVAL = 0.25  # Seconds between looks at the other publishers and at the verdicts.


class Clock(Protocol):
    """The machine's time, as the module ``time`` has it."""

    def time(self) -> float: ...

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Timekeeper:
    """Seconds as a fleet counts them: those that ``simulation`` reads, or else the ``clock``'s.

    Ticks fall where the samples of a fleet with the same ``rate`` begin, so no step is smeared.
    """

    def __init__(
        self, rate: float, clock: Clock, simulation: Callable[[], float] | None = None
    ) -> None:
        self.rate, self.clock, self._simulation = rate, clock, simulation
        self._period, self.is_simulated = round(1e9 / rate), simulation is not None
        self._origin = clock.time() - clock.monotonic()
        self._last = self._read = 0.0
        self._moved = clock.monotonic()

    def now(self) -> float:
        """Return the time. It does not fall, even if a simulation starts again."""
        if self._simulation is None:
            return self._origin + self.clock.monotonic()
        self._read = self._simulation()
        if self._read > self._last:
            self._last, self._moved = self._read, self.clock.monotonic()
        return self._last

    def next_tick(self) -> int:
        """Return the first tick that is not yet past."""
        return math.ceil(self.now() * 1e9 / self._period)

    def wait(self, tick: int, cut_short: Callable[[], bool]) -> None:
        """Return at a tick, or once ``cut_short``."""
        while (left := tick * self._period / 1e9 - self.now()) > 0 and not cut_short():
            self.clock.sleep(_POLL if self._simulation else min(left, 0.05))

    def stands_still(self, seconds: float = _STANDSTILL) -> bool:
        """Return whether a simulation has not gone on for so many real seconds."""
        return self.is_simulated and self.clock.monotonic() - self._moved > seconds

    def check(self) -> None:
        """Raise if a simulation has started again, or has stood still for long."""
        if self._read < self._last:
            raise InputError("stopped, since /clock has gone back")
        if self.stands_still(_LONGEST_PAUSE):
            raise InputError(f"stopped, since /clock has stood still for {_LONGEST_PAUSE:g} s")


class Listener:
    """A topic that must keep coming, by the seconds that ``now`` gives. ``take`` empties it."""

    def __init__(
        self, topic: str, take: Callable[[], list[Any]], timeout: float, now: Callable[[], float]
    ) -> None:
        self.topic, self._take, self._timeout, self._now = topic, take, timeout, now
        self.last: Any = None
        self._heard = 0.0

    def messages(self) -> list[Any]:
        """Return those that have come since the last call."""
        messages = self._take()
        if messages:
            self.last, self._heard = messages[-1], self._now()
        elif self.last is not None and self._now() - self._heard > self._timeout:
            raise InputError(f"stopped, since {self.topic} has been silent for {self._timeout:g} s")
        return messages


def read(field: Field, message: Any, topic: str) -> float:
    """Return a field's number, or say what the message has instead."""
    values = field.find(message)
    if not values:
        raise InputError(f"{topic}: {field.complaint(message)}")
    return values[-1]


class Sender:
    """Sends some ``fields`` of a message, which start from the limiter's value."""

    def __init__(
        self,
        publish: Callable[[Any], None],
        fields: Sequence[str],
        limiter: Limiter,
        pace: Timekeeper,
    ) -> None:
        self._publish, self._limiter, self._pace = publish, limiter, pace
        self._fields = list(map(Field, fields))
        self.due = pace.next_tick()
        """The tick of the next message."""
        self.announce: Callable[[], None] = lambda: None
        """Is called when the limiter has the next values, before they are published."""

    def send(self, base: Any, wanted: Floats, stop: Floats) -> None:
        """Publish, and set when the next is due. After a stall, ticks are skipped, not made up."""
        self.due = max(self.due + 1, self._pace.next_tick())
        values = self._limiter.toward(wanted, 1 / self._pace.rate)
        self.announce()
        self._publish(with_values(base, self._fields, values, self._limiter, stop))

    def come_to_stop(self, base: Any, stop: Floats, waiting: Callable[[], object] = bool) -> None:
        """Go to the last values within the slew, and repeat them. Meanwhile, call ``waiting``."""
        repeats = _STOPS
        while repeats:
            self._pace.wait(self.due, lambda: bool(waiting()) or self._pace.stands_still())
            self.send(base, stop, stop)
            repeats -= bool((self._limiter.value == stop).all())
        self._pace.clock.sleep(0.2)  # For DDS to repeat what was lost.


class Guide:
    """Follows a fleet for a signal that is published in some ``fields`` of a topic."""

    def __init__(
        self, overview: Overview, excitation: Excitation, topic: str, fields: Sequence[str]
    ) -> None:
        self._overview, self._excitation = overview, excitation
        self._topic, self._fields = topic, fields
        self.all_good = False
        """Whether every verdict was at the last look."""

    def satisfied(self) -> bool:
        """Pass on what the verdicts ask for, and return whether the excitation may end."""
        stars = [star for star in self._overview.stars.values() if star.fleet]
        models = [link for star in stars for link in star.model().inputs.values()]
        self._excitation.follow(
            [
                requested_excitation(e for e in models if self._field(e) in (name, None))
                for name in self._fields
            ]
        )
        self.all_good = all(e.verdict in RELIABLE for e in models) and not self._overview.missing()
        current = self._overview.consistent and not any(star.lags for star in stars)
        return self.all_good and current and self._excitation.has_explored

    def _field(self, model: InputModel) -> str | None:
        """Return which field an input is. If none, any may move it, through a controller."""
        field = model.source.get("field", "data")
        return field if model.source.get("topic") == self._topic and field in self._fields else None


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
        pace: Timekeeper,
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

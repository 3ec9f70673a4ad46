"""What an excitation is to do, and that in words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ....estimation.arrays import Floats
from ....signals.excitation import Excitation, Limiter
from ....signals.mixed_steps import longest_step
from ....views.terminal import table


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
    joints: Sequence[str]
    """If the fields are the positions of a trajectory, their names."""
    others: Any
    """Values of the message's other fields, as nested dictionaries."""
    excitation: Excitation
    """What is added to the rest, or to the topic that is passed through."""
    rest: Floats
    stop: Floats
    limiter: Limiter
    """Its value is where the fields start from."""
    through: str
    watches: Sequence[Watch]
    timeout: float
    shared: bool

    @property
    def last_values(self) -> str:
        """Such as ``linear.x = 0, angular.z = 0``."""
        pairs = zip(self.joints or self.fields, self.stop, strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)

    @property
    def warning(self) -> str:
        """That it may leave the robot moving, if so. A trajectory's positions do not."""
        if self.joints or not self.stop.any():
            return ""
        return (
            f"the last value is {self.last_values}, and not 0. If that is a speed or an effort, "
            "the robot goes on moving; --stop 0 prevents that"
        )

    def lines(self, kind: str, guided: bool, simulated: bool) -> Iterator[str]:
        """Yield it in words, given the type, and whether verdicts and ``/clock`` are followed."""
        limiter, excitation = self.limiter, self.excitation
        amplitudes = ",".join(f"{each:g}" for each in excitation.amplitudes)
        added = f", adding up to {amplitudes} to {self.through}" if self.through else ""
        yield f"Plan: {excitation.kind} on {self.topic} ({kind}){added},"
        time = f"{'at most ' * guided}{excitation.duration:g} s{' of simulated time' * simulated}"
        yield f"at {excitation.rate:g} Hz for {time}."
        reach = math.inf if self.through else excitation.amplitudes  # Anything may be passed on.
        ends = [np.clip(self.rest + side * reach, limiter.least, limiter.most) for side in (-1, 1)]
        columns = self.joints or self.fields, self.rest, *ends, limiter.slew, self.stop
        rows = [["field", "rest", "least", "most", "most change per second", "last value"]]
        for name, *numbers in zip(*columns, strict=True):
            rows.append([name, *(f"{n:.4g}" if math.isfinite(n) else "no limit" for n in numbers)])
        yield table(rows)
        if excitation.kind == "mixed":
            longest = longest_step(excitation.hold, excitation.duration, guided)
            yield f"A step lasts from {excitation.hold:g} to {longest:.3g} s; leave room for that."
        for watch in self.watches:
            yield f"Stops if {watch.topic}:{watch.field} leaves {watch.least:g} to {watch.most:g}."
        yield "This is no safety device. The robot needs its own command timeout and stop button."

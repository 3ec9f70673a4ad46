"""What an input's silences stand for: the last command, or a base that has stopped by itself."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import listing
from ..recordings.load import Recording
from .trial import MOST_INPUTS, Trial

_FOREVER = 2**61
_MOST_ROWS = 20_000
_CLEARLY = 0.8  # Of the other reading's error.


class Silences(NamedTuple):
    """The inputs that fall silent, by number, and the settings that explain the output best."""

    inputs: list[int]
    settings: dict[str, Any]

    @property
    def stops(self) -> bool:
        """Whether the plant stops by itself."""
        return "after_timeout" in self.settings

    def advice(self, names: Sequence[str]) -> str:
        """Return the settings in words, given the names of all the inputs."""
        which, timeout = listing(names[index] for index in self.inputs), self.settings["timeout"]
        if not self.stops:
            return f"the output says that {which} holds until its next message; set timeout: never"
        return (
            f"the output says that {which} counts as 0 after {timeout:g} s of silence; set "
            f"timeout: {timeout:g} and after_timeout: 0 (--timeout {timeout:g} --after-timeout 0)"
        )


def reading_of_silences(recording: Recording) -> Silences | None:
    """Try both readings of the inputs that fall silent, and return the one that explains y."""
    count = len(recording.inputs)
    silent = {index: each for index, each in recording.silent.items() if index < count}
    if not silent or count > MOST_INPUTS:
        return None

    output = recording.output[:_MOST_ROWS]
    # A position is explained only as its derivative, and a slow output better as itself.
    forms = np.array([output, np.diff(output, prepend=np.nan)])

    def error(seconds: float, after: float | None = 0.0) -> float:
        hold = int(min(seconds * 1e9, _FOREVER))
        signals = dict(enumerate(recording.inputs))
        signals |= {index: resample(hold, after) for index, resample in silent.items()}
        inputs = [each[:_MOST_ROWS] for each in signals.values()]
        return float(Trial(inputs, forms).errors(range(count)).min())

    period = 1 / (recording.rate or 1.0)
    timeout = min(period * 2.0 ** np.arange(9), key=error)
    near = {float(f"{each:.2g}") for each in timeout * np.geomspace(0.5, 2, 15)}
    near |= {float(f"{each:.1g}") for each in near}
    timeout = min(near, key=error)
    held, released = error(np.inf, None), error(timeout)
    if released < _CLEARLY * held:
        return Silences(list(silent), {"timeout": timeout, "after_timeout": 0.0})
    if held < _CLEARLY * error(2 * period):
        return Silences(list(silent), {"timeout": "never"})
    return None

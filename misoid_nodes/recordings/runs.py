"""What came before each run. A recording does not say, and a slow response remembers it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..estimation.arrays import Flags, Floats
from ..models.responses import REACH, bridged


@dataclass(frozen=True)
class LeadIns:
    """Samples that are put before the runs, so that no run's past is the run before it.

    An input is taken to have had its first value, as at the start of any record, or else the level
    that the user gives. In that case the output is taken to have rested at its first reading.
    """

    starts: Sequence[int]
    """The runs' first samples, in the recording without lead-ins."""
    length: int
    """Of that recording."""
    stepped: bool = False
    """Whether some input has been given a level."""

    def of_input(self, signal: Floats, level: float | None) -> Floats:
        """Return an input with its lead-ins."""
        parts = []
        for run, (forgetting, resting) in zip(self._runs(signal), self._sizes(), strict=True):
            lead = np.full(forgetting + resting, bridged(run)[0] if level is None else level)
            if not self.stepped:  # An automatic response bridges the gap, and is wary of it.
                lead[1:] = np.nan
            parts += [lead, run]
        return np.concatenate(parts)

    def of_output(self, signal: Floats) -> Floats:
        """Return the output with its lead-ins."""
        parts = []
        for run, (forgetting, resting) in zip(self._runs(signal), self._sizes(), strict=True):
            parts += [np.full(forgetting, np.nan), np.full(resting, bridged(run)[0]), run]
        return np.concatenate(parts)

    @property
    def added(self) -> Flags:
        """Which samples are lead-ins."""
        lengths = np.diff([*self.starts, self.length])
        counts = np.column_stack([np.sum(self._sizes(), axis=1), lengths]).ravel()
        return np.repeat(np.arange(len(counts)) % 2 == 0, counts)

    def _runs(self, signal: Floats) -> list[Floats]:
        return np.split(signal, self.starts[1:])

    def _sizes(self) -> list[tuple[int, int]]:
        """Return for each run the samples to forget the last one in, and those to rest for."""
        lengths = np.minimum(np.diff([*self.starts, self.length]), REACH)
        return [(size * (run > 0), size * self.stepped) for run, size in enumerate(lengths)]

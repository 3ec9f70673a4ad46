"""A group's inputs as they were when a refinement began."""

from __future__ import annotations

import numpy as np

from ...estimation.arrays import Flags, Floats, Integers, as_index, convolved
from ...models.basis import Basis
from ...models.curve import STRAIGHT, Curve
from ...models.ranges import tallied
from ...models.responses import bridged
from ..messages import MOST_ORDER
from ..settings import DRIVEN, ROUNDING, WILD
from .inputs import Window
from .past import Past
from .references import Instruments
from .rest import Rests, activity
from .view import LONGEST


class Snapshot:
    """The centred samples behind the surveyed rows.

    Args:
        window: Where they come from.
        spans: The surveyed rows.
        basis: Under an automatic one, the input holds its value through a gap. Under plain
            taps, it is at its centre.
        weights: The latest in that basis.
        past: What is known of the inputs' ranges.
        bounded: Whether rows ever leave the window. If not, rests get no special treatment.
    """

    def __init__(
        self,
        window: Window,
        spans: Integers,
        basis: Basis,
        weights: Floats,
        past: Past,
        bounded: bool,
    ) -> None:
        positions, bridge, reach = window.locate(spans), basis.automatic, basis.lengths(weights)
        reach = np.maximum(reach, MOST_ORDER * bridge)  # A response that is yet to be found.
        self.spans, self.held = spans, positions >= 0
        # A row that is not held gets no weight, so any position in order will do for it.
        self.positions = np.maximum.accumulate(np.maximum(positions, 0), dtype=np.int32)
        self._width = window.width
        series, references = np.split(window.series, [len(reach)])
        self.references = np.array([bridged(each) for each in references])
        self.instruments: Instruments | None = None
        centres = np.array([_centre(signal) for signal in series])
        self.shift = window.origin[: len(series)] + centres
        if bounded or len(references) or any(np.isnan(signal).any() for signal in series):
            self.raw = series - centres[:, None]
            if not bridge:
                self.raw[np.isnan(self.raw)] = 0.0
        else:  # The tape is a whole recording, which may be too large to copy.
            window.centre(centres)
            self.raw = series
        self.missing = self._gaps = np.isnan(series) if bridge else np.empty((0, 0), bool)
        """Where a gap has been bridged."""
        self.start: int | None = None
        """Where the record begins, for a basis that learns how y forgets the time before."""
        if bridge and series.size:
            self.raw = np.nan_to_num(bridged(self.raw[0]))[None]
            self.start = None if past.samples[0] else int(np.argmin(self._gaps[0])) or None
        for signal, size in zip(self.raw, np.abs(self.shift), strict=True):
            if len(signal) and np.ptp(signal) <= ROUNDING * size:
                signal[:] = 0.0
        self.given = self.still = self.measured = self.steady = self.raw
        """``raw`` has the inputs' faults, and ``given`` has not. ``still`` is that without the
        jitter of rests; or, given references, only what those cause. ``measured`` and ``steady``
        are the last two through the curve."""
        self.curve = STRAIGHT
        self.rests: list[Rests] = []
        self._reach, self._past, self.bounded, self._bridge = reach, past, bounded, bridge
        far = map(_far_samples, self.raw, past.extent)
        self._far = {i: each for i, each in enumerate(far) if each.any() and self.held.any()}
        self.doubted = {i: self._rows_touching(each, reach[i]) for i, each in self._far.items()}
        """For each input that has been far outside its range, the rows that this reaches."""
        self._faulty: dict[int, Flags] = {}

    @property
    def newest(self) -> Integers:
        """Where each row's own sample lies."""
        return self.positions + (self._width - 1)

    def _rows_touching(self, samples: Flags, reach: int) -> Flags:
        before = np.append(0, np.cumsum(samples))
        return self.held & (before[self.newest + 1] > before[self.newest + 1 - reach])

    def use(self, used: Flags) -> None:
        """Find the rests, given the rows that count. Far samples that reach none are faults."""
        before = np.append(0, np.cumsum(self.aligned(used)))
        for index, far in self._far.items():
            reached = np.minimum(np.arange(len(far)) + self._reach[index], len(far))
            self._faulty[index] = far & (before[reached] == before[:-1])
        if self._bridge and self._faulty:
            # A long response reaches past the rows that are left out, so a fault becomes a gap.
            self.missing = self._gaps | [self._faulty[0]]
            self.given = self.still = bridged(np.where(self._faulty[0], np.nan, self.raw[0]))[None]
        if len(self.references):
            rows = self.newest[: len(used)][used]
            start = min(int(np.argmin(self._gaps[0])), rows[0]) if self._bridge else 0
            self.instruments = Instruments(self.given[0], self.references, rows, start)
            self.still = self.instruments.caused[None]
        elif self.bounded:
            usual = np.maximum(self._past.activity, activity(self.genuine()))
            kept = len(self.rests) and all(map(Rests.is_of, self.rests, self.given, usual))
            if not kept:
                self.rests = list(map(Rests, self.given, usual))
            self.still = np.array([each.steady() for each in self.rests])
        self.bend(self.curve)

    def bend(self, curve: Curve) -> None:
        """Have the filter see the one input through this curve."""
        self.curve = curve
        self.measured = self.bent(self.given)
        self.steady = self.measured if self.still is self.given else self.bent(self.still)

    def bent(self, series: Floats) -> Floats:
        """Return centred samples through the curve, less the same ``shift``."""
        return self.curve(series + self.shift[0]) - self.shift[0] if self.curve.bends else series

    def drives(self, response: Floats, past_power: float) -> bool:
        """Return whether the one input moves y enough, beside the variance that it has caused."""
        if np.ptp(self.steady[0]) == 0:
            return False
        effect = convolved(self.steady[0] - self.steady[0, 0], response[:, None])[self.newest]
        return bool(effect.var() >= DRIVEN * past_power)

    def genuine(self) -> Floats:
        """Return the inputs without their faulty readings, and without a curve."""
        if self._bridge or not self._faulty:
            return self.given
        series = self.given.copy()
        for index, faulty in self._faulty.items():
            series[index, faulty] = 0.0
        return series

    def tallies(self, earlier: Floats, used: Flags) -> Floats:
        """Return where the inputs have been, ``earlier`` and in those of the first rows."""
        rows = self.newest[: len(used)][used]
        each = zip(earlier, self.genuine(), self.shift, strict=True)
        return np.array([tallied(old, signal[rows] + shift) for old, signal, shift in each])

    def aligned(self, values: Floats) -> Floats:
        """Return one value for each of the first rows at that row's sample, and 0 elsewhere."""
        result = np.zeros(self.measured.shape[1], values.dtype)
        held = as_index(self.held[: len(values)])
        result[self.newest[: len(values)][held]] = values[held]
        return result

    @property
    def jittering(self) -> Flags:
        """Whether each input ends in a rest with jitter."""
        change = np.abs(self.still[:, -2:] - self.given[:, -2:]).max(axis=1)
        return change > 1e-9 * np.array([each.usual for each in self.rests] or [0.0])

    @property
    def shrinkage(self) -> Floats:
        """For each input, ``Rests.shrinkage``."""
        return np.array([each.shrinkage for each in self.rests] or [1.0] * len(self.shift))


def _far_samples(centred: Floats, extent: float) -> Flags:
    """Return which samples lie far outside an input's range; ``extent`` is that of its past."""
    size = np.abs(centred)
    usual = np.quantile(size[:: len(size) // LONGEST + 1], 0.7) if len(size) else 0.0
    return size > max(WILD * usual, 2 * extent)


def _centre(signal: Floats) -> float:
    some = signal[:: len(signal) // LONGEST + 1]
    known = some[np.isfinite(some)]
    return float(np.median(known)) if len(known) else 0.0

"""The change alarm: whether the plant has changed, and through which input.

If an input's gain changes by a ratio r, y deviates by r − 1 times that input's share of the
prediction. ``comparison`` finds the deviation of the last few seconds from what came before, and
``causes`` judges it. This module keeps the segments, and the alarm once it is raised.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, ratio
from ..identification.curve import Range, within
from ..identification.learner import Terms
from ..identification.settings import CHANGED
from .comparison import ROWS, Deviation, Segment, against_model, compare, last_two, stacked

_CLEAR = 18.0  # Squared standard errors.
_MOST_SLOPE = 3.0  # More is a small share that has been fitted to something else.
_BORNE_OUT = 0.4  # The share of a change that ε, and each of the last two segments, must show.
_SHAPE = 0.003  # The share of a deviation that errors in the shape of a filter may move.
_LOUD = 9.0  # Times the usual power: a change, even if no input accounts for it.
_SPANS = (3, 6, 12, 18)  # The newest segments to compare: few for speed, many for a small change.
_REMEMBERED = 80  # Older segments.
_SHARPENED = 60  # Segments after the alarm that may still settle which input it is.
_ASTRAY = 0.1  # The share of a deviation that its cause may always leave unexplained.
_NOTICEABLE = 1.2  # Times ε's usual power. Under that there is no change, and no need to compare.
_REVIEWED = 20  # Segments after which that power is worked out again all the same.


class Cause(NamedTuple):
    """A change in some inputs' gains by ``slope`` of themselves, fitted to a deviation."""

    inputs: list[int]
    """The one with the largest share first."""
    slope: float
    left: float
    """What it leaves of the deviation, in squared standard errors."""
    values: Floats
    """What it does to each sample."""


def is_change(found: Deviation) -> bool:
    """Return whether a deviation is more than chance, or a bend, could make."""
    return _is_loud(found) or any(_is_clear(cause, found) for cause in _causes(found))


def culprits(found: Deviation) -> list[Cause]:
    """Return the likeliest cause, and then any as good; none if an offset does clearly better."""
    # A gain seldom grows, so of two that fit alike, one that has fallen comes first.
    causes = sorted(_causes(found), key=lambda each: (each.left + 1) * (1 + 0.3 * (each.slope > 0)))
    if not causes or not _as_good(found, causes[0].left, _left_by_offset(found)):
        return []
    return [cause for cause in causes if _as_good(found, cause.left, causes[0].left)]


def unexplained(found: Deviation) -> float:
    """Return the share of a deviation that neither gains nor an offset account for."""
    least = min([_left_by_offset(found), *(each.left for each in _causes(found))])
    return float(ratio(least, _total(found)))


def _total(found: Deviation) -> float:
    return float(found.products[-1, -1])


def _left_by_offset(found: Deviation) -> float:
    return _fit(found, np.eye(len(found.suspects) + 1)[-1:])[0]


def _fit(found: Deviation, mixes: Floats) -> tuple[float, Floats]:
    """Return what some mixes of the shares and a constant leave, and the weight of each."""
    block, moments = mixes @ found.products[:-1, :-1] @ mixes.T, mixes @ found.products[:-1, -1]
    scales = ratio(1.0, np.sqrt(np.abs(block.diagonal())))
    weights = np.linalg.lstsq(block * np.outer(scales, scales), scales * moments, rcond=1e-9)[0]
    return _total(found) - float(scales * weights @ moments), scales * weights


def _as_good(found: Deviation, left: float, least: float) -> bool:
    """Return whether chance, or a filter's shape, could make the difference between two causes."""
    return left <= 1.5 * least + 4 + _SHAPE * _total(found)


def _causes(found: Deviation) -> list[Cause]:
    """Return the changes of gain that account for most of a deviation."""
    singles = [[row] for row in range(len(found.suspects))]
    # A weak wheel lowers the gains of both parts of a twist, and a flat battery those of all.
    sizes = np.linalg.norm(found.shares, axis=1)
    together = [row for row in np.argsort(-sizes).tolist() if sizes[row] > sizes.max() / 10]
    causes = [_cause(found, rows) for rows in (*singles, *[together] * (len(together) > 1))]
    # An input such as a pulse width has no effect at some value other than 0.
    least = min(_left_by_offset(found), *(cause.left for cause in causes))
    about_levels = (_cause(found, rows, with_offset=True) for rows in singles)
    causes += [each for each in about_levels if not _as_good(found, least, each.left)]
    return [
        cause
        for cause in causes
        if np.sum((found.values - cause.values) ** 2) < np.sum(found.values**2) / 2
        and abs(cause.slope) < _MOST_SLOPE
    ]


def _cause(found: Deviation, rows: list[int], with_offset: bool = False) -> Cause:
    units = np.eye(len(found.suspects) + 1)
    mixes = np.array([units[rows].sum(axis=0), *[units[-1]] * with_offset])
    left, weights = _fit(found, mixes)
    values = weights @ mixes @ np.vstack([found.shares, found.known])
    left += 2.0 * (len(rows) > 1 or with_offset)  # Akaike's price for the further freedom.
    return Cause(found.suspects[rows].tolist(), float(weights[0]), left, values)


def _is_clear(cause: Cause, found: Deviation) -> bool:
    large = not 1 - CHANGED < 1 + cause.slope < 1 / (1 - CHANGED)
    shown, expected = (last_two(cause.values * e).sum(axis=1) for e in (found.values, cause.values))
    lasts = (shown > _BORNE_OUT * expected).all()
    # A model that follows a slow drift, as `memory` has it do, has not been surprised.
    surprises = cause.values @ found.errors > _BORNE_OUT * cause.values @ cause.values
    return bool(_total(found) - cause.left > _CLEAR and large and lasts and surprises)


def _is_loud(found: Deviation) -> bool:
    parts = map(last_two, (found.known, found.values, found.errors, found.allowance))
    for known, values, errors, allowance in zip(*parts, strict=True):
        # The median keeps spikes from counting. Of normal noise it is under half the mean.
        power = min(np.mean(values[known] ** 2), 3 * np.median(values[known] ** 2))
        if power < _LOUD * allowance[known].mean() or np.mean(errors**2) < _LOUD * found.noise:
            return False
    return True


class Change(NamedTuple):
    """A raised alarm. ``input`` is empty if no input accounts for it."""

    time: float
    level: float
    """ε's standard deviation over its usual one."""
    input: str = ""
    ratio: float = math.nan
    rivals: tuple[str, ...] = ()
    """The other inputs whose gains may have changed, instead or as well."""


class Alarm:
    """Takes the samples in segments of a second or ``ROWS``, whichever is longer."""

    def __init__(self, rate: float) -> None:
        self._length = max(round(rate), ROWS)
        self.names: tuple[str, ...] = ()
        self.acknowledge()

    def acknowledge(self) -> None:
        """Lower the alarm, and learn afresh what is usual."""
        self.change: Change | None = None
        self._saved: tuple[float, Mapping[str, Range]] | None = None
        self._forget()

    def review(self) -> None:
        """Note that the model has been replaced, and the older segments may no longer count."""
        self._skipped = _REVIEWED

    def _forget(self) -> None:
        self.ready = False
        """Whether the newest segments could be compared, so that a change would show."""
        self.remembered: list[Segment] = []
        """Older segments, as unlike each other as can be."""
        self.recent: deque[Segment] = deque(maxlen=_SPANS[-1])
        self._open: list[Floats] = []
        self._waiting = self._skipped = self._sharpenings = 0
        self._noise = self._unexplained = 0.0

    @property
    def memory(self) -> list[Segment]:
        """The segments that a restart keeps. After a change, those from before it."""
        return self.remembered + ([] if self.change else list(self.recent))

    def expect(self, noise: float, ranges: Mapping[str, Range]) -> None:
        """Hold the plant to a saved model, within its ranges, where nothing else is remembered."""
        self._saved = (noise**2, ranges)

    def add(
        self, output: Floats, errors: Floats, terms: Terms, names: tuple[str, ...], time: float
    ) -> None:
        """Take complete samples' y and ε, and the terms of the named inputs."""
        if names != self.names:
            self.names = names
            self._forget()
        self._open.append(np.vstack([output, errors, terms.levels, terms.transients]))
        self._waiting += len(output)
        while self._waiting >= self._length:
            rows, rest = np.split(np.hstack(self._open), [self._length], axis=1)
            self._open, self._waiting = [rest], rest.shape[1]
            rows = rows[:, np.arange(ROWS) * self._length // ROWS]
            if np.isfinite(rows).all():
                levels, transients = np.split(rows[2:], 2)
                self._take(Segment(rows[0], rows[1], levels, transients, terms.gains), time)
            else:
                self.ready = False

    def _take(self, segment: Segment, time: float) -> None:
        if self.change is None:
            if len(self.recent) == self.recent.maxlen:
                self._remember(self.recent[0])
            self.recent.append(segment)
            self._judge(time)
        elif self._sharpenings:
            self.recent.append(segment)
            self._sharpen(self.change)

    def _remember(self, segment: Segment) -> None:
        """Make room by dropping the older of the two most alike, so that a rest displaces none."""
        self.remembered.append(segment)
        while len(self.remembered) > _REMEMBERED:
            effects = np.array([each.levels for each in self.remembered]) * segment.gains[:, None]
            places = np.hstack([effects.mean(axis=2), effects.std(axis=2)])
            places -= places.mean(axis=0)
            sizes = np.sum(places**2, axis=1)
            distances = sizes + sizes[:, None] - 2 * places @ places.T
            distances[np.tril_indices(len(places))] = np.inf
            del self.remembered[int(distances.min(axis=1).argmin())]

    def _judge(self, time: float) -> None:
        recent = list(self.recent)
        powers = [np.mean(each.errors**2) for each in recent]
        self._skipped += 1
        for span in (each for each in _SPANS if each <= len(recent)):
            quiet = np.mean(powers[-span:]) <= _NOTICEABLE * self._noise
            if quiet and self.ready and self._skipped < _REVIEWED:
                continue
            found = self._deviation([*self.remembered, *recent[:-span]], recent[-span:])
            self.ready = found is not None or (self.ready and span > _SPANS[0])
            if found is None:
                continue
            self._noise, self._skipped = found.noise * found.unit**2, 0
            if is_change(found):
                level = math.sqrt(max(np.mean(powers[-2:]), np.mean(powers[-span:])) / self._noise)
                self.change, self._unexplained = self._named(Change(time, level), found), 1.0
                # The change began somewhere in the span, so only its later half is surely after.
                self.remembered += recent[:-span]
                self.recent = deque(recent[-(span // 2) :], _SPANS[-1])
                self._sharpenings = _SHARPENED
                self._sharpen(self.change)
                return

    def _deviation(self, old: list[Segment], new: list[Segment]) -> Deviation | None:
        newer = stacked(new)
        found = (
            compare(stacked(old), newer, old[-1].gains, self.change is not None) if old else None
        )
        if found is not None or self._saved is None:
            return found
        noise, ranges = self._saved
        known = np.ones(newer.output.shape, bool)
        for name, levels in zip(self.names, newer.levels.swapaxes(0, 1), strict=True):
            known &= within(ranges[name], levels) if ranges.get(name) else True
        return against_model(newer, known.ravel(), noise)

    def _sharpen(self, change: Change) -> None:
        """Name the input anew, unless the model has distorted the levels to fit the change."""
        self._sharpenings -= 1
        # A slow plant shows its new gain only by degrees, which another input may happen to fit.
        # So the later half is tried by itself too, and counts if it leaves under half the share.
        recent = list(self.recent)
        tried = (self._deviation(self.remembered, e) for e in (recent, recent[len(recent) // 2 :]))
        found = min(filter(None, tried), key=lambda e: unexplained(e) / len(e.values), default=None)
        if found is None or (left := unexplained(found)) >= max(self._unexplained, _ASTRAY):
            return
        self.change = change = self._named(change, found)
        self._unexplained = min(left, self._unexplained)
        if not change.rivals and _SHARPENED - self._sharpenings >= _SPANS[1]:
            self._sharpenings = 0

    def _named(self, change: Change, found: Deviation) -> Change:
        causes = culprits(found)
        if not causes:
            return Change(change.time, change.level)
        first, *rivals = dict.fromkeys(self.names[i] for cause in causes for i in cause.inputs)
        return Change(change.time, change.level, first, 1 + causes[0].slope, tuple(rivals))

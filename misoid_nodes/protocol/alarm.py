"""The change alarm: whether the plant has left its model, and through which input.

If an input's gain changes by a ratio r, ε gains r − 1 times that input's share of the prediction.
So ε is regressed on each share over the last few seconds. What counts as much is learned: it is
what was usual when the plant was driven at least as hard. A robot that sets off after a long rest
is therefore compared with its last drive, and not with its rest.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..estimation.arrays import Floats, ratio

_SPAN = 3  # Stretches that are regressed at once.
_REFINED_FOR = 4  # Stretches after the alarm that still sharpen what it says.
_KNOWN, _REMEMBERED = 8, 120  # Stretches at one level of drive: the fewest and the most.
_LOUD = 9.0  # Times ε's usual power: an alarm, even if no input accounts for it.
_TELLING = 10.0  # Times what a share has been explaining by chance.
_LEARNING = 4.0  # Times a later look's power.
_LEAST_CHANGE = 0.2
_AT_REST = -2000  # The level of a prediction that does not move.


class Change(NamedTuple):
    """A raised alarm. ``input`` is empty if no input accounts for it."""

    time: float
    level: float
    """ε's standard deviation over its usual one."""
    input: str = ""
    ratio: float = math.nan


class _Look(NamedTuple):
    """Some stretches, summed up. Powers are per sample."""

    drive: int
    """The octave of the prediction's variance."""
    power: float
    explained: float
    """The power of ε that the likeliest input's share accounts for."""
    row: int
    slope: float


def _look(stretches: Sequence[Floats]) -> _Look:
    errors, *rows = np.concatenate(stretches, axis=1)
    shares = np.array(rows) - np.array(rows)[:, :1]  # So that a constant is exactly 0.
    shares -= shares.mean(axis=1, keepdims=True)
    along, variances = shares @ errors / len(errors), shares.var(axis=1)
    slopes = ratio(along, variances)
    # No gain changes by a factor of thousands: such a slope is a small share fitted to noise.
    explained = slopes * along * (np.abs(slopes) < 20)
    row, total = int(explained.argmax()), float(variances.sum())
    drive = math.floor(math.log2(total)) if total > 0 else _AT_REST
    return _Look(drive, float(np.mean(errors**2)), float(explained[row]), row, float(slopes[row]))


def _upper_quintile(looks: list[tuple[float, float]]) -> Floats:
    """Return the 0.8 quantile of each column. NumPy's takes several times as long on so few."""
    ordered = np.sort(looks, axis=0)
    whole, part = divmod(0.8 * (len(looks) - 1), 1)
    below, above = ordered[int(whole)], ordered[int(whole) + 1]
    return below + part * (above - below)


class Alarm:
    """Takes ε in stretches of a second or 20 samples, whichever is longer."""

    def __init__(self, rate: float) -> None:
        self._stretch = max(round(rate), 20)
        self._names: tuple[str, ...] = ()
        self._expected = math.nan
        self.acknowledge()

    def acknowledge(self) -> None:
        """Lower the alarm, and learn afresh what is usual."""
        self.change: Change | None = None
        self._usual: dict[int, deque[tuple[float, float]]] = {}
        self._expected = math.nan
        self._interrupt()

    def _interrupt(self) -> None:
        self._open: list[Floats] = []
        self._waiting = 0
        self._recent: deque[Floats] = deque(maxlen=_SPAN)
        self._pending: deque[_Look] = deque()
        self._since: list[Floats] = []

    def expect(self, noise: float) -> None:
        """Take ``noise`` as usual until more is known, as a saved model gives it."""
        self._expected = noise**2

    @property
    def history(self) -> Floats:
        """A row for each remembered look: its drive, its power, and what was explained."""
        rows = [(drive, *each) for drive, looks in self._usual.items() for each in looks]
        return np.array(rows, float).reshape(-1, 3)

    @history.setter
    def history(self, rows: Floats) -> None:
        for drive, power, explained in rows.tolist():
            self._looks_at(int(drive)).append((power, explained))

    def add(self, errors: Floats, shares: Floats, names: tuple[str, ...], time: float) -> None:
        """Take complete samples' ε, and a row of ``shares`` for each of the named inputs."""
        if names != self._names:
            self._names = names
            self._interrupt()
        self._open.append(np.vstack([errors, shares]))
        self._waiting += len(errors)
        if self._waiting >= self._stretch:
            self._recent.append(np.concatenate(self._open, axis=1))
            self._open, self._waiting = [], 0
            if self.change is not None:
                self._sharpen(self.change)
            elif len(self._recent) == _SPAN:
                self._judge(time)

    def _judge(self, time: float) -> None:
        look = _look(self._recent)
        power, chance = self._usual_at(look.drive)
        # The smaller of the last two, so that one spike is no alarm.
        current = min(float(np.mean(each[0] ** 2)) for each in list(self._recent)[-2:])
        telling = look.explained > max(_TELLING * chance, power) and abs(look.slope) > _LEAST_CHANGE
        if current > _LOUD * power or (telling and current > 1.2 * power):
            self._since = list(self._recent)[-2:]
            self.change = self._named(Change(time, math.sqrt(current / max(power, 1e-300))))
            return
        # A look becomes usual only once it can no longer be the start of a change.
        self._pending.append(look)
        if len(self._pending) > _SPAN:
            self._remember(self._pending.popleft())

    def _looks_at(self, drive: int) -> deque[tuple[float, float]]:
        return self._usual.setdefault(drive, deque(maxlen=_REMEMBERED))

    def _remember(self, look: _Look) -> None:
        looks = self._looks_at(look.drive)
        # The first looks at a new level may be of a model that was still learning it.
        while 0 < len(looks) < _KNOWN and looks[0][0] > _LEARNING * look.power:
            looks.popleft()
        looks.append((look.power, look.explained))

    def _usual_at(self, drive: int) -> tuple[float, float]:
        """Return ε's usual power, and what a share explains by chance; NaN if never so driven."""
        usual: list[Floats] = []
        looks: list[tuple[float, float]] = []
        for level in sorted(each for each in self._usual if each >= drive - 1):
            looks += self._usual[level]
            if len(looks) >= _KNOWN and level >= drive:
                usual.append(_upper_quintile(looks))
                looks = []
        if len(looks) >= _KNOWN:
            usual.append(_upper_quintile(looks))
        if not usual:
            return self._expected, self._expected / 2
        # What the model gets wrong when driven hard lingers when the plant slows down.
        return float(np.max(usual, axis=0)[0]), float(usual[0][1])

    def _sharpen(self, change: Change) -> None:
        if 0 < len(self._since) < 2 + _REFINED_FOR:
            self._since.append(self._recent[-1])
            self.change = self._named(change)

    def _named(self, change: Change) -> Change:
        """Name the likeliest input, if it accounts for much of what ε has grown by."""
        look = _look(self._since)
        if look.explained < 0.4 * look.power * (1 - 1 / change.level**2):
            return change
        # The model soon absorbs the change, so the first figure for an input is the truest.
        if change.input == self._names[look.row]:
            return change
        return change._replace(input=self._names[look.row], ratio=1 + look.slope)

"""Watching the prediction error: its usual level, and the running fit."""

from __future__ import annotations

from collections import deque

import numpy as np

from ...estimation.arrays import Flags, Floats

_HISTORY = 300
_FIT_STRETCHES = 30
_WILD_SHARE = 0.1  # Of a stretch. More large errors than this are the model's, and are scored.


class Monitor:
    """Sums up ε in stretches of a second or 20 samples, whichever is longer."""

    def __init__(self, rate: float) -> None:
        self._stretch = max(round(rate), 20)
        self._open: list[Floats] = []
        self._waiting = 0
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=_FIT_STRETCHES)
        self.history: deque[float] = deque(maxlen=_HISTORY)

    def expect(self, noise: float) -> None:
        """Take ``noise`` as the usual level, as a saved model gives it."""
        self.history.extend([noise**2] * _FIT_STRETCHES)

    def add(self, errors: Floats, output: Floats, suspects: Flags) -> None:
        """Take the errors of complete samples, and which of them are far past the noise."""
        if len(errors):
            self._open.append(np.array([errors, output, suspects]))
            self._waiting += len(errors)
        if self._waiting >= self._stretch:
            errors, output, far = np.concatenate(self._open, axis=1)
            self._open, self._waiting = [], 0
            self.history.append(float(errors @ errors / len(errors)))
            if far.mean() <= _WILD_SHARE:
                errors, output = errors[far == 0], output[far == 0]
            power = float(errors @ errors / len(errors))
            self._recent.append((power, float(output.mean()), float(output.var())))

    @property
    def usual(self) -> float:
        """The usual standard deviation of ε; NaN at first."""
        if len(self.history) < 5:
            return np.nan
        return float(np.sqrt(sorted(self.history)[len(self.history) * 3 // 4]))

    @property
    def recent(self) -> float:
        """The size of ε in the quieter of the last two stretches, so not a spike's."""
        powers = [power for power, _, _ in self._recent][-2:]
        return float(np.sqrt(min(powers, default=np.nan)))

    @property
    def fit(self) -> float:
        """The fit, in percent, of the recent predictions; NaN if unknown.

        Only the newer half of a short history counts, since the first errors precede any learning.
        """
        if len(self._recent) < 2:
            return np.nan
        skipped = max(len(self._recent) - max(len(self.history) // 2, 1), 0)
        power, mean, variance = np.array(self._recent)[skipped:].T
        total = variance.mean() + mean.var()
        return float(100 * (1 - np.sqrt(power.mean() / total))) if total > 0 else np.nan

"""Module B within a fleet: from the output and the predictions to errors and weights."""

from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, lower_triangle
from ..estimation.recursion import fuse
from ..identification.curve import Range
from ..identification.integrators import (
    Integration,
    OverHorizon,
    Smoothing,
    derivative,
    first_integration,
)
from ..identification.learner import Terms
from ..identification.settings import OUTLYING, Rules
from ..monitoring.alarm import Alarm
from ..signals.sampling import Buffer
from .messages import Prediction

_HISTORY = 300
_FIT_STRETCHES = 30
_OUTLIER_SHARE = 0.1  # Of a segment. More large errors than this are the model's, and are scored.
_LONGEST_BURST = 10.0  # Seconds. A sensor that is wild for longer raises the alarm.
_SMOOTHED = 3  # Samples. A derivative's quickest noise would hide a change from the alarm.
_START_UP = 10.0  # Seconds for which even `on_missing: continue` waits for the whole fleet.


class Monitor:
    """Sums up ε in segments of a second or 20 samples, whichever is longer."""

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
            if far.mean() <= _OUTLIER_SHARE:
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
        """The size of ε in the quieter of the last two segments, so not a spike's."""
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


class Outcome(NamedTuple):
    """Per sample of a round: ε, the weight αε, and whether the reading looks like an outlier."""

    errors: Floats
    weights: Floats
    suspects: Flags
    shown: Floats
    """ε in units of y. With integrators, it is that of a prediction over the horizon."""


class Combiner:
    """Forms ε. Under ``method: auto`` it also learns the output's level, and screens readings."""

    def __init__(self, nodes: int, rules: Rules) -> None:
        self._nodes, self._rules = nodes, rules
        self._first_asked: float | None = None
        self._begun, self._reading = False, np.nan
        self._names: dict[str, tuple[str, ...]] = {}
        self.reset()

    def reset(self) -> None:
        """Forget all that was learned."""
        self.integration = first_integration(self._rules)
        self._start_afresh()
        self.samples = 0

    def take(self, integration: Integration) -> None:
        """Go on with a refinement's. What was usual for another derivative of y is forgotten."""
        if integration.integrators != self.integration.integrators:
            self._start_afresh()
        self.integration = integration

    def _start_afresh(self) -> None:
        self.monitor, self._moves = Monitor(self._rules.rate), Monitor(self._rules.rate)
        self._over_horizon, self._smoothed = OverHorizon(), Smoothing()
        self.alarm = Alarm(self._rules.rate)
        self.newest = (np.nan, np.nan)
        """The last sample's y, and its prediction."""
        self.level = 0.0
        """y, or its derivative, when every input is at its operating point."""
        self.level_samples = 0.0
        self.noise = np.nan
        self._least, self._most, self._burst = np.inf, -np.inf, 0

    @property
    def output_range(self) -> float:
        """From the least y since the start to the most, but for suspected outliers."""
        return max(self._most - self._least, 0.0)

    @property
    def fit(self) -> float:
        """That of the recent predictions, in percent; NaN if unknown."""
        return (self._moves if self.integration.integrators else self.monitor).fit

    def read(self, buffer: Buffer, start: int, count: int) -> Floats:
        """Return what the filters predict: some samples of y, or of its derivative."""
        order = self.integration.integrators
        readings = buffer.read(start - order, count + order)[0]
        self._reading = float(readings[-1]) if count else np.nan
        return derivative(readings, order, self._rules.rate)[order:]

    def seed(self, offset: float, noise: float, ranges: Mapping[str, Range]) -> None:
        """Start from a saved model. ``ranges`` has its inputs', by name."""
        self.level, self.level_samples = offset, 100.0
        if noise > 0:
            self.noise = noise
            self.monitor.expect(noise)
            self.alarm.expect(noise, ranges)

    def judge(
        self, output: Floats, predictions: Collection[Prediction], now: float
    ) -> tuple[Flags, Flags]:
        """Return which samples are complete, and which may be learned from."""
        known = np.isfinite(output)
        complete = known & (len(predictions) == self._nodes)
        for prediction in predictions:
            complete &= prediction.whole
        if self._rules.on_missing == "skip" or not predictions:
            return complete, complete
        if self._first_asked is None:
            self._first_asked = now
        if self._begun or (now - self._first_asked > _START_UP and not self._rules.recording):
            return complete, known
        return complete, known & np.maximum.accumulate(complete)

    def combine(
        self,
        output: Floats,
        predictions: Collection[Prediction],
        learn: Flags,
        complete: Flags,
        skips_update: bool = False,
    ) -> Outcome:
        """Fuse a round, and learn from the ``learn`` samples, unless it ``skips_update``."""
        count, auto, learning = len(output), self._rules.method == "auto", bool(learn.any())
        if self._rules.result_only:
            self.samples += int(np.count_nonzero(learn))
            self._begun |= learning
            unknown = np.full(count, np.nan)
            return Outcome(unknown, np.zeros(count), np.zeros(count, bool), unknown)
        if auto and learning and not self.level_samples:
            self.level, self.level_samples = float(output[learn][0]), 1.0
        misfit, level = output - self.level, self.level
        packed = np.zeros(0 if skips_update else count * (count + 1) // 2)
        for prediction in predictions:
            misfit -= prediction.values - prediction.baseline
            if len(prediction.coupling) and not skips_update:
                packed += prediction.coupling
        errors, weights, suspects = misfit, np.zeros(count), np.zeros(count, bool)
        if learning and not skips_update:
            coupling = np.zeros((count, count))
            coupling[lower_triangle(count)] = packed
            if auto:
                errors, weights, suspects = self._fuse_with_level(misfit, coupling, learn)
            else:
                errors, weights = fuse(misfit, coupling, self._rules.sigma, learn)
        self.samples += int(np.count_nonzero(learn))
        self._begun |= learning
        if len(sound := output[complete & ~suspects]):
            self._least, self._most = min(self._least, sound.min()), max(self._most, sound.max())
        if not self._rules.recording:
            self.monitor.add(errors[complete], output[complete], suspects[complete])
            self._watch(output, errors, predictions, complete & ~self._in_a_burst(output, suspects))
        whole = len(predictions) == self._nodes and all(each.whole[-1] for each in predictions)
        predicted = level + sum(each.values[-1] - each.baseline for each in predictions)
        predicted = output[-1] - errors[-1] if complete[-1] else predicted if whole else np.nan
        self.newest, shown = (float(output[-1]), float(predicted)), errors
        if self.integration.integrators:
            both = np.where(complete, [errors, output], np.nan)
            shown, moved = self._over_horizon(both, self.integration, self._rules.rate)
            self._moves.add(shown[complete], moved[complete], suspects[complete])
            self.newest = (self._reading, self._reading - float(shown[-1]))
        return Outcome(errors, weights, suspects, shown)

    def _in_a_burst(self, output: Floats, suspects: Flags) -> Flags:
        """Return the readings that lie far outside y's range, unless that has gone on for long."""
        far = suspects & (np.maximum(self._least - output, output - self._most) > self.output_range)
        self._burst = self._burst + len(far) if far[-1] else 0
        return far & (self._burst < _LONGEST_BURST * self._rules.rate)

    def _watch(
        self, output: Floats, errors: Floats, predictions: Collection[Prediction], complete: Flags
    ) -> None:
        """Show the alarm the complete samples, once every node has said which inputs it has."""
        self._names |= {each.node: each.names for each in predictions if each.names}
        named = all(
            len(self._names.get(each.node, ())) == len(each.gains) > 0 for each in predictions
        )
        if not named or not complete.any():
            return
        names = tuple(name for prediction in predictions for name in self._names[prediction.node])
        shares, levels, gains, baselines, bends = map(
            np.concatenate, zip(*(prediction.terms for prediction in predictions), strict=True)
        )
        rows = np.vstack([output, errors, shares, levels, bends])[:, complete]
        if order := self.integration.integrators:
            rows = self._smoothed(rows, Integration(order, _SMOOTHED))
        shares, levels, bends = np.split(rows[2:], 3)
        time = (next(iter(predictions)).start + len(output)) / self._rules.rate
        terms = Terms(shares, levels, gains, baselines, bends)
        self.alarm.add(rows[0], rows[1], terms, names, time)

    def _fuse_with_level(
        self, misfit: Floats, coupling: Floats, learn: Flags
    ) -> tuple[Floats, Floats, Flags]:
        """The level is one more module, whose input is 1. Σ is in units of σ², so σ is 1 here."""
        suspects = learn & (
            np.abs(misfit) > OUTLYING * self.noise * np.sqrt(1 + coupling.diagonal())
        )
        trusted = learn & ~suspects
        gains = trusted / (self.level_samples + np.cumsum(trusted) - trusted)
        errors, weights = fuse(misfit, coupling + gains, 1.0, trusted)
        self.level += float(gains @ weights)
        self.level_samples += np.count_nonzero(trusted)
        return errors, weights, suspects

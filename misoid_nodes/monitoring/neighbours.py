"""What the residuals and the alarms of several outputs say together.

If their whitened residuals correlate, they share a disturbance. And if one output's reading is off
by d, a link G from it passes on what the plant never felt, so the other's residual becomes −G d.
A real change in the first leaves the other's residual as it was.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, convolved, ratio
from ..errors import listing
from ..identification.regressors import whitener_for
from ..identification.responses import correlation_time
from ..identification.settings import LONGEST, SIGNIFICANT
from ..signals.sampling import Buffer

FAILED, SOUND = "failed", "sound"

_SHARED = 0.1  # A correlation. Noisy sensors and errors in the links give less.
_FEWEST = 100
_KEPT = 4096  # Samples of ε.
_LATEST = 512  # The least of them that a witness's noise is taken from.
_CLEAR = 3.0  # Standard errors.


class Sharing(NamedTuple):
    """How alike two outputs' disturbances are."""

    correlation: float
    """Of their whitened residuals, without its sign."""
    threshold: float
    """The most that chance, or a sound network, gives."""


def whitened(residual: Floats) -> Floats:
    """Return what is new in each sample of a residual, with NaN in and just after its gaps."""
    known = residual[np.isfinite(residual)]
    if len(known) < _FEWEST or not np.ptp(known):
        return np.full(len(residual), np.nan)
    whitener = whitener_for(known[-LONGEST:])
    scaled = np.append(np.full(len(whitener) - 1, np.nan), (residual - known.mean()) / known.std())
    return np.convolve(scaled, whitener, "valid")


def sharing(first: Floats, second: Floats) -> Sharing | None:
    """Compare two ``whitened`` residuals; None if they have too few samples in common."""
    pair = np.array([first, second])
    pair = pair[:, np.isfinite(pair).all(axis=0)]
    if pair.shape[1] < _FEWEST:
        return None
    pair -= pair.mean(axis=1, keepdims=True)
    products = ratio(pair[0] * pair[1], np.linalg.norm(pair, axis=1).prod())
    # This error holds for any distribution, so one spike that both have had counts for little.
    chance = SIGNIFICANT * np.linalg.norm(products)
    return Sharing(abs(float(products.sum())), max(float(chance), _SHARED))


class ErrorHistory:
    """The recent ε of a live output."""

    def __init__(self) -> None:
        self._buffer = Buffer(1, _KEPT)
        self._generation = self._count = 0

    @property
    def end(self) -> int:
        """The grid index up to which it is known."""
        return self._buffer.end

    def add(self, start: int, errors: Floats, complete: Flags, generation: int) -> None:
        """Take a round's. A reset, which raises the ``generation``, starts it afresh."""
        if len(errors) != len(complete) or not 0 <= start < 2**62:
            return
        if generation != self._generation:
            self._generation = generation
            self.flush()
        if start >= self.end:
            self._buffer.write(0, start, np.where(complete, errors, np.nan))
            self._count += int(np.count_nonzero(complete))

    def flush(self) -> None:
        """Forget all of it."""
        self._count = 0
        self._buffer.flush()

    def read(self, start: int, end: int) -> Floats:
        """Return ε, with NaN where it is not known."""
        return self._buffer.read(start, max(end - start, 0))[0]

    def beside(self, other: ErrorHistory) -> Sharing | None:
        """Compare the later half of two. The first errors are those of the models."""
        end = min(self.end, other.end)
        start = end - min(self._count // 2, other._count // 2, _KEPT)
        return sharing(whitened(self.read(start, end)), whitened(other.read(start, end)))


def sensor_verdict(
    own: ErrorHistory, driven: Iterable[tuple[Floats, ErrorHistory]], since: int
) -> str:
    """Return ``FAILED`` or ``SOUND`` for an output that deviates; nothing if that cannot be told.

    Args:
        own: Its ε.
        driven: The impulse response of each link from it, with the ε of that link's output.
        since: The grid index at which the deviation may have begun.
    """
    evidence = precision = 0.0
    for response, theirs in driven:
        end = min(own.end, theirs.end)
        if end <= since:
            continue
        start = min(since, end - _LATEST)
        passed_on = -convolved(np.nan_to_num(own.read(since, end)), response[:, None])[:, 0]
        expected, shown = np.append(np.zeros(since - start), passed_on), theirs.read(start, end)
        known = np.isfinite(shown)
        expected, shown = expected[known], shown[known]
        # What neither verdict explains. The noise before the change would not do: it may be that
        # of a model that is gone, and it misses a fault that the witness has itself.
        noise = min(shown, shown - expected, key=lambda each: each @ each)
        if len(noise) < _FEWEST or not np.ptp(noise):
            continue
        variance = np.mean(noise**2) * correlation_time(noise)
        whole = expected @ expected
        evidence += np.clip(expected @ shown, 0, whole) / variance  # More than all is no evidence.
        precision += whole / variance
    share = float(ratio(evidence, precision))  # Of −G d: 1 for a failed sensor, and else 0.
    if max(share, 1 - share) * np.sqrt(precision) < _CLEAR:
        return ""
    return FAILED if share > 0.5 else SOUND


class AlarmState(NamedTuple):
    """One output's, raised or not."""

    text: str
    """Empty unless it is raised."""
    blamed: tuple[str, ...]
    """The sources whose gains may have changed, the likeliest first."""
    sensor: str
    ready: bool
    sources: tuple[str, ...]


def across_outputs(alarms: Mapping[str, AlarmState]) -> list[str]:
    """Return the alarms to act on. One that a failed sensor has caused further on is left out."""
    failed = {name for name, alarm in alarms.items() if alarm.text and alarm.sensor == FAILED}
    raised = {
        name: alarm
        for name, alarm in alarms.items()
        if alarm.text and (name in failed or not failed.intersection(alarm.sources))
    }
    return [*_conclusions(raised, alarms), *(each.text for each in raised.values())]


def _conclusions(
    raised: Mapping[str, AlarmState], alarms: Mapping[str, AlarmState]
) -> Iterator[str]:
    by_source: dict[str, list[str]] = {}
    for name, each in raised.items():
        for source in each.blamed[:1]:
            by_source.setdefault(source, []).append(name)
    for source, names in by_source.items():
        if len(names) > 1:
            yield f"{source} acts otherwise on each of {listing(names)}, so look at {source} itself"
    quiet = {name: alarm for name, alarm in alarms.items() if alarm.ready and not alarm.text}
    for name, each in raised.items():
        alike = not each.blamed or len(each.blamed) == len(each.sources) > 1
        witnesses = [n for n, other in quiet.items() if set(other.sources) & set(each.sources)]
        cleared = set(each.sources) <= {e for other in witnesses for e in quiet[other].sources}
        if alike and witnesses and cleared and not each.sensor:
            yield (
                f"all that drives {name} acts on {listing(witnesses)} as before, so look at the "
                f"sensor of {name}, or for something that disturbs it alone"
            )

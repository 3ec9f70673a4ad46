"""Signs that a signal is not what it seems. Recordings and live topics get the same words."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers

_RECENT = 8  # Messages within which a publisher speaks again.
_SEGMENT = 256
_DITHER = 0.02  # Of a signal's spread: smaller jumps are a parked robot's, and harmless.
_LEAST_LEAD = 0.01  # Seconds.
_LASTING = 8  # Looks at a live topic, which come once a second.

INTERLEAVED = (
    "its messages jump back and forth between two values, as from two publishers that disagree; "
    "give each its own topic, and name the one that the plant follows"
)
OWN_PAST = (
    "it is made from the output's own readings, so the fit is no simulation from the inputs, and "
    "the gains are not the plant's; leave it out, and use taps: auto for a slow response"
)
SENSED = (
    "made from what the output's own sensor measured, so the fit is no simulation from the "
    "commands alone, and looks better than one would"
)


class Doubt(NamedTuple):
    """Why a model may be wrong, and the fix."""

    text: str
    input: int | None = None
    """The input that it is about; None for all of them."""
    if_instant: bool = False
    """Whether it is about a response that is cut off, which a good one with a dead time is not."""


def failed_sensor(output: str) -> str:
    """Return what is said of an output whose reading has changed, though the plant has not."""
    return (
        f"the sensor of {output} has failed, since the outputs that it drives have not felt the "
        "change; any alarm of theirs follows from that. Mend the sensor, and call reset"
    )


def interleaved(stamps: Integers, values: Floats) -> bool:
    """Return whether messages alternate between two streams, for much of some segment."""
    starts = range(0, max(len(values) - _SEGMENT // 2, 1), _SEGMENT)
    known = values[np.isfinite(values)]
    least = _DITHER * known.std() if len(known) else 0.0
    segments = (slice(start, start + _SEGMENT) for start in starts)
    found = sum(_alternates(stamps[each], values[each], least) for each in segments)
    return found >= max(len(starts) / 20, 1)


def _alternates(stamps: Integers, values: Floats, least: float) -> bool:
    if len(values) < 3 * _RECENT or not np.isfinite(values).all():
        return False
    levels, counts = np.unique(values, return_counts=True)
    newest = values[_RECENT:]
    distances = np.array([np.abs(newest - values[_RECENT - k : -k]) for k in range(1, _RECENT + 1)])
    jumps = distances[0] > max(0.5 * values.std(), least)
    # A stream that resumes goes on from about where it was.
    returns = jumps & (distances[1:].min(axis=0) < 0.05 * distances[0])
    if len(levels) < 3 or jumps.mean() < 0.1 or returns.sum() < 0.7 * jumps.sum():
        return False
    if min(counts[0], counts[-1]) > len(values) / _RECENT and not _visits_limit(values):
        return False
    if len(levels) > _RECENT:  # Else it may be an encoder's dither, or a test signal.
        return bool(np.median(distances[0, jumps]) > 3.5 * np.diff(levels).min())
    # With few values, the giveaway is one of them on a schedule, amid others that last.
    for level in levels[counts > len(values) / _RECENT]:
        idle = values == level
        gaps = np.diff(stamps[idle])
        if np.mean(np.diff(values[~idle]) == 0) > 0.7 and np.quantile(gaps, 0.9) < 1.6 * np.median(
            gaps
        ):
            return bool(np.mean(np.diff(idle.astype(int)) != 0) > 0.2)
    return False


def _visits_limit(values: Floats) -> bool:
    """Return whether the least or the most value only ever comes singly.

    The slower of two publishers never speaks twice in a row. A controller stays at its limits.
    """
    limits = (values == values.min(), values == values.max())
    return any(np.sum(at[1:] & at[:-1]) < 0.1 * np.sum(at) for at in limits)


def wrap_period(values: Floats) -> float:
    """Return a turn in the values' units, if they look like an angle that wraps; else 0."""
    values = values[np.isfinite(values)][:200_000]
    if len(values) < 2 * _RECENT:
        return 0.0
    least, most = values.min(), values.max()
    for period in (math.tau, 360.0):
        slack = 1e-3 * period
        inside = max(-least, most) <= period / 2 + slack or -slack <= least < most <= period + slack
        if inside and most - least > 0.9 * period and len(np.unique(values)) > 2 * _RECENT:
            jumps = np.abs(np.diff(values)) / period
            if np.sum(jumps > 0.75) > 2 * np.sum(np.abs(jumps - 0.5) < 0.15):
                return period
    return 0.0


def wrapping(values: Floats) -> str:
    """Return what to do, if the values look like an angle that wraps."""
    if not (period := wrap_period(values)):
        return ""
    setting = " with period: 360" if period == 360 else ""
    return (
        f"it jumps by {period:.4g}, as an angle that wraps does; set transform: "
        f"[unwrap]{setting}, and add derivative for its rate"
    )


def bursts(interval: float, period: float) -> str:
    """Return what to do, if bursts this many seconds apart hide when the samples were taken."""
    if interval <= 1.5 * period:
        return ""
    return (
        f"its messages come in bursts every {interval:.2g} s, with no stamps to space them by; "
        f"stamp them at the source, or lower the rate to {1 / interval:.2g} Hz"
    )


class Lead:
    """Follows a live ``lead``, which two nodes measure at different moments.

    Under load, messages are late for a while, and that also shows as a lead. A clock's stays.
    """

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_LASTING)

    def lasting(self, lead: float) -> float:
        """Take the newest lead, NaN if there is none, and return the least of late."""
        if math.isnan(lead):
            return 0.0
        self._recent.append(lead)
        return min(self._recent)


def mixed_clocks(lead: float, period: float) -> str:
    """Return what to do, if the output's times lie ``lead`` s further back than an input's."""
    if lead <= max(period / 2, _LEAST_LEAD):
        return ""
    return (
        f"the output's stamps lie {lead:.2g} s further behind its arrival than this input's, and "
        "the response may be cut off; if the clocks differ set clock: receive, and if the sensor "
        "is that slow set the output's clock: header"
    )

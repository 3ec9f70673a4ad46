"""The flat parts of an input's curve, which a controller steps over or stops at."""

from __future__ import annotations

import numpy as np

from ...estimation.arrays import Z95
from ...models.curve import Curve


def dead_band(curve: Curve) -> tuple[float, float] | None:
    """Return the ends of a dead band about 0, each at the inner end of its 95% interval.

    Stepping too far makes a relay of the controller, which then chatters.
    """
    segment = int(np.searchsorted(curve.knees, 0.0))
    if curve.slopes[segment] or curve(0.0):
        return None
    room = 0.0 if curve.knee_stderr is None else Z95 * curve.knee_stderr
    # A throttle's dead band has only one end.
    low, high = np.append(0.0, curve.knees + room), np.append(curve.knees - room, 0.0)
    return min(float(low[segment]), 0.0), max(float(high[segment]), 0.0)


def limits(curve: Curve) -> tuple[float | None, float | None]:
    """Return the inputs below and above which the curve is flat, other than about 0.

    Each is at the outer end of its 95% interval, since a clamp short of it would cost setpoints.
    """
    room = 0 * curve.knees if curve.knee_stderr is None else Z95 * curve.knee_stderr
    low = float(curve.knees[0] - room[0]) if not curve.slopes[0] and curve.knees[0] < 0 else None
    high = (
        float(curve.knees[-1] + room[-1]) if not curve.slopes[-1] and curve.knees[-1] > 0 else None
    )
    return low, high

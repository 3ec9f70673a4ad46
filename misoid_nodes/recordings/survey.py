"""What a recording holds, for ``misoid inspect``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..config.sources import Signal
from ..signals.sampler import usual_interval
from .load import message_rate
from .series import Contents, Series


@dataclass(frozen=True)
class Found:
    """One numeric signal. ``gaps`` counts its NaN and its silences of over 3 usual intervals."""

    signal: Signal
    messages: int
    rate: float | None
    gaps: int
    skew: float | None
    least: float | None
    most: float | None


def survey(contents: Contents) -> list[Found]:
    """Return the figures of every signal."""
    source = contents.source
    return [
        _describe(signal, series, source.rate or message_rate(series) if source.timed else None)
        for signal, series in zip(contents.signals, source.series, strict=True)
    ]


def _describe(signal: Signal, series: Series, rate: float | None) -> Found:
    known = series.values[np.isfinite(series.values)]
    interval = usual_interval(series.stamps)
    silences = int(np.count_nonzero(np.diff(series.stamps) > 3 * interval)) if interval else 0
    least, most = (float(known.min()), float(known.max())) if len(known) else (None, None)
    gaps = silences + len(series.values) - len(known)
    return Found(signal, len(series.values), rate, gaps, series.clock.skew, least, most)

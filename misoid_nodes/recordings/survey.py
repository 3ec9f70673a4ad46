"""What a recording holds, for ``misoid inspect``."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..config.fleet import Signal
from ..errors import InputError
from ..signals.sampler import usual_interval
from .bags.read import bag_signals, is_bag, read_bag
from .load import message_rate
from .series import Progress, Series
from .tables.table import Table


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


def survey(path: Path, time: str, progress: Progress) -> list[Found]:
    """Return every numeric signal of a table or a bag."""
    table = None if is_bag(path) else Table(path, time=time)
    signals = [Signal(n, column=n) for n in table.numeric_columns()] if table else bag_signals(path)
    if not signals:
        raise InputError(f"{path}: found no numeric signals")
    source = table.read(signals, progress) if table else read_bag(path, signals, progress)
    return [
        _describe(signal, series, source.rate or message_rate(series) if source.timed else None)
        for signal, series in zip(signals, source.series, strict=True)
    ]


def _describe(signal: Signal, series: Series, rate: float | None) -> Found:
    known = series.values[np.isfinite(series.values)]
    interval = usual_interval(series.stamps)
    silences = int(np.count_nonzero(np.diff(series.stamps) > 3 * interval)) if interval else 0
    least, most = (float(known.min()), float(known.max())) if len(known) else (None, None)
    gaps = silences + len(series.values) - len(known)
    return Found(signal, len(series.values), rate, gaps, series.skew, least, most)

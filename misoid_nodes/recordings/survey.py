"""What a recording holds, for ``misoid inspect``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..config.fleet import Signal
from ..errors import InputError
from ..signals.sampler import usual_interval
from .load import message_rate
from .logs import read_contents
from .series import Hints, Progress, Series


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


class Survey(NamedTuple):
    """``unread`` has the topics that offer no signal, with the reason."""

    found: list[Found]
    unread: dict[str, str]
    warnings: list[str]


def survey(paths: Sequence[Path], hints: Hints, progress: Progress) -> Survey:
    """Return every numeric signal of some recordings, and account for the other topics."""
    contents = read_contents(paths, hints, progress)
    source = contents.source
    if not contents.signals and not contents.unread:
        raise InputError(f"{paths[0]}: found no numeric signals")
    found = [
        _describe(signal, series, source.rate or message_rate(series) if source.timed else None)
        for signal, series in zip(contents.signals, source.series, strict=True)
    ]
    return Survey(found, contents.unread, list(dict.fromkeys([*source.warnings, *source.doubts])))


def _describe(signal: Signal, series: Series, rate: float | None) -> Found:
    known = series.values[np.isfinite(series.values)]
    interval = usual_interval(series.stamps)
    silences = int(np.count_nonzero(np.diff(series.stamps) > 3 * interval)) if interval else 0
    least, most = (float(known.min()), float(known.max())) if len(known) else (None, None)
    gaps = silences + len(series.values) - len(known)
    return Found(signal, len(series.values), rate, gaps, series.clock.skew, least, most)

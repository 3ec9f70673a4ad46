"""Opening a recording of any format, and taking signals from several at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..config.fleet import Signal
from ..errors import InputError, listing
from .bags.files import is_bag
from .bags.read import Bag
from .series import Hints, Log, Progress, Series, Source
from .tables.binary import open_sheet
from .tables.table import Table, wanted_names
from .ulog import FlightLog


def open_log(path: Path, signals: Sequence[Signal], hints: Hints) -> Log:
    """Return a recording, by the kind that its name gives."""
    if is_bag(path):
        return Bag(path, hints)
    if path.suffix.lower() in (".ulg", ".ulog"):
        return FlightLog(path)
    return Table(path, open_sheet(path, wanted_names(signals)), signals, hints)


def read_signals(
    paths: Sequence[Path], signals: Sequence[Signal], hints: Hints, progress: Progress
) -> Source:
    """Return each signal from the files that have it. Several files must share one clock."""
    logs = [open_log(path, signals, hints) for path in paths]
    if len(logs) == 1:
        return logs[0].read(signals, progress)
    parts: list[list[tuple[Path, Series]]] = [[] for _ in signals]
    whole, rates = Source([]), set()
    for path, log in zip(paths, logs, strict=True):
        own = [index for index, signal in enumerate(signals) if log.has(signal)]
        if not own:
            whole.warnings.append(f"{path} has none of the signals")
            continue
        source = log.read([signals[index] for index in own], progress)
        if not source.timed:
            raise InputError(f"{path} has no time column, so it cannot be lined up with the others")
        for index, series in zip(own, source.series, strict=True):
            parts[index].append((path, replace(series, stamps=series.stamps + source.origin)))
        whole.warnings += source.warnings
        whole.doubts += source.doubts
        rates.add(source.rate)
    whole.series = [_joined(*each) for each in zip(signals, parts, strict=True)]
    whole.rate = rates.pop() if len(rates) == 1 else None
    return whole


def _joined(signal: Signal, parts: list[tuple[Path, Series]]) -> Series:
    if not parts:
        raise InputError(f"no file has {signal.source!r}; `misoid inspect` lists their signals")
    parts = sorted(parts, key=lambda part: part[1].stamps[0])
    if any(later.stamps[0] <= before.stamps[-1] for (_, before), (_, later) in pairwise(parts)):
        raise InputError(
            f"{signal.source!r} is in {listing(str(path) for path, _ in parts)} for the same time; "
            "rename it in one, or fit each run by itself"
        )
    stamps, values = zip(*((each.stamps, each.values) for _, each in parts), strict=True)
    return replace(parts[0][1], stamps=np.concatenate(stamps), values=np.concatenate(values))

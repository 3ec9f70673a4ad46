"""Opening a recording of any format, PX4's ULog among them, and taking signals from several."""

import io
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from itertools import combinations, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..config.sources import Signal, parse_source
from ..errors import InputError, listing, suggestion
from ..signals.sampling import usual_interval
from .bag_files import is_bag
from .bags import Bag
from .series import (
    BREAK,
    DATE,
    JOIN,
    Contents,
    Hints,
    Log,
    Progress,
    Series,
    Source,
    dated,
    merged,
    optional_library,
    reason,
)
from .sheets import open_sheets
from .table import Table, Tables, wanted_names

_HEADER = 16


class FlightLog:
    """A ULog on disk. A message's second instance is the topic ``/name_1``."""

    def __init__(self, path: Path) -> None:
        pyulog, self._path = optional_library("pyulog", "ULog files"), path
        try:
            content = path.read_bytes()
            with redirect_stdout(io.StringIO()):
                log = pyulog.ULog(io.BytesIO(content))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or reason(error)}") from None
        except Exception as error:  # A damaged file can make the library raise anything.
            raise InputError(f"{path}: not a ULog file, or damaged ({reason(error)})") from None
        self._topics = {
            f"/{each.name}_{each.multi_id}" if each.multi_id else f"/{each.name}": each.data
            for each in log.data_list
        }
        damaged = log.file_corruption or not _ends_whole(content)
        self._warnings = (
            [f"{path.name} is cut off or damaged; the whole messages are used"] if damaged else []
        )

    def has(self, signal: Signal) -> bool:
        return signal.topic in self._topics

    def read(self, signals: Sequence[Signal], progress: Progress) -> Source:
        return Source([self._series(signal) for signal in signals], warnings=list(self._warnings))

    def contents(self, progress: Progress) -> Contents:
        signals = [
            Signal(f"{topic}:{field}", topic, field)
            for topic, fields in sorted(self._topics.items())
            for field in fields
            if not field.startswith("timestamp") and "topic" in parse_source(f"{topic}:{field}")
        ]
        return Contents(signals, self.read(signals, progress))

    def _series(self, signal: Signal) -> Series:
        name = signal.topic or signal.column
        if name not in self._topics:
            damage = "".join(f" ({text})" for text in self._warnings)
            raise InputError(
                f"{self._path}: no topic {name!r}; {suggestion(name, self._topics)}{damage}"
            )
        fields = self._topics[name]
        if signal.field not in fields:
            advice = suggestion(signal.field, fields)
            raise InputError(f"{self._path}: {name} has no field {signal.field!r}; {advice}")
        order = np.argsort(fields["timestamp"], kind="stable")
        stamps = fields["timestamp"][order].astype(np.int64) * 1000
        return Series(stamps, fields[signal.field][order].astype(float))


def _ends_whole(content: bytes) -> bool:
    """Each message is its size in two bytes, its kind in one, and then that size."""
    place = _HEADER
    while place + 3 <= len(content):
        place += 3 + content[place] + 256 * content[place + 1]
    return place == len(content)


def open_log(path: Path, signals: Sequence[Signal], hints: Hints) -> Log:
    """Return a recording, by the kind that its name gives."""
    if is_bag(path):
        return Bag(path, hints)
    if path.suffix.lower() in (".ulg", ".ulog"):
        return FlightLog(path)
    tables = [Table(path, e, signals, hints) for e in open_sheets(path, wanted_names(signals))]
    return Tables(path, tables) if tables[1:] else tables[0]


def read_signals(
    paths: Sequence[Path], signals: Sequence[Signal], hints: Hints, progress: Progress
) -> Source:
    """Return each signal from the files that have it."""
    if len(paths) == 1:
        return open_log(paths[0], signals, hints).read(signals, progress)
    files, unused = [], []
    for path, tag in zip(paths, _tags(paths), strict=True):
        local = [replace(s, column=s.column.removeprefix(f"{tag}:")) for s in signals]
        log = open_log(path, local, hints)
        if own := [index for index, signal in enumerate(local) if log.has(signal)]:
            source = log.read([local[index] for index in own], progress)
            files.append(_File(path, tag, [signals[index] for index in own], source))
        else:
            unused.append(f"{path} has none of the signals")
    whole = _together(files, signals)
    whole.warnings += unused
    return whole


def read_contents(paths: Sequence[Path], hints: Hints, progress: Progress) -> Contents:
    """Return all the signals of some files. Two that share a name get their files' names too."""
    found = [open_log(path, (), hints).contents(progress) for path in paths]
    if len(found) == 1:
        return found[0]
    files = [
        _File(path, tag, each.signals, each.source)
        for path, tag, each in zip(paths, _tags(paths), found, strict=True)
        if each.signals
    ]
    if not _are_runs(files):
        every = {signal for file in files for signal in file.signals}
        shared = {each for each in every if each.column and _overlap(_parts(files, each))}
        for file in files:
            for index, signal in enumerate(file.signals):
                if signal in shared:
                    name = f"{file.tag}:{signal.column}"
                    file.signals[index] = Signal(name, column=name)
    signals = list(dict.fromkeys(signal for file in files for signal in file.signals))
    unread = {topic: why for each in found for topic, why in each.unread.items()}
    return Contents(signals, _together(files, signals), unread)


class _File(NamedTuple):
    path: Path
    tag: str
    signals: list[Signal]
    source: Source


def _tags(paths: Sequence[Path]) -> list[str]:
    """Return the names by which a column says which file it is in."""
    stems = [path.stem for path in paths]
    return stems if len(set(stems)) == len(stems) else [p.resolve().parent.name for p in paths]


def _parts(files: Sequence[_File], signal: Signal) -> list[Series]:
    return [
        dated(file.source.series[file.signals.index(signal)], file.source)
        for file in files
        if signal in file.signals
    ]


def _overlap(parts: Sequence[Series]) -> bool:
    spans = sorted((part.stamps[0], part.stamps[-1]) for part in parts if len(part.stamps))
    return any(start <= end for (_, end), (start, _) in pairwise(spans))


def _are_runs(files: Sequence[_File]) -> bool:
    """Return whether each file is an experiment of its own, on a clock that started with it."""
    if len(files) < 2 or len(files[0].signals) < 2:
        return False
    if any(set(file.signals) != set(files[0].signals) for file in files):
        return False
    parts = _parts(files, files[0].signals[-1])
    copies = any(np.array_equal(a.values, b.values) for a, b in combinations(parts, 2))
    return _overlap(parts) and not copies and all(p.stamps[0] < DATE * 1e9 for p in parts)


def _together(files: Sequence[_File], signals: Sequence[Signal]) -> Source:
    """Return the signals of files that share one clock, or that are runs."""
    whole = merged([file.source for file in files])
    if _are_runs(files) and len({file.source.timed for file in files}) == 1:
        whole.warnings.append(
            f"the files' times overlap, so they are read as {len(files)} runs, one by one"
        )
        whole.runs = True
        _line_up([file.source for file in files])
    elif untimed := [file.path for file in files if not file.source.timed]:
        raise InputError(
            f"{untimed[0]} has no time column, so it cannot be lined up with the others"
        )
    for signal in signals:
        parts = sorted(_parts(files, signal), key=lambda part: part.stamps[:1].tolist())
        if not parts:
            raise InputError(f"no file has {signal.source!r}; `misoid inspect` lists their signals")
        if _overlap(parts):
            owners = [file for file in files if signal in file.signals]
            fix = f"choose one, as in '{owners[0].tag}:{signal.column}'"
            raise InputError(
                f"{signal.source!r} is in {listing(str(file.path) for file in owners)} for the "
                f"same time; {fix if signal.column else 'fit each by itself'}"
            )
        stamps, values = zip(*((part.stamps, part.values) for part in parts), strict=True)
        joined = replace(parts[0], stamps=np.concatenate(stamps), values=np.concatenate(values))
        whole.series.append(joined)
    return whole


def _line_up(runs: Sequence[Source]) -> None:
    """Put each run after the one before, with a gap between that no timeout can bridge."""
    start = 0
    for run in runs:
        known = [each for each in run.series if len(each.stamps)]
        step = round(1e9 / run.rate) if run.rate else usual_interval(known[-1].stamps)
        end = max(int(each.stamps[-1]) for each in known)
        run.origin = start - min(int(each.stamps[0]) for each in known)
        start = run.origin + end + JOIN * step
        if run is not runs[-1]:
            run.series = [
                Series(np.append(s.stamps, end + step), np.append(s.values, BREAK), s.clock)
                for s in run.series
            ]

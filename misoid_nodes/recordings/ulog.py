"""Reading signals from PX4's ULog files, whose messages are named as a bag's topics are."""

from __future__ import annotations

import io
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from ..config.sources import Signal, parse_source
from ..errors import InputError, suggestion
from .series import Contents, Progress, Series, Source, optional_library, reason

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

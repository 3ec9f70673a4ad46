"""Lines that name each number, as Arduino's plotter takes them: ``time:1204,speed:0.9``."""

from __future__ import annotations

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...estimation.arrays import Floats
from ...files import open_text
from .text import HEAD_LINES, Words

_VALUE = r" ?[:=] *([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan)(?![\d:])"
_BETWEEN_SPACES = re.compile(r"(?<![^\s,;|>])([^\W\d][\w./()\[\]%-]*)" + _VALUE, re.I)
_BETWEEN_MARKS = re.compile(r"(?<![^\t,;|>]) *([^\W\d][\w./()\[\]% -]*?)" + _VALUE, re.I)


def _pairs(line: str) -> list[tuple[str, str]]:
    """A name may have spaces, unless those are what separates the pairs."""
    line = line[:10_000]
    return max(_BETWEEN_MARKS.findall(line), _BETWEEN_SPACES.findall(line), key=len)


def plotted_names(path: Path) -> list[str]:
    """Return the names in a file whose lines mostly name their numbers, and else nothing."""
    with open_text(path) as file:
        head = [line for line in islice(file, HEAD_LINES) if line.strip()]
    rows = [pairs for line in head if len(pairs := _pairs(line)) >= 2]
    if len(rows) <= max(len(head) / 2, 3):
        return []
    # A name that hardly comes again is from a message, such as `Kp=2 Ki=0.1`.
    counts = Counter(name for pairs in rows for name, _ in pairs)
    names = [name for name, count in counts.items() if count >= 3]
    return names if len(names) >= 2 else []


def plotted_columns(path: Path, names: Sequence[str], words: Words) -> dict[str, Floats]:
    """Return a column for each name. The lines that give fewer than two go to ``words``."""
    columns = {name: array("d") for name in names}
    with open_text(path) as file:
        for number, line in enumerate(file, 1):
            row = {name: float(value) for name, value in _pairs(line) if name in columns}
            if len(row) >= 2:
                for name, column in columns.items():
                    column.append(row.get(name, np.nan))
            elif line.strip():
                words.add(number, line)
    return {name: np.array(column) for name, column in columns.items()}

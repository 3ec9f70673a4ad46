"""The headers that instruments and spreadsheets write, reduced to one line of names."""

from __future__ import annotations

import re
from typing import NamedTuple

_NUMBER = r"([-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?)"
_LONGEST_HEADER = 200  # Lines.


class Head(NamedTuple):
    """A table's first lines, as many as before, and the seconds between rows if they give that."""

    lines: list[str]
    interval: float | None = None


def plain_head(lines: list[str]) -> Head:
    """Return the lines with what is no part of the table blanked."""
    if lines and lines[0].startswith("LabVIEW Measurement"):
        return _labview(lines)
    if lines and (scope := _rigol(lines)):
        return scope
    return Head(_joined(lines))


def _labview(lines: list[str]) -> Head:
    names = next((n for n, line in enumerate(lines) if line.startswith("X_Value")), 0)
    interval = re.search(rf"(?m)^Delta_X[\t,]{_NUMBER}", "".join(lines[:names]))
    body = ["\n"] * names + lines[names:]
    # Without an X column, each row starts with an empty cell.
    timed = len(lines) > names + 1 and lines[names + 1][:1] not in "\t,"
    return Head(body, None if timed or not interval else float(interval[1].replace(",", ".")))


def _rigol(lines: list[str]) -> Head | None:
    """The start and the period stand beside the names, in one of two ways."""
    if found := re.fullmatch(rf"(.*?),\s*t0\s*=.*tInc\s*=\s*{_NUMBER}s?,?\s*", lines[0]):
        return Head([found[1] + "\n", *lines[1:]], float(found[2]))
    found = re.fullmatch(r"(.*?)([,;])Start\2Increment\2?\s*", lines[0])
    if not found or len(lines) < 2:
        return None
    period = lines[1].strip().rstrip(found[2]).split(found[2])[-1]
    if not re.fullmatch(_NUMBER, period):
        return None
    return Head([found[1] + "\n", "\n", *lines[2:]], float(period.replace(",", ".")))


def _joined(lines: list[str]) -> list[str]:
    """A quoted name may have line breaks, which count as spaces."""
    lines = list(lines)
    for first in range(min(len(lines), _LONGEST_HEADER)):
        if lines[first].count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', lines[first]):
            quotes, last = 1, first
            while quotes % 2 and last + 1 < min(len(lines), first + _LONGEST_HEADER):
                last += 1
                quotes += lines[last].count('"')
            if not quotes % 2:
                whole = " ".join(line.rstrip("\n") for line in lines[first : last + 1])
                lines[first : last + 1] = [whole + "\n"] + ["\n"] * (last - first)
    return lines

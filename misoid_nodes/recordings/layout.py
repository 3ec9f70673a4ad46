"""Working out how a table is laid out, from its first lines."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from ..errors import InputError
from .cells import decimal_mark, is_blank, is_misspelt, is_moment, is_number, time_rank

_NUMBER = r"([-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?)"
_LONGEST_HEADER = 200  # Lines.
COMMENTS = ("#", "//", "%")
_DELIMITERS = ("\t", ";", "|", ",", " ")
_BROKEN_INTO = re.compile(r"\s*-?[\d.]+[^\W\d]{3}")
_MONITOR_STAMP = re.compile(r"^\d\d:\d\d:\d\d\.\d{3} -> ")  # Arduino's serial monitor adds it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: \d\d?:\d\d\S*| [(\[]\S*[)\]])?)')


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


@dataclass(frozen=True)
class Layout:
    """``first_line`` counts from 0, and ``sample`` holds the first rows of data."""

    delimiter: str
    names: list[str]
    units: list[str]
    first_line: int
    mark: str | None
    sample: list[list[str]]
    numeric: list[int]
    """The columns that mostly hold numbers or dates."""


def plain(name: str) -> str:
    """Return a name without the differences that users do not see: case, padding, accents' form."""
    # In an ASCII locale, the command line's UTF-8 arrives undecoded.
    name = name.encode(errors="surrogateescape").decode(errors="replace")
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Yield each line's cells. With spaces, a date keeps its time and a name its unit."""
    for line in lines:
        line = line.rstrip("\n\0\x1a")
        line = _MONITOR_STAMP.sub("", line) if " -> " in line else line
        if delimiter == " ":
            yield [quoted or bare for quoted, bare in _WORD.findall(line)]
        elif '"' in line and len(line) < csv.field_size_limit() and "\0" not in line:
            yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            yield line.split(delimiter)


def is_message(row: Sequence[str], width: int, numeric: Sequence[int]) -> bool:
    """Return whether a line is words among the rows, or a row that words have broken into.

    A row with one bad cell is still a row, which the user can mend.
    """
    words = [index for index in numeric if index < len(row) and _is_word(row[index])]
    if len(row) != width or len(words) != 1:
        return len(words) > (len(numeric) / 2 if len(row) == width else 0)
    sentence = words[0] == 0 and bool(re.search(r"[^\W\d].*[ :=]", row[0].strip()))
    return sentence or (words[0] == width - 1 and bool(_BROKEN_INTO.match(row[-1])))


def _is_word(cell: str) -> bool:
    if cell[-1:].isdigit() and not cell.lstrip()[:1].isalpha():  # Most cells, and quickly.
        return False
    return not (is_number(cell) or is_blank(cell) or is_moment(cell) or is_misspelt(cell))


def _is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    readable = sum(is_number(cell) or is_moment(cell) for cell in filled)
    return readable >= 2 or (readable == len(filled) == 1 and len(cells) > 1)


def _try(lines: Sequence[str], delimiter: str) -> tuple[int, int]:
    """Return how many lines this delimiter turns into data of one width, and that width."""
    rows = split(lines, delimiter)
    widths = Counter(len(cells) for cells in rows if _is_data(cells))
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return count, width


def find_layout(lines: Sequence[str], wanted: Iterable[str] = ()) -> Layout:
    """Find the delimiter, the header and the first row of data. ``wanted`` names help."""
    content = [line for line in lines if line.strip() and not line.lstrip().startswith(COMMENTS)]
    trials = {delimiter: _try(content[-40:], delimiter) for delimiter in _DELIMITERS}
    best = max(count for count, _ in trials.values())
    if not best:
        raise InputError(
            "found no rows of numbers; a table needs two or more columns, "
            "separated by commas, semicolons, tabs or spaces"
        )
    delimiter = next(each for each in _DELIMITERS if trials[each][0] >= 0.7 * best)
    if delimiter == "," and not any(re.search(r",\s|\s,", line) for line in content[-40:]):
        # In `0,5 1,5` the commas are decimal marks.
        spaced = trials[" "][0] >= 0.7 * best and " " in content[-1].strip()
        delimiter = " " if spaced else delimiter
    elif delimiter == "\t" and any("\t\t" in line for line in content[:40]):
        aligned = len({line.count("\t") for line in content[-40:]}) > 1
        delimiter = " " if aligned and trials[" "][0] > trials["\t"][0] else delimiter
    width = trials[delimiter][1]
    rows = list(split(lines, delimiter))
    comment = [line.lstrip().startswith(COMMENTS) for line in lines]
    data = [not hidden and _is_data(row) for row, hidden in zip(rows, comment, strict=True)]
    header = _header(rows, data, comment, width, {plain(name) for name in wanted})
    first = next(
        (n for n in range(0 if header is None else header + 1, len(rows)) if data[n]), len(rows)
    )
    sample = [row for row, is_data in zip(rows[first:], data[first:], strict=True) if is_data]
    names = [f"column{number + 1}" for number in range(width)]
    units = [""] * width
    if header is not None:
        names = _names(rows[header], comment[header])
        between = [row for row in rows[header + 1 : first] if len(row) >= len(names) and any(row)]
        units = between[0] if between else [""] * len(names)
        if delimiter == " " and len(names) == width - 1:  # R and pandas print an unnamed index.
            names, units = ["", *names], ["", *units]
    numeric = [
        index
        for index, column in enumerate(zip_longest(*sample[:100], fillvalue=""))
        if index < width
        if 2 * sum(map(_is_word, column)) < sum(not is_blank(cell) for cell in column)
    ]
    sample = [row for row in sample if not is_message(row, width, numeric)]
    cells = [cell for row in sample[:300] for cell in row]
    mark = decimal_mark(cells)
    return Layout(delimiter, names, units, first, mark, sample, numeric)


def _names(cells: Sequence[str], commented: bool) -> list[str]:
    names = [cell.strip().strip("'\ufeff") for cell in cells]
    if commented:  # NumPy and MATLAB write the header as a comment.
        names[0] = names[0].lstrip("#%/ ")
        return names[not names[0] :]
    return names


def _header(
    rows: Sequence[list[str]],
    data: Sequence[bool],
    comment: Sequence[bool],
    width: int,
    wanted: set[str],
) -> int | None:
    """Return the line, above the body of the data, that is most like a row of column names."""
    scores = []
    run = 0
    for number, row in enumerate(rows):
        run = run + 1 if data[number] and len(row) == width else run if not any(row) else 0
        if run >= 8:
            break
        names = [name for name in _names(row, comment[number]) if name] if any(row) else []
        words = [name for name in names if not is_number(name) and not is_moment(name)]
        matches = sum(plain(name) in wanted for name in names)
        if len(words) >= 2 and len(words) > len(names) / 2 or (words and matches >= 2):
            fits = len(row) - (comment[number] and not row[0].strip("#%/ ")) in (width, width - 1)
            timed = any(time_rank(name) is not None for name in words)
            full = len(set(names)) >= width - 1
            scores.append((fits, matches, not comment[number], full, timed, -number))
    return -max(scores)[-1] if scores else None

"""The columns of a text table."""

import re
import warnings as python_warnings
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Protocol, TextIO

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..files import read_bytes
from .cells import BadCell, NumberColumn, is_blank, is_number
from .layout import COMMENTS, find_layout, is_message, plain_head, split
from .series import Progress, optional_library

Read = Callable[[Sequence[str]], Floats]
Text = tuple[Sequence[int], Read]
"""Some columns, and what turns their cells, joined by spaces, into numbers."""
HEAD_LINES = 1000
_CELLS_AT_ONCE = 100_000
# Among all code pages, a short table in Windows-1252 can pass for Japanese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_ECHOED = re.compile(r"(?m)^---\s*\n\w+:")
_VALUE = r" ?[:=] *([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan)(?![\d:])"
_BETWEEN_SPACES = re.compile(r"(?<![^\s,;|>])([^\W\d][\w./()\[\]%-]*)" + _VALUE, re.I)
_BETWEEN_MARKS = re.compile(r"(?<![^\t,;|>]) *([^\W\d][\w./()\[\]% -]*?)" + _VALUE, re.I)


def open_text(path: Path) -> TextIO:
    """Open a text file in the encoding that its start suggests."""
    from_bytes = optional_library("charset_normalizer", "a text table").from_bytes
    likeliest = from_bytes(read_bytes(path, 1 << 16, False), cp_isolation=_ENCODINGS).best()
    if likeliest is None:
        raise InputError("it is not text; unpack it if it is an archive, or export it as text")
    return path.open(encoding=likeliest.encoding, errors="replace")


class Sheet(Protocol):
    """Named columns."""

    names: list[str]
    units: list[str]
    interval: float | None
    """Seconds between rows, if the file says so apart from any column."""
    start: int
    """Then the time of the first, in nanoseconds."""

    def sample(self, index: int) -> list[str]:
        """Return a column's first cells."""

    def columns(
        self,
        indices: Sequence[int],
        texts: Sequence[Text],
        warnings: list[str],
        progress: Progress,
        lenient: bool = False,
    ) -> list[Floats]:
        """Return the numbers of some columns; then what is read from others' text.

        If ``lenient``, a cell that is no number is a gap and no error.
        """


class Words:
    """The lines among the rows that are not rows, such as a firmware's messages."""

    def __init__(self) -> None:
        self._lines: dict[int, str] = {}

    def add(self, number: int, line: str) -> None:
        self._lines[number] = line.strip()[:60]

    def warnings(self) -> list[str]:
        if not self._lines:
            return []
        number, count = min(self._lines), len(self._lines)
        which = "1 line of words is" if count == 1 else f"{count} lines of words are"
        return [f"{which} left out, from line {number}: {self._lines[number]!r}"]


class TextSheet:
    """``wanted`` names help to find the header. Errors name the file as ``shown``."""

    def __init__(self, path: Path, wanted: Sequence[str], shown: Path | None = None) -> None:
        self._path, self._shown = path, shown or path
        with open_text(path) as file:
            head = plain_head(list(islice(file, HEAD_LINES)))
        if len(_ECHOED.findall("".join(head.lines))) >= 3:
            raise InputError(
                "this is what `ros2 topic echo` prints, which is YAML and no table; "
                "record a bag with `ros2 bag record`, or echo with --csv"
            )
        self._layout = find_layout(head.lines, wanted)
        self.start = 0
        self.names, self.units = self._layout.names, self._layout.units
        self.interval = head.interval

    def sample(self, index: int) -> list[str]:
        return [row[index] for row in self._layout.sample[:50] if index < len(row)]

    def columns(
        self,
        indices: Sequence[int],
        texts: Sequence[Text],
        warnings: list[str],
        progress: Progress,
        lenient: bool = False,
    ) -> list[Floats]:
        mark, words = self._layout.mark, Words()
        readers: list[Text] = [([index], NumberColumn(mark, lenient).read) for index in indices]
        readers += texts
        found = [_Growing() for _ in readers]
        for number, lines in self._pieces(progress):
            if not lines[-1].endswith("\n") and self._is_cut_off(lines[-1]):
                warnings.append("the last line is cut off, and is left out")
                lines.pop()
            block = None if texts else self._plain_numbers(lines)
            values = (
                self._converted(number, lines, readers, words)
                if block is None
                else block.T[indices]
            )
            for column, piece in zip(found, values, strict=False):
                column.extend(piece)
        warnings += words.warnings()
        return [column.finished() for column in found]

    def _pieces(self, progress: Progress) -> Iterator[tuple[int, list[str]]]:
        """Yield the data in pieces, each with the number of its first line."""
        size, done = max(self._path.stat().st_size, 1), 0
        with open_text(self._path) as file:
            lines, number = islice(file, self._layout.first_line, None), self._layout.first_line + 1
            while piece := list(islice(lines, max(_CELLS_AT_ONCE // len(self.names), 100))):
                count, done = len(piece), done + sum(map(len, piece))
                yield number, piece
                number += count
                progress("reading", min(done / size, 1.0))

    def _is_cut_off(self, line: str) -> bool:
        """Return whether a last line with no end is shorter, or its last cell, than any above."""
        (row,), above = split([line], self._layout.delimiter), self._layout.sample[:-1]
        if not any(map(str.strip, row)) or line.lstrip().startswith(COMMENTS) or not above:
            return False
        if len(row) < min(map(len, above)):
            return True
        others = [each[len(row) - 1] for each in above if len(each) >= len(row)]
        if others and all(map(is_number, others)):
            return not is_number(row[-1]) or len(row[-1]) < min(map(len, others))
        return False

    def _plain_numbers(self, lines: list[str]) -> Floats | None:
        """Return a piece that is nothing but numbers with decimal points, at NumPy's speed."""
        if self._layout.mark != "." or self._layout.delimiter == " ":
            return None
        try:
            with python_warnings.catch_warnings():
                python_warnings.simplefilter("ignore")  # Of a piece with no rows.
                block = np.loadtxt(lines, delimiter=self._layout.delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        return block if block.shape[1] == len(self.names) else None

    def _converted(
        self, first: int, lines: list[str], readers: Sequence[Text], words: Words
    ) -> Iterator[Floats]:
        numbers, rows, width = [], [], len(self.names)
        for number, (line, row) in enumerate(
            zip(lines, split(lines, self._layout.delimiter), strict=True), first
        ):
            if len(row) != width or not (row[0][:1].isdigit() and row[-1][-1:].isdigit()):
                row = self._odd_row(row, line, number, words)
            if row:
                numbers.append(number)
                rows.append(row)
        columns = list(zip(*rows, strict=True))
        for group, read in readers if rows else ():
            joined = zip(*(columns[index] for index in group), strict=True)
            try:
                yield read([*map(" ".join, joined)] if group[1:] else columns[group[0]])
            except BadCell as error:
                where = f"line {numbers[error.row]}, column {self.names[group[-1]]!r}"
                raise InputError(f"{self._shown}: {where}: {error}") from None

    def _odd_row(self, row: list[str], line: str, number: int, words: Words) -> list[str]:
        """Return a row at the header's width, or nothing for a line that is no row."""
        names, width = self._layout.names, len(self._layout.names)
        cells = [cell.strip() for cell in row]
        comment = line.lstrip().startswith(COMMENTS) and not is_blank(cells[0])
        if not any(cells) or comment or cells == names:
            return []
        if is_message(row, width, self._layout.numeric):
            words.add(number, line)
            return []
        if any(cells[width:]) or (len(row) < width and self._layout.delimiter == " "):
            raise InputError(
                f"{self._shown}: line {number} has {len(row)} cells under {width} column names; "
                "if numbers have decimal commas or cells are empty, separate them with semicolons"
            )
        return (row + [""] * width)[:width]


class _Growing:
    """An array that is filled in pieces, without ever holding its content twice."""

    def __init__(self) -> None:
        self._values, self._count = np.empty(0), 0

    def extend(self, piece: Floats) -> None:
        end = self._count + len(piece)
        if end > len(self._values):
            self._values.resize((end + end // 8, *piece.shape[1:]), refcheck=False)
        self._values[self._count : end], self._count = piece, end

    def finished(self) -> Floats:
        self._values.resize((self._count, *self._values.shape[1:]), refcheck=False)
        return self._values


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

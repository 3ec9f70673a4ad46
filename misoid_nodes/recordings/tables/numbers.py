"""Numbers as tables spell them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...estimation.arrays import Floats

_BLANKS = {"", "na", "n/a", "#n/a", "null", "none", "nil", "-", "--", "?", "\\n", "#num!", "#nv"}
_BLANKS |= {"#div/0!", "#value!", "-nan(ind)", "<na>", "missing"}
_TRUTHS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_NOISE = str.maketrans({"\u2212": "-", "\xa0": None, "\u202f": None, "'": None, "\u2019": None})
_SHAPE = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}


class BadCell(ValueError):
    """Cell ``row`` of those given cannot be read; the message says why."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def _clean(cell: str) -> str:
    return re.sub(r"(?<=\d) (?=\d{3}(\D|$))", "", cell.strip().strip('"').translate(_NOISE))


def is_blank(cell: str) -> bool:
    """Return whether a cell says that there is no value."""
    return cell.strip().casefold() in _BLANKS


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number, with either decimal mark."""
    return bool(_SHAPE.fullmatch(_clean(cell))) or cell.strip().casefold() in _TRUTHS


def is_misspelt(cell: str) -> bool:
    """Return whether a cell is a negative number as accountants write it, and so is no word."""
    return bool(re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell.strip()))


def decimal_mark(cells: Sequence[str]) -> str | None:
    """Return the decimal mark that some cell proves. ``1,234`` and ``1.234`` prove nothing."""
    for cell in map(_clean, cells):
        if _SHAPE.fullmatch(cell):
            for mark, other in (".,", ",."):
                if cell.count(mark) == 1 and not _GROUPED[other].fullmatch(cell):
                    return mark
    return None


class NumberColumn:
    """Reads a column in pieces. Its own cells settle its decimal mark, or else the table's does."""

    def __init__(self, table_mark: str | None, lenient: bool = False) -> None:
        self._table_mark, self._lenient = table_mark, lenient
        self._mark: str | None = None

    def read(self, cells: Sequence[str]) -> Floats:
        """Return the cells' values, with NaN for blanks."""
        if self._mark is None:
            self._mark = decimal_mark(cells[:200]) or decimal_mark(cells[200::50])
        mark = self._mark or self._table_mark
        text = "\n".join(cells)
        if "_" not in text and (mark != "," or "." not in text):
            plain = text.replace(",", ".").split("\n") if mark == "," else cells
            try:
                return np.array([float(cell or "nan") for cell in plain]).reshape(len(cells))
            except ValueError:
                pass
        self._mark = self._mark or decimal_mark(cells)
        mark = self._mark or self._table_mark
        if self._lenient:
            cells = [cell if is_number(cell) or is_misspelt(cell) else "" for cell in cells]
        return np.array([_value(cell, mark, row) for row, cell in enumerate(cells)])


def _value(cell: str, mark: str | None, row: int) -> float:
    if is_blank(cell):
        return np.nan
    text = _clean(cell)
    if text.casefold() in _TRUTHS:
        return _TRUTHS[text.casefold()]
    if not _SHAPE.fullmatch(text):
        raise BadCell(row, f"{cell.strip()!r:.60} is not a number; correct or empty the cell")
    if mark is None and "," in text:
        raise BadCell(
            row,
            f"the comma in {text!r} may mark decimals or thousands; "
            "save the table with decimal points and no thousands separators",
        )
    mark = mark or "."
    other = "," if mark == "." else "."
    if text.count(mark) > 1 or (other in text and not _GROUPED[mark].fullmatch(text)):
        raise BadCell(row, f"{text!r} does not use the decimal mark {mark!r}, as other cells do")
    return float(text.replace(other, "").replace(mark, "."))

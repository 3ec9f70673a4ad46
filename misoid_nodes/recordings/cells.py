"""What a table's cells hold: numbers as tables spell them, and times in any unit or as dates."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .series import Source

_BLANKS = {"", "na", "n/a", "#n/a", "null", "none", "nil", "-", "--", "?", "\\n", "#num!", "#nv"}
_BLANKS |= {"#div/0!", "#value!", "-nan(ind)", "<na>", "missing"}
_TRUTHS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_NOISE = str.maketrans({"\u2212": "-", "\xa0": None, "\u202f": None, "'": None, "\u2019": None})
_SHAPE = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_UNITS = {
    spelling: seconds
    for spellings, seconds in (
        ("s sec secs second seconds", 1.0),
        ("ms msec millis millisecond milliseconds", 1e-3),
        ("us μs usec usecs micros microsecond microseconds", 1e-6),
        ("ns nsec nsecs nanos nanosec nanosecond nanoseconds", 1e-9),
        ("min mins minute minutes", 60.0),
        ("h hr hour hours", 3600.0),
        ("d day days", 86400.0),
    )
    for spelling in spellings.split()
}
_PREFIXES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_ROUND_SECONDS = (2, 3, 5, 6, 10, 12, 15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 86400)
_TIME_WORDS = ["time", "timestamp", "stamp", "datetime", "date", "elapsed", "t"]
_TIME_WORDS += ["zeit", "temps", "tiempo", "tijd", "seconds", "secs", "millis", "nanoseconds"]
_TIME_WORDS += ["micros", "uptime", "duration"]
_FILLERS = {"utc", "unix", "epoch", "ros", "sim", "header", "field", "in", "of", "rel", "relative"}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MOMENT = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][a-z]{3,9}[- ]\d{2,4}"
    r"|[a-z]{3,9} \d{1,2},? \d{4})(?:[t, _]+|$))?"
    r"(?:(?P<days>\d+) days?,? )?"
    r"(?:(?P<h>\d{1,3}):(?P<m>\d\d)(?::(?P<s>\d\d))?(?P<part>[.,]\d+)? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|(?P<zone>[+-]\d\d)(?::?(?P<zone_minutes>\d\d))?)?)?"
)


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


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def time_rank(name: str) -> int | None:
    """Return how well a column's name says "time": lower is better, and None is not at all."""
    if name.strip().casefold() in ("x_value", "x-axis"):  # LabVIEW's, and an oscilloscope's.
        return 0
    words = [word for word in _words(name) if word not in _FILLERS]
    if not all(word in _TIME_WORDS or word in _UNITS for word in words):
        return None
    return min((_TIME_WORDS.index(word) for word in words if word in _TIME_WORDS), default=None)


def time_word(name: str) -> str:
    """Return the word by which a name says "time", if any."""
    rank = time_rank(name)
    return "" if rank is None else _TIME_WORDS[rank]


def is_moment(cell: str) -> bool:
    """Return whether a cell looks like a date or a time of day."""
    return bool(cell.strip() and _MOMENT.fullmatch(cell.strip().casefold()))


def unit_of(label: str) -> float | None:
    """Return the seconds in the unit that a column's name or a word gives, if it gives one."""
    return next((_UNITS[word] for word in reversed(_words(label)) if word in _UNITS), None)


def split_seconds(names: Sequence[str]) -> tuple[int, int] | None:
    """Return the columns of whole seconds and of their fraction, if time is in two."""
    words = [_words(name) or [""] for name in names]
    for whole, first in enumerate(words):
        for fraction, second in enumerate(words):
            paired = first[:-1] == second[:-1] and _UNITS.get(second[-1], 1.0) < 1
            if paired and first[-1] in ("sec", "secs"):
                return whole, fraction
    return None


def numeric_unit(values: Floats, label: str, rate: float | None, source: Source) -> float:
    """Return the seconds in a time column's unit. Where that is a guess, ``source`` is told."""
    known = values[np.isfinite(values)]
    if (named := unit_of(label)) or len(known) < 2:
        return named or 1.0
    size, step = np.median(np.abs(known)), np.median(np.abs(np.diff(known)))
    # Any recent date is near 1e9 seconds after 1970, which gives its unit away.
    dated = [each for each in _PREFIXES if 6e8 < size * each < 4e9]
    if dated and np.ptp(known[len(known) // 4 :]) < 0.1 * size and step * dated[0] < 5000:
        return dated[0]
    column = f"column {label.strip()!r}"
    if _counts_days(known):
        source.warnings.append(
            f"{column} is read as a spreadsheet's dates, in days; give --time-unit s for seconds"
        )
        return 86400.0
    if step < 2:
        return 1.0
    # A logger in seconds writes round times, and a counter of milliseconds rarely does.
    round_times = step in _ROUND_SECONDS and np.mean(known % step == 0) > 0.9
    whole = bool(np.all(known % 1 == 0))
    # The rate tells the unit only if it is about that of the rows, and not one to average to.
    matching = [each for each in _PREFIXES if rate and 1 / 3 < step * each * rate < 3]
    if matching:
        unit = matching[0]
    elif round_times or (step < 1000 and not whole):
        unit = 1.0
    else:
        unit = next((each for each in list(_PREFIXES)[1:] if step * each < 1), 1e-9)
    if unit != 1 or (round_times and not matching):
        text = f"{column} has no unit and steps of {step:g}, so it is read as {_PREFIXES[unit]}"
        # Nobody logs every 50,000 seconds, but every 10 is as likely as every 10 ms.
        both = not matching and round_times and step <= 20
        source.unit_in_doubt |= bool(both)
        (source.doubts if both else source.warnings).append(
            f"{text}; say which it is with --time-unit"
        )
    return unit


def _counts_days(times: Floats) -> bool:
    """Return whether these are a spreadsheet's dates: days since 1900, in round seconds."""
    step = abs(times[-1] - times[0]) / (len(times) - 1)
    if not (36_000 < times[0] < 73_000 and 0 < step < 0.05):
        return False
    as_seconds, as_days = (abs(float(f"{each:.1e}") / each - 1) for each in (step, 86400 * step))
    return as_days < 1e-3 and (step < 1e-4 or as_days < 0.1 * as_seconds)


class MomentColumn:
    """Reads dates and times of day in pieces, and settles their form at the end."""

    def __init__(self) -> None:
        self._dates: dict[str, int] = {}
        self.origin = 0.0
        """Seconds from 1970 to the first day, once ``seconds`` has run."""

    def read(self, cells: Sequence[str]) -> Floats:
        """Return per cell the number of its date, and its seconds into that day; (cells, 2)."""
        return np.array([self._moment(cell, row) for row, cell in enumerate(cells)])

    def _moment(self, cell: str, row: int) -> tuple[float, float]:
        if is_blank(cell):
            return 0, np.nan
        match = _MOMENT.fullmatch(cell.strip().casefold())
        if not match:
            raise BadCell(row, f"{cell!r:.60} is not a time; write it as 2026-01-31T12:00:00.5")
        hours, minutes = int(match["h"] or 0), int(match["m"] or 0)
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"] == "pm")
        seconds = 3600.0 * hours + 60 * minutes + int(match["s"] or 0)
        seconds += 86400 * int(match["days"] or 0)
        if match["part"]:  # A spreadsheet's 12:34.5 is minutes and seconds.
            seconds = (seconds if match["s"] else seconds / 60) + float("." + match["part"][1:])
        if match["zone"]:
            shift = 3600 * abs(int(match["zone"])) + 60 * int(match["zone_minutes"] or 0)
            seconds += shift if match["zone"].startswith("-") else -shift
        return self._dates.setdefault(match["date"] or "", len(self._dates)), seconds

    def seconds(self, moments: Floats) -> Floats:
        """Return seconds from the first day, for all that ``read`` returned."""
        seconds = moments[:, 1].copy()
        if not any(self._dates):  # Times of day start again at midnight.
            known = np.isfinite(seconds)
            seconds[known] = np.unwrap(seconds[known], period=86400)
            return seconds
        readings = {days for day_first in (True, False) if (days := self._days(day_first))}
        example = next(filter(None, self._dates))
        if not readings:
            raise InputError(f"cannot read dates such as {example!r}; write them as 2026-01-31")
        if len(readings) > 1:
            raise InputError(
                f"dates such as {example!r} may have the day or the month first; "
                "write them as 2026-01-31"
            )
        return seconds + 86400.0 * np.array(readings.pop())[moments[:, 0].astype(int)]

    def _days(self, day_first: bool) -> tuple[int, ...] | None:
        try:
            days = [_ordinal(text, day_first) for text in self._dates]
        except ValueError:
            return None
        self.origin = 86400.0 * (days[0] - date(1970, 1, 1).toordinal())
        return tuple(day - days[0] for day in days)


def _ordinal(text: str, day_first: bool) -> int:
    parts = re.findall(r"\w+", text)
    first, second, third = parts
    if first.isalpha() or second.isalpha():
        name, day = (first, second) if first.isalpha() else (second, first)
        year, month = third, str(_MONTHS.index(name[:3]) + 1)
    elif len(first) == 4:
        year, month, day = parts
    else:
        day, month, year = parts if day_first or "." in text else (second, first, third)
    return date(int(year) + 2000 * (len(year) <= 2), int(month), int(day)).toordinal()

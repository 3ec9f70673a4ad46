"""The columns of Excel, MATLAB, Parquet and TDMS files, each through its usual library."""

import csv
import datetime
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, about, listing
from .cells import BadCell, NumberColumn
from .layout import plain
from .series import Progress, optional_library, reason
from .text import Read, Sheet, Text, TextSheet, Words, plotted_columns, plotted_names

_NUMERIC = "biufMm"  # Kinds of NumPy's types.


class ArraySheet:
    """Vectors by name. Those of the commonest length, or of a ``wanted`` one's, are the table."""

    interval: float | None = None
    start = 0

    def __init__(self, vectors: Mapping[str, Any], wanted: Sequence[str]) -> None:
        self.warnings: list[str] = []
        vectors = {name: vector for name, vector in vectors.items() if len(vector) > 1}
        numeric = {name: each for name, each in vectors.items() if each.dtype.kind in _NUMERIC}
        usable = {
            n: vector for n, vector in vectors.items() if n in numeric or isinstance(vector[0], str)
        }
        if not usable:
            raise InputError("it holds no vectors of numbers")
        asked = [len(each) for n, each in usable.items() if plain(n) in map(plain, wanted)]
        if len(set(asked)) > 1:
            raise InputError(f"the signals differ in length ({listing(map(str, asked))})")
        length = Counter(asked or map(len, (numeric or usable).values())).most_common(1)[0][0]
        self._vectors = [each for each in usable.values() if len(each) == length]
        self.names = [name for name, each in usable.items() if len(each) == length]
        self.units = ["s" if vector.dtype.kind in "Mm" else "" for vector in self._vectors]

    def sample(self, index: int) -> list[str]:
        return _cells(self._vectors[index][:50])

    def columns(
        self,
        indices: Sequence[int],
        texts: Sequence[Text],
        warnings: list[str],
        progress: Progress,
        lenient: bool = False,
    ) -> list[Floats]:
        warnings += self.warnings
        found = []
        for index in indices:
            if (vector := self._vectors[index]).dtype.kind in _NUMERIC:
                found.append(_numbers(vector))
            else:
                found.append(self._read([index], NumberColumn(".", lenient).read))
        return [*found, *(self._read(*text) for text in texts)]

    def _read(self, group: Sequence[int], read: Read) -> Floats:
        joined = zip(*(_cells(self._vectors[index]) for index in group), strict=True)
        try:
            return read([*map(" ".join, joined)])
        except BadCell as error:
            where = f"row {error.row + 1}, column {self.names[group[-1]]!r}"
            raise InputError(f"{where}: {error}") from None


def _cells(vector: Any) -> list[str]:
    return list(map(str, _numbers(vector) if vector.dtype.kind in "Mm" else vector))


def _numbers(vector: Any) -> Floats:
    if vector.dtype.kind == "M":
        vector = vector - np.datetime64(0, "s")
    return vector / np.timedelta64(1, "s") if vector.dtype.kind == "m" else vector.astype(float)


def _flattened(name: str, value: Any, objects: list[str]) -> Iterator[tuple[str, Any]]:
    """Yield a structure's vectors as ``a.b``, and a matrix's columns as ``a[0]``.

    MATLAB's objects hold their data where no library reads it. They are added to ``objects``.
    """
    if type(value).__name__ == "MatlabOpaque":
        # Its class comes last. SciPy calls it None, and puts its name first.
        texts = [np.bytes_(each).decode() for each in value.item() if isinstance(each, bytes | str)]
        objects.append(f"{name.replace('None', texts[0])!r} is a {texts[-1]}")
    elif "MATLAB_object_decode" in getattr(value, "attrs", ()):
        objects.append(f"{name!r} is a {np.bytes_(value.attrs['MATLAB_class']).decode()}")
    elif isinstance(value, Mapping):
        for key in value:
            if not key.startswith(("__", "#")):
                yield from _flattened(f"{name}.{key}".lstrip("."), value[key], objects)
    elif isinstance(value, list):  # An array of structures, as a scope with several ports saves.
        for index, each in enumerate(value):
            yield from _flattened(f"{name}[{index}]", each, objects)
    elif (values := np.squeeze(value)).ndim == 1:
        yield name, values
    elif values.ndim == 2:
        columns = values if len(values) < values.shape[1] else values.T
        yield from ((f"{name}[{index}]", column) for index, column in enumerate(columns))


def _matlab(path: Path, wanted: Sequence[str]) -> Sheet:
    from scipy.io import loadmat

    objects: list[str] = []
    try:
        vectors = dict(_flattened("", loadmat(path, simplify_cells=True), objects))
    except NotImplementedError:
        with optional_library("h5py", "MATLAB 7.3 files").File(path, "r") as file:
            vectors = dict(_flattened("", file, objects))
    unread = (
        f"{listing(objects)}, and only MATLAB reads its objects; save the numbers as arrays, "
        "as in t = s.Time; y = s.Data; save('log.mat', 't', 'y'), or set Simulink's format to Array"
    )
    if objects and not vectors:
        raise InputError(unread)
    sheet = ArraySheet(vectors, wanted)
    sheet.warnings = [unread] if objects else []
    return sheet


def _text_sheet(path: Path, wanted: Sequence[str]) -> Sheet:
    with about(path):
        if not (names := plotted_names(path)):
            return TextSheet(path, wanted)
    words = Words()
    sheet = ArraySheet(plotted_columns(path, names, words), wanted)
    sheet.warnings = words.warnings()
    return sheet


def _parquet(path: Path, wanted: Sequence[str]) -> Sheet:
    table = optional_library("pyarrow.parquet", "Parquet files").read_table(path)
    vectors = {name: table[name].to_numpy() for name in table.column_names}
    # pandas stores an index that has no name under this one.
    if "__index_level_0__" in vectors and vectors["__index_level_0__"].dtype.kind in "Mm":
        vectors.setdefault("time", vectors.pop("__index_level_0__"))
    return ArraySheet(vectors, wanted)


def _tdms(path: Path, wanted: Sequence[str]) -> list[Sheet]:
    """Return a sheet for each timing that the waveforms have."""
    file = optional_library("nptdms", "TDMS files").TdmsFile.read(path)
    channels = [each for group in file.groups() for each in group.channels() if len(each) > 1]
    counts = Counter(channel.name for channel in channels)
    timings: dict[tuple[float | None, int], dict[str, Any]] = {}
    for channel in channels:
        name = channel.name if counts[channel.name] == 1 else f"{channel.group_name}.{channel.name}"
        timings.setdefault(_timing(channel.properties), {})[name] = np.asarray(channel[:])
    if len(timings.keys() - {(None, 0)}) < 2:  # Channels that tell no timing share the one.
        vectors = {name: each for own in timings.values() for name, each in own.items()}
        timings = {max(timings, key=lambda each: each[0] or 0, default=(None, 0)): vectors}
    sheets: list[Sheet] = []
    for (interval, start), vectors in timings.items():
        sheets.append(sheet := ArraySheet(vectors, wanted))
        sheet.interval, sheet.start = interval, start
    return sheets


def _timing(properties: Mapping[str, Any]) -> tuple[float | None, int]:
    """Return a waveform's seconds between samples, and the time of its first in nanoseconds."""
    if not properties.get("wf_increment"):
        return None, 0
    start = np.datetime64(properties.get("wf_start_time", 0), "ns").astype(np.int64)
    return properties["wf_increment"], int(start) + round(
        1e9 * properties.get("wf_start_offset", 0)
    )


class _Workbook(TextSheet):
    """A spreadsheet has titles, units and dates as a text table has, so it is read as one."""

    def __init__(self, path: Path, wanted: Sequence[str]) -> None:
        openpyxl = optional_library("openpyxl", "Excel files")
        book = openpyxl.load_workbook(path, read_only=True, data_only=True)
        self._scratch = tempfile.TemporaryDirectory()
        copy, names = Path(self._scratch.name) / "sheet.tsv", set(map(plain, wanted))

        def worth(sheet: Any) -> tuple[int, int]:
            cells = [each for row in sheet.iter_rows(max_row=200, values_only=True) for each in row]
            found = names & {plain(cell) for cell in cells if isinstance(cell, str)}
            return len(found), sum(isinstance(cell, int | float) for cell in cells) // 100

        with copy.open("w", encoding="utf-8", newline="") as file:
            rows = max(book.worksheets, key=worth).iter_rows(values_only=True)
            csv.writer(file, delimiter="\t", lineterminator="\n").writerows(
                map(_text, row) for row in rows
            )
        book.close()
        super().__init__(copy, wanted, shown=path)


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat(timespec="microseconds")
    return "" if cell is None else " ".join(str(cell).split())


_OPENERS: dict[str, Callable[[Path, Sequence[str]], Sheet | list[Sheet]]] = {
    ".xlsx": _Workbook,
    ".xlsm": _Workbook,
    ".mat": _matlab,
    ".parquet": _parquet,
    ".pq": _parquet,
    ".tdms": _tdms,
}


def open_sheets(path: Path, wanted: Sequence[str]) -> list[Sheet]:
    """Return a file's columns, in a sheet for each timing. ``wanted`` names help to find them."""
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: save this spreadsheet as .xlsx or .csv")
    if path.suffix.lower() not in _OPENERS:
        return [_text_sheet(path, wanted)]
    try:
        path.stat()
        found = _OPENERS[path.suffix.lower()](path, wanted)
        return found if isinstance(found, list) else [found]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:  # A damaged file can make any of the libraries raise anything.
        raise InputError(
            f"{path} is damaged, or not what its name says ({reason(error)})"
        ) from None

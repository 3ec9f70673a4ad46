"""Signals that are given in Python: arrays, or pandas' tables, whose index may be their time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, Integers
from ..config.sources import Signal
from ..errors import InputError, suggestion
from ..signals.sampling import LARGEST
from .cells import time_rank
from .series import Hints, dated, merged, no_progress

if TYPE_CHECKING:
    from .load import Recording


@dataclass(frozen=True, eq=False)
class Column:
    """One signal, (N,). ``index`` is pandas', if that holds its times."""

    values: Floats
    index: Any = None


def named_columns(
    given: Any, names: list[str] | None = None, what: str = "inputs", prefix: str = "u"
) -> dict[str, Column]:
    """Return the signals of a mapping, a data frame or an array (N, m)."""
    try:
        if hasattr(given, "keys") and getattr(given, "ndim", 2) == 2:
            found = {str(key): given[key] for key in given.keys()}  # noqa: SIM118
        else:
            whole = _column(given)
            rows = np.atleast_2d(whole.values.T)
            keys = names or [f"{prefix}{number + 1}" for number in range(len(rows))]
            if len(keys) != len(rows) or len(rows) > max(rows.shape[1], len(names or ())):
                raise InputError(f"{what}: got shape {rows.T.shape}, expected one column per input")
            found = {key: Column(row, whole.index) for key, row in zip(keys, rows, strict=True)}
        for name in names or ():
            if name not in found:
                raise InputError(f"{what}: {name!r} is missing; {suggestion(name, found)}")
        columns = {name: _column(found[name]) for name in names or found}
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{what}: expected arrays of numbers ({error})") from None
    _check_shapes(list(columns.values()), what)
    return columns


def _column(values: Any) -> Column:
    """What is masked, or missing to pandas, becomes NaN."""
    if isinstance(values, Column):
        return values
    if hasattr(values, "to_numpy") and hasattr(values, "isna"):
        index = getattr(values, "index", None)
        return Column(values.to_numpy(float, na_value=np.nan), _as_times(index))
    if np.ma.isMaskedArray(values):
        return Column(np.ma.filled(values.astype(float), np.nan))
    return Column(np.asarray(values, float))


def _as_times(index: Any) -> Any:
    """Return an index of dates, of durations, of numbers named as a time, or of rising floats."""
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    index = index.tz_convert(None) if getattr(index, "tz", None) else index
    kind = "O" if index is None else index.dtype.kind
    named = kind in "iuf" and time_rank(str(index.name)) is not None
    return index if kind in "Mm" or named or kind == "f" and index.is_monotonic_increasing else None


def _check_shapes(columns: Sequence[Column], what: str) -> None:
    """Signals may differ in length only if each has its times."""
    shapes = {column.values.shape for column in columns}
    timed = bool(columns) and all(column.index is not None for column in columns)
    if (len(shapes) != 1 and not timed) or any(len(each) != 1 for each in shapes):
        raise InputError(f"{what}: got shapes {sorted(shapes)}, expected signals of one length")


def recording_of(columns: Sequence[tuple[str, Column]], rate: float | None, what: str) -> Recording:
    """Return named signals, of which the last is the output, on one grid.

    Those with times are sampled as a table's columns are, and lend them to those without.
    """
    from .load import Recording, sampled
    from .sheets import ArraySheet
    from .table import Table

    _check_shapes([each for _, each in columns], what)
    indexes = [each.index for _, each in columns if each.index is not None]
    if not indexes:
        *inputs, output = (_with_gaps(each.values) for _, each in columns)
        return Recording(inputs, output, rate)
    signals, sources = [Signal(name, column=name) for name, _ in columns], []
    for signal, (name, column) in zip(signals, columns, strict=True):
        index = indexes[-1] if column.index is None else column.index
        time = f"{index.name or 'time'} (the index)"
        sheet = ArraySheet({time: index.to_numpy(), name: column.values}, ())
        table = Table(Path(name), sheet, [signal], Hints(time=time, rate=rate))
        sources.append(table.read([signal], no_progress))
    source = replace(merged(sources), series=[dated(each.series[0], each) for each in sources])
    return replace(sampled(source, signals, rate, {}), at_rate=None)


def _with_gaps(signal: Floats) -> Floats:
    """Return a signal with NaN for the readings that are too large to work with."""
    too_large = np.abs(signal) > LARGEST
    return np.where(too_large, np.nan, signal) if too_large.any() else signal


def on_model_grid(
    columns: Mapping[str, Column], sample_time: float | None
) -> tuple[dict[str, Floats], Integers | slice]:
    """Return inputs at a model's rate, and which sample each row of the first falls in."""
    first = next(iter(columns.values()))
    index = next((column.index for column in columns.values() if column.index is not None), None)
    if index is None or sample_time is None:
        _check_shapes([Column(column.values) for column in columns.values()], "inputs")
        return {name: column.values for name, column in columns.items()}, slice(None)
    rows = Column(np.arange(len(first.values), dtype=float), index)
    recording = recording_of([*columns.items(), ("row", rows)], 1 / sample_time, "inputs")
    known = np.flatnonzero(np.isfinite(recording.output))
    numbers, firsts = np.unique(recording.output[known], return_index=True)
    samples = np.rint(np.interp(rows.values, numbers, known[firsts])).astype(np.int64)
    return dict(zip(columns, recording.inputs, strict=True)), samples

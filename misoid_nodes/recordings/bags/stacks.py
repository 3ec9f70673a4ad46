"""Many messages of one topic as one, with an array in place of each number.

A field is then looked up once for all of them, which is what makes reading every field quick.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from ...estimation.arrays import Integers

Result = TypeVar("Result")


class _Unlike(Exception):
    """The messages differ in a name or a length that was asked for. Those of one kind do not."""

    def __init__(self, kinds: Sequence[Hashable]) -> None:
        super().__init__()
        self.kinds = kinds


class Stack:
    """Has the attributes of the messages, each gathered when it is first asked for."""

    def __init__(self, messages: Sequence[Any]) -> None:
        self._messages = messages

    def __getattr__(self, name: str) -> Any:
        value = _stacked(list(map(attrgetter(name), self._messages)))
        setattr(self, name, value)
        return value


def _stacked(values: Sequence[Any]) -> Any:
    first = values[0]
    if isinstance(first, str):
        return _shared(values)
    if isinstance(first, list):
        _shared(list(map(len, values)))
        return [_stacked(entries) for entries in zip(*values, strict=True)]
    if isinstance(first, np.ndarray):
        _shared(list(map(len, values)))
        return np.array(values).T
    return Stack(values) if hasattr(first, "__dataclass_fields__") else np.array(values)


def _shared(values: Sequence[Hashable]) -> Any:
    if len(set(values)) > 1:
        raise _Unlike(values)
    return values[0]


def check_empty_arrays(stack: Any, first: Any) -> None:
    """Ask for the arrays that are empty in the first message, as they may not be in the others."""
    for name in first.__dataclass_fields__:
        value = getattr(first, name)
        if hasattr(value, "__dataclass_fields__"):
            check_empty_arrays(getattr(stack, name), value)
        elif isinstance(value, list | np.ndarray) and not len(value):
            getattr(stack, name)


def by_kind(
    messages: Sequence[Any], rows: Integers, read: Callable[[Stack, Any], Result]
) -> Iterator[tuple[Integers, Result]]:
    """Yield ``read`` of the stack and the first of each kind of message, with their ``rows``."""
    try:
        result = read(Stack(messages), messages[0])
    except _Unlike as unlike:
        groups = defaultdict(list)
        for index, kind in enumerate(unlike.kinds):
            groups[kind].append(index)
        for group in groups.values():
            yield from by_kind([messages[index] for index in group], rows[group], read)
    else:
        yield rows, result

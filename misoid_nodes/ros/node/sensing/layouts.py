"""Reading numbers straight from serialised messages, without building the messages.

In CDR a number's place depends only on the strings and array lengths before it, and a topic's
messages nearly always share those. So one message is walked to find the places, and each later one
that has the same size, strings and lengths is read with a single ``struct`` call.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from importlib import import_module
from operator import itemgetter
from types import SimpleNamespace
from typing import Any, NamedTuple

from rosidl_parser import definition as idl

from ....signals.fields import Field

_PLAIN_CDR = b"\x00\x01"  # Little-endian, as on every platform that ROS 2 supports.
_PREAMBLE = 4
_LONGEST_ARRAY = 256
_CODES = {
    "boolean": "?",
    "octet": "B",
    "char": "B",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float": "f",
    "double": "d",
}


class _Place(NamedTuple):
    offset: int
    code: str


class _Walk:
    """Builds a stand-in for a message, which holds a ``_Place`` wherever that holds a number."""

    def __init__(self, data: bytes) -> None:
        self._data, self._offset = data, _PREAMBLE
        self.structure = [_Place(0, "2s")]
        """The bytes that decide where the numbers lie, and what they are named."""

    def message(self, kind: Any) -> SimpleNamespace:
        members = zip(kind.get_fields_and_field_types(), kind.SLOT_TYPES, strict=True)
        return SimpleNamespace(**{name: self._member(slot) for name, slot in members})

    def _member(self, slot: Any) -> Any:
        if isinstance(slot, idl.BasicType):
            return self._number(_CODES[slot.typename])
        if isinstance(slot, idl.AbstractString):
            size, start = self._length(), self._offset
            self.structure.append(_Place(start, f"{size}s"))
            self._offset += size
            return self._data[start : start + size - 1].decode(errors="replace")
        if isinstance(slot, idl.NamespacedType):
            return self.message(getattr(import_module(".".join(slot.namespaces)), slot.name))
        if not isinstance(slot, idl.AbstractNestedType):
            raise LookupError(slot)
        size = slot.size if isinstance(slot, idl.Array) else self._length()
        if size > _LONGEST_ARRAY:
            raise LookupError(slot)
        return [self._member(slot.value_type) for _ in range(size)]

    def _number(self, code: str) -> _Place:
        size = struct.calcsize(code)
        start = self._offset + (_PREAMBLE - self._offset) % size
        self._offset = start + size
        return _Place(start, code)

    def _length(self) -> int:
        self.structure.append(self._number("I"))
        return int(struct.unpack_from("<I", self._data, self.structure[-1].offset)[0])


class Layout:
    """Where some fields and their stamps lie in all the messages that are built like ``data``.

    Raises:
        LookupError: If one of them is not a plain number there. Build the message instead.
    """

    def __init__(self, kind: type, data: bytes, fields: Sequence[Field]) -> None:
        if not data.startswith(_PLAIN_CDR):
            raise LookupError("not plain CDR")
        walk = _Walk(data)
        try:
            stand_in = walk.message(kind)
            wanted = [_places(field, stand_in) for field in fields]
        except (AttributeError, TypeError, ValueError, struct.error) as error:
            raise LookupError(error) from None
        places = sorted({*walk.structure, *(place for each in wanted for place in each)})
        layout, end = "<", 0
        for offset, code in places:
            layout += f"{offset - end}x{code}"
            end = offset + struct.calcsize(code)
        if end > len(data):
            raise LookupError("cut short")
        self._size, self._unpack = len(data), struct.Struct(layout).unpack_from
        self._structure_of = itemgetter(*map(places.index, walk.structure))
        self._structure = self._structure_of(self._unpack(data))
        self._wanted = [[places.index(place) for place in each] for each in wanted]

    def read(self, messages: Sequence[bytes]) -> list[tuple[list[float], list[int] | None]] | None:
        """Return each field's values and stamps; None if some message is built otherwise."""
        if set(map(len, messages)) != {self._size}:
            return None
        rows = list(map(self._unpack, messages))
        if set(map(self._structure_of, rows)) != {self._structure}:
            return None
        return [
            (
                [float(row[at[0]]) for row in rows],
                [row[at[1]] * 1_000_000_000 + row[at[2]] for row in rows] if at[1:] else None,
            )
            for at in self._wanted
        ]


def _places(field: Field, stand_in: Any) -> list[_Place]:
    """Return the place of a field, and then those of its stamp's two parts if it has one."""
    stamp = field.stamp_of(stand_in)
    places = [field.walk(stand_in), *([] if stamp is None else [stamp.sec, stamp.nanosec])]
    if not all(isinstance(each, _Place) for each in places):
        raise LookupError(field.path)
    return places

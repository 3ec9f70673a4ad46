"""Turning a topic's serialised messages into objects, with no ROS installed.

A field is then looked up once for all of them, which is what makes reading every field quick.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..arrays import Integers
from ..errors import InputError
from ..files import read_bytes
from .bag_files import Raw, Topic
from .series import reason

# A bag without definitions may be from any of these, and some types differ between them.
_DISTRIBUTIONS = ("LATEST", "ROS2_JAZZY", "ROS2_HUMBLE", "ROS2_FOXY")
_IDL_PART = re.compile(r"={80}\nIDL: .*\n")
_TYPE = r"\w+/msg/\w+"
_TRIES = 20
Result = TypeVar("Result")


@cache
def _standard(distribution: str) -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores[distribution])


def why_foreign(topic: Topic) -> str:
    """Return why a channel cannot be decoded, if it is not serialised as ROS does."""
    if topic.encoding in ("cdr", "ros1"):
        return ""
    name = topic.encoding.upper() if topic.encoding in ("json", "cbor") else topic.encoding
    return f"its messages are {name}, and only ROS messages are read"


class Decoder:
    """Decodes one topic, by the first definition that fits. ``problem`` says why none has.

    Args:
        topic: Of the bag.
        places: ``.msg`` files and folders to look in, besides a sourced workspace.
    """

    def __init__(self, topic: Topic, places: Sequence[Path]) -> None:
        self._topic, self._places = topic, places
        self._ros1 = topic.encoding == "ros1"
        self._stores: list[Any] = []
        self._untried, self._store = self._candidates(), None
        self.failures = 0
        self.problem = (
            f"the bag does not define its type, {topic.type}; give the definition with "
            "--msg FILE.msg, or source the workspace that has it"
        )
        if foreign := why_foreign(topic):
            self._untried, self.problem = iter(()), foreign

    def decode(self, raw: Raw) -> Any:
        """Return the message, or None if it cannot be decoded."""
        if self._store is not None:
            stores: Any = [self._store]
        else:
            stores = self._all_stores() if self.failures < _TRIES else ()
        for store in stores:
            try:
                message = self._decode(store, raw.data)
            except Exception as error:  # Bytes of another type can make a decoder raise anything.
                self.problem = (
                    f"its messages do not fit the definition of {self._topic.type} "
                    f"({reason(error)}); give the right one with --msg FILE.msg"
                )
            else:
                self._store = store
                return message
        self.failures += 1
        return None

    def _decode(self, store: Any, data: bytes) -> Any:
        if self._ros1:
            return store.deserialize_ros1(data, self._topic.type)
        try:
            return store.deserialize_cdr(data, self._topic.type)
        except Exception:
            # rclpy pads a message by 4 bytes for each empty array of doubles. Only a bag's own
            # definition is sure enough to put spare bytes down to that.
            for padding in (4, 8, 12) if self._topic.definition else ():
                with suppress(Exception):
                    return store.deserialize_cdr(data[:-padding], self._topic.type)
            raise

    def _all_stores(self) -> Iterator[Any]:
        yield from list(self._stores)
        for store in self._untried:
            self._stores.append(store)
            yield store

    def _candidates(self) -> Iterator[Any]:
        from rosbags.typesys import Stores, TypesysError, get_typestore

        for find in (self._from_bag, self._from_files):
            try:
                if types := find():
                    store = get_typestore(Stores.EMPTY)
                    store.register(self._completed(types))
                    yield store
            except (TypesysError, AssertionError) as error:
                self.problem = (
                    f"the definition of {self._topic.type} is not valid ({reason(error)})"
                )
        yield from (s for s in map(_standard, _DISTRIBUTIONS) if self._topic.type in s.types)

    def _completed(self, types: dict[str, Any]) -> dict[str, Any]:
        """Return the types with the standard ones that they use."""
        standard = _standard("ROS1_NOETIC" if self._ros1 else "LATEST").fielddefs
        while lacking := (set(re.findall(_TYPE, repr(types))) - types.keys()) & standard.keys():
            types |= {name: standard[name] for name in lacking}
        return types

    def _from_bag(self) -> dict[str, Any]:
        from rosbags.typesys import get_types_from_idl, get_types_from_msg

        text = self._topic.definition
        if not re.search(r"(?m)^\s*module \w+ \{", text):
            return dict(get_types_from_msg(text, self._topic.type)) if text else {}
        parts = filter(str.strip, _IDL_PART.split(text))
        return {name: kind for part in parts for name, kind in get_types_from_idl(part).items()}

    def _from_files(self) -> dict[str, Any]:
        from rosbags.typesys import get_types_from_msg

        types: dict[str, Any] = {}
        waiting = [self._topic.type]
        while waiting:
            name = waiting.pop()
            if name not in types and (path := _definition_file(name, self._places)):
                types |= get_types_from_msg(
                    read_bytes(path, 1_000_000).decode(errors="replace"), name
                )
                waiting += re.findall(_TYPE, repr(types[name]))
        return types


def _definition_file(name: str, places: Sequence[Path]) -> Path | None:
    package, file = name.split("/")[0], f"{name.split('/')[-1]}.msg"
    given: list[Path] = []
    for place in places:
        if not place.exists():
            raise InputError(f"--msg: cannot read {place}: No such file or directory")
        given += sorted(place.rglob(file)) if place.is_dir() else [place]
    given = [path for path in given if path.name == file]
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    sourced = [Path(prefix, "share", package, "msg", file) for prefix in prefixes]
    # A file in its package's own folder is surely the one meant.
    found = sorted(given, key=lambda path: package not in path.resolve().parts) + sourced
    return next(filter(Path.is_file, found), None)


class _Unlike(Exception):
    """The messages differ in a name or a length that was asked for. Those of one kind do not."""

    def __init__(self, kinds: Sequence[Hashable]) -> None:
        super().__init__()
        self.kinds = kinds


class MessageStack:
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
    return MessageStack(values) if hasattr(first, "__dataclass_fields__") else np.array(values)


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
    messages: Sequence[Any], rows: Integers, read: Callable[[MessageStack, Any], Result]
) -> Iterator[tuple[Integers, Result]]:
    """Yield ``read`` of the stack and the first of each kind of message, with their ``rows``."""
    try:
        result = read(MessageStack(messages), messages[0])
    except _Unlike as unlike:
        groups = defaultdict(list)
        for index, kind in enumerate(unlike.kinds):
            groups[kind].append(index)
        for group in groups.values():
            yield from by_kind([messages[index] for index in group], rows[group], read)
    else:
        yield rows, result

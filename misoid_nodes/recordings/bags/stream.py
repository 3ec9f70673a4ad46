"""What every kind of bag file comes down to: topics, and their serialised messages."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple


class Topic(NamedTuple):
    """``definition`` is the type's text, if the file has it; ``encoding`` is as MCAP names it."""

    name: str
    type: str
    definition: str = ""
    encoding: str = "cdr"


class Raw(NamedTuple):
    """One message, with its receive time in nanoseconds."""

    topic: Topic
    received: int
    data: bytes


@dataclass
class Scan:
    """One pass over a bag: which topics' messages are wanted, and what is found on the way."""

    wanted: Callable[[Topic], bool]
    topics: dict[str, Topic] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    """Messages by topic, as far as they are known beforehand."""
    warnings: list[str] = field(default_factory=list)

    def found(self, name: str, kind: str, definition: str = "", encoding: str = "") -> Topic:
        """Note a topic, and return it under today's form of name and type."""
        kind = kind.replace("/", "/msg/") if kind.count("/") == 1 else kind
        topic = Topic("/" + name.lstrip("/"), kind, definition, encoding or "cdr")
        self.topics.setdefault(topic.name, topic)
        return topic

"""The topics that an excitation depends on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ...errors import InputError
from ...signals.fields import Field


class Listener:
    """A topic that must keep coming, by the seconds that ``now`` gives. ``take`` empties it."""

    def __init__(
        self, topic: str, take: Callable[[], list[Any]], timeout: float, now: Callable[[], float]
    ) -> None:
        self.topic, self._take, self._timeout, self._now = topic, take, timeout, now
        self.last: Any = None
        self._heard = 0.0

    def messages(self) -> list[Any]:
        """Return those that have come since the last call."""
        messages = self._take()
        if messages:
            self.last, self._heard = messages[-1], self._now()
        elif self.last is not None and self._now() - self._heard > self._timeout:
            raise InputError(f"stopped, since {self.topic} has been silent for {self._timeout:g} s")
        return messages


def read(field: Field, message: Any, topic: str) -> float:
    """Return a field's number, or say what the message has instead."""
    values = field.find(message)
    if not values:
        raise InputError(f"{topic}: {field.complaint(message)}")
    return values[-1]

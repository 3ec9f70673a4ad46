"""Letting a running fleet's verdicts steer an excitation, and end it."""

from __future__ import annotations

import time
from collections.abc import Sequence

from ....results.model import InputModel
from ....results.verdict import RELIABLE
from ....results.wishes import wish_of
from ....signals.excitation import Excitation
from ..observer import Observer

_INTERVAL = 0.25  # Seconds between two looks.


class Guide:
    """Follows a fleet for a signal that is published in some ``fields`` of a topic."""

    def __init__(
        self, observer: Observer, excitation: Excitation, topic: str, fields: Sequence[str]
    ) -> None:
        self._observer, self._excitation = observer, excitation
        self._topic, self._fields, self._looked = topic, fields, 0.0
        self.all_good = False
        """Whether every verdict was at the last look."""

    def satisfied(self) -> bool:
        """Pass on what the verdicts ask for, and return whether the excitation may end."""
        if time.monotonic() - self._looked < _INTERVAL:
            return False
        self._looked = time.monotonic()
        self._observer.update()
        stars = [each for each in self._observer.stars.values() if each.fleet]
        models = [each for star in stars for each in star.model().inputs.values()]
        self._excitation.follow(
            [wish_of(e for e in models if self._field(e) in (name, None)) for name in self._fields]
        )
        self.all_good = all(e.verdict in RELIABLE for e in models) and not self._observer.missing()
        current = self._observer.consistent and not any(each.lags for each in stars)
        return self.all_good and current and self._excitation.has_explored

    def _field(self, model: InputModel) -> str | None:
        """Return which field an input is. If none, any may move it, through a controller."""
        field = model.source.get("field", "data")
        return field if model.source.get("topic") == self._topic and field in self._fields else None

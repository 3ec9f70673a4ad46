"""Letting a running fleet's verdicts steer an excitation, and end it."""

from __future__ import annotations

from collections.abc import Sequence

from ...results.model import InputModel
from ...results.verdict import RELIABLE
from ...results.wishes import wish_of
from ...signals.excitation import Excitation
from ..overview import Overview


class Guide:
    """Follows a fleet for a signal that is published in some ``fields`` of a topic."""

    def __init__(
        self, overview: Overview, excitation: Excitation, topic: str, fields: Sequence[str]
    ) -> None:
        self._overview, self._excitation = overview, excitation
        self._topic, self._fields = topic, fields
        self.all_good = False
        """Whether every verdict was at the last look."""

    def satisfied(self) -> bool:
        """Pass on what the verdicts ask for, and return whether the excitation may end."""
        stars = [each for each in self._overview.stars.values() if each.fleet]
        models = [each for star in stars for each in star.model().inputs.values()]
        self._excitation.follow(
            [wish_of(e for e in models if self._field(e) in (name, None)) for name in self._fields]
        )
        self.all_good = all(e.verdict in RELIABLE for e in models) and not self._overview.missing()
        current = self._overview.consistent and not any(each.lags for each in stars)
        return self.all_good and current and self._excitation.has_explored

    def _field(self, model: InputModel) -> str | None:
        """Return which field an input is. If none, any may move it, through a controller."""
        field = model.source.get("field", "data")
        return field if model.source.get("topic") == self._topic and field in self._fields else None

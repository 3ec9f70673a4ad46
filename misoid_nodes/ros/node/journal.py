"""What a node prints in the terminal that launched it: each piece of news, once."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Mapping, Sequence

from rclpy.node import Node

from ...results.checks import LEARNING
from ...results.model import InputModel
from ...views.terminal import gain_text
from .health import WARN, Problem

_QUIET_START = 5.0  # Seconds in which waiting for the rest of the fleet is not worth a line.
_LASTING = 3  # Reports for which a verdict must stand.


class Journal:
    """Is told the same things every second, and logs what is new."""

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._began: float | None = None
        self._learning = False
        self._problems: set[str] = set()
        self._recent: dict[str, deque[str | None]] = {}
        self._verdicts: dict[str, str | None] = {}

    def learning(self, namespace: str) -> None:
        """Note that the fleet learns."""
        if not self._learning:
            option = "" if namespace == "/misoid" else f" --namespace {namespace}"
            self._logger.info(f"learning has begun; `misoid view{option}` shows it")
        self._learning = True

    def problems(self, problems: Sequence[Problem], now: float) -> None:
        """Note all that is wrong now."""
        self._began = self._began or now
        if now - self._began < _QUIET_START:
            problems = [each for each in problems if each.level > WARN]
        kinds = {re.sub(r"[\d.]+", "", each.text): each.text for each in problems}
        for kind in kinds.keys() - self._problems:
            self._logger.warning(kinds[kind])
        self._problems = set(kinds)

    def verdicts(self, models: Mapping[str, InputModel]) -> None:
        """Note each input's verdict."""
        for name, model in models.items():
            recent = self._recent.setdefault(name, deque(maxlen=_LASTING))
            recent.append(model.verdict)
            lasts = recent.count(model.verdict) == _LASTING
            if lasts and model.verdict not in (None, self._verdicts.get(name, LEARNING)):
                self._verdicts[name] = model.verdict
                self._logger.info(f"{name}: {model.verdict}, gain {gain_text(model)}")

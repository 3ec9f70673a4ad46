"""What a node prints in the terminal that launched it: each piece of news, once."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Sequence
from typing import Protocol

from ..config.links import link_name
from ..results.checks import LEARNING
from ..results.model import InputModel
from ..views.terminal import gain_text
from .health import ERROR, WARN, across_seats
from .reports import Report

_QUIET_START = 5.0  # Seconds in which waiting for the rest of the fleet is not worth a line.
_LASTING = 3  # Reports for which a verdict must stand.
_FIGURE = re.compile(r"(?<!\w)[\d.]+")  # A problem is the same while only these change.


class Log(Protocol):
    """A node's logger."""

    def info(self, text: str, /) -> object: ...

    def warning(self, text: str, /) -> object: ...


class Journal:
    """Is told the same things every second, and logs what is new."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._began: float | None = None
        self._learning = False
        self._problems: set[str] = set()
        self._recent: dict[str, deque[str | None]] = {}
        self._verdicts: dict[str, str | None] = {}

    def note(self, reports: Sequence[Report], now: float) -> None:
        """Take the reports of all the node's seats."""
        self._began = self._began or now
        least = ERROR if now - self._began < _QUIET_START else WARN
        self._note_problems(reports, least)
        for report in reports:
            for each in report.inputs:
                self._note_verdict(link_name(each.name, report.output), each.model)
        states = [each.status.values["state"] for each in reports if each.fleet]
        if not self._learning and "learning" in states:
            self._learning = True
            self._log.info("learning has begun; `misoid view` shows it")

    def _note_problems(self, reports: Sequence[Report], least: int) -> None:
        texts = [(e.output, [p.text for p in e.problems if p.level >= least]) for e in reports]
        kinds = {_FIGURE.sub("", text): said for text, said in across_seats(texts).items()}
        for kind in kinds.keys() - self._problems:
            self._log.warning(kinds[kind])
        self._problems = set(kinds)

    def _note_verdict(self, name: str, model: InputModel) -> None:
        recent = self._recent.setdefault(name, deque(maxlen=_LASTING))
        recent.append(model.verdict)
        lasts = recent.count(model.verdict) == _LASTING
        if lasts and model.verdict not in (None, self._verdicts.get(name, LEARNING)):
            self._verdicts[name] = model.verdict
            self._log.info(f"{name}: {model.verdict}, gain {gain_text(model)}")

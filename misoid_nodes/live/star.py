"""What has been heard of one output of a running fleet: its model, and its nodes' health."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..release import RELEASE
from ..results.model import Model
from .reports import InputReport, Status, or_none

LEVELS = ("ok", "warn", "error", "stale")
STALE = 3.5
"""Seconds. Nodes report every second."""


@dataclass(frozen=True)
class Health:
    """One node's last diagnostics."""

    level: str
    message: str
    values: dict[str, str]
    problems: tuple[str, ...] = ()


SILENT = Health("stale", "not heard from; check that it runs, and the network", {})


class Star:
    """Is given the reports of one fusion node and its estimators. ``steady`` reads a clock."""

    def __init__(self, steady: Callable[[], float]) -> None:
        self._steady = steady
        self._health: dict[str, tuple[float, Health]] = {}
        self.fleet: Any = None
        """The last ``FleetReport``, or None before the first."""
        self.inputs: dict[str, InputReport] = {}
        """The last report of each input."""

    def add_status(self, status: Status) -> None:
        """Take a node's diagnostics."""
        health = Health(
            LEVELS[min(status.level, 3)], status.message, status.values, status.problems
        )
        if (release := status.values.get("release", "0.1")) != RELEASE:
            text = f"it runs misoid {release}, and this is {RELEASE}; use one release"
            health = Health("error", text, status.values, (text,))
        self._health[status.node] = (self._steady(), health)

    def health(self) -> dict[str, Health]:
        """Return each node's health, the fusion node's first."""
        expected = [self.fleet.node, *self.fleet.nodes] if self.fleet else []
        heard = {
            name: health if self._steady() - when < STALE else SILENT
            for name, (when, health) in self._health.items()
        }
        names = dict.fromkeys([*expected, *sorted(heard)])
        return {name: heard.get(name, SILENT) for name in names}

    def _by_node(self) -> dict[str, list[InputReport]]:
        found: dict[str, list[InputReport]] = {node: [] for node in self.fleet.nodes}
        for report in sorted(self.inputs.values(), key=lambda each: each.index):
            found.get(report.node, []).append(report)
        return found

    def reports(self) -> list[InputReport]:
        """Return the report of each input that the fusion node listens to."""
        return [each for node in self._by_node().values() for each in node] if self.fleet else []

    def missing(self) -> list[str]:
        """Return the nodes whose models have not all come."""
        if self.fleet is None:
            return ["fusion"]
        return [n for n, each in self._by_node().items() if not each or len(each) < each[0].carried]

    @property
    def consistent(self) -> bool:
        """Whether the whole model is there, and all of it from one refinement."""
        revisions = {each.revision for each in self.inputs.values()}
        return not self.missing() and revisions == {self.fleet.revision}

    @property
    def lags(self) -> bool:
        """Whether the verdicts speak of far fewer samples than have come, as on a busy machine.

        A curve without error bars is one whose refinement has not been judged yet.
        """
        curves = [each.model.curve for each in self.reports()]
        unjudged = any(curve and curve.covariance is None for curve in curves)
        return bool(self.fleet and 2 * self.fleet.unrefined > self.fleet.samples) or unjudged

    def staleness(self) -> list[str]:
        """Return why the model may not be of the robot as it is now. Raise if there is no robot."""
        fleet = self.fleet
        if math.isinf(fleet.silence):
            raise InputError(
                f"no gains: nothing has come on {fleet.topic or 'the output'}, so the model is "
                "only a checkpoint's or a saved one; start the robot, or tune the file that "
                "`misoid status --save` writes"
            )
        notes = []
        if fleet.silence:
            notes.append(f"Nothing has come on {fleet.topic} for {fleet.silence:.0f} s.")
        if 2 * fleet.fresh <= fleet.samples:
            notes.append(
                "The model is mostly a checkpoint's or a saved one, from before this start. If the "
                "robot has changed since, call reset and excite it again."
            )
        return notes

    def model(self) -> Model:
        """Return the model, as far as it has come. ``fleet`` must be known."""
        fleet, reports, source = self.fleet, self.reports(), self.fleet.source
        return Model(
            inputs={each.name: each.model for each in reports},
            offset=fleet.level - sum(each.baseline for each in reports),
            sample_time=fleet.sample_time,
            method=fleet.method,
            samples=fleet.samples,
            fit={"live": or_none(fleet.fit)},
            noise=or_none(fleet.noise),
            outliers=fleet.outliers if fleet.outliers >= 0 else None,
            dropped=dict(zip(fleet.reasons, fleet.counts, strict=False)),
            warnings=tuple(filter(None, [*fleet.warnings, fleet.failure])),
            output=f"{source.get('topic')}:{source.get('field', 'data')}",
            output_source=source,
        )

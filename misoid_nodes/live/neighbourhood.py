"""What a node can tell because it carries an output together with the links from it."""

from __future__ import annotations

from ..config.nodes import NodeSettings
from ..estimation.arrays import Floats
from ..protocol.roles.core import Core
from ..protocol.watching.alarm import Change
from ..protocol.watching.comparison import ROWS
from ..protocol.watching.neighbours import FAILED, Trace, sensor_verdict
from ..results.model import InputModel
from ..results.network.links import Link
from ..results.verdict import beside_source, under_doubt, until_compared
from ..signals.doubts import Doubt, failed_sensor

_BEFORE, _AFTER = 3, 30  # The alarm's stretches around its time, in which the sensor is judged.


class Neighbourhood:
    """Follows the ε of the node's own outputs, and of those that they drive."""

    def __init__(self) -> None:
        self._own: dict[str, Trace] = {}
        self._driven: dict[str, Trace] = {}
        self._responses: dict[str, dict[str, Floats]] = {}
        """Of the links, by source and output."""
        self._sensors: dict[str, tuple[float, str]] = {}
        """For each output under alarm: the time of that, and the verdict on its sensor."""

    def trace_for(self, settings: NodeSettings, core: Core) -> Trace | None:
        """Return where a seat is to put the ε that it sends or takes, if that is of use."""
        if settings.problem and core.leads:
            return self._own.setdefault(settings.problem, Trace())
        if any(each.linked for each in settings.inputs):
            return self._driven.setdefault(settings.problem, Trace())
        return None

    def applied(self, source: str, output: str, model: InputModel) -> InputModel:
        """Return a link from one of the node's outputs, under what the two residuals say."""
        responses = self._responses.setdefault(source, {})
        if source not in self._sensors:  # Under a failed sensor, the link would learn the fault.
            responses[output] = Link(source, output, model).response
        elif self._sensors[source][1] == FAILED:
            return under_doubt(model, Doubt(failed_sensor(source)))
        if model.verdict is None or model.instrumented:
            return model
        found = self._own[source].beside(self._driven[output])
        return beside_source(model, found, source, output) if found else until_compared(model)

    def sensor(self, output: str, change: Change | None, rate: float) -> str:
        """Return the verdict on the sensor of one of the node's outputs, given its alarm."""
        if change is None or output not in self._own:
            self._sensors.pop(output, None)
            return ""
        time, verdict = self._sensors.get(output, (change.time, ""))
        verdict = verdict if time == change.time else ""
        own, raised, stretch = self._own[output], round(change.time * rate), max(round(rate), ROWS)
        if raised <= own.end <= raised + _AFTER * stretch:
            driven = [(e, self._driven[n]) for n, e in self._responses.get(output, {}).items()]
            verdict = sensor_verdict(own, driven, raised - _BEFORE * stretch) or verdict
        self._sensors[output] = (change.time, verdict)
        return verdict

"""What an estimator knows against its model that is not in its samples."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..config.fleet import is_physics
from ..config.nodes import NodeSettings
from ..estimation.arrays import Floats
from ..protocol.messages import Now
from ..results.levels import has_left
from ..results.model import InputModel
from ..results.verdict import (
    after_alarm,
    applies,
    as_sensed,
    in_a_loop,
    maybe_integrating,
    out_of_range,
    too_coarse,
    under_doubt,
    with_advice,
)
from ..signals.doubts import OWN_PAST, SENSED, Doubt, Lead, mixed_clocks
from .loops import Graph, Loop, find_loop
from .reports import FleetReport
from .sensor import Sensor

_GRAPH_INTERVAL = 3.0
_SURPRISING = 2.0  # Times the noise. A model that predicts well at new levels is left in peace.
_EXACT = 1e-6  # Of a gain. No sensor is that free of noise.


class Context:
    """Follows what the fleet's leader says of the output, and the ROS graph."""

    def __init__(self, graph: Graph, settings: NodeSettings) -> None:
        self._graph, self._inputs, self._period = graph, settings.inputs, 1 / settings.rules.rate
        self.fleet: FleetReport | None = None
        """The last word of the leader. Whoever carries the messages sets it."""
        self._sensors: Sequence[Sensor] = ()
        self._loops: dict[str, Loop | None] = {}
        self._searched = 0.0
        self._leads = [Lead() for _ in settings.inputs]

    def update(self, sensors: Sequence[Sensor], now: Now) -> None:
        """Look for loops, if it is time. The node's first sensors are its inputs'."""
        self._sensors, fleet = sensors, self.fleet
        if fleet and fleet.topic and now.steady - self._searched > _GRAPH_INTERVAL:
            self._searched = now.steady
            # A link from another output is meant to lie in loops, and has a check of its own.
            pairs = zip(sensors, self._inputs, strict=False)
            unaided = {own.topic for own, each in pairs if not (each.references or each.linked)}
            # An input on the output's own topic is published with it, and not because of it.
            self._loops = {
                topic: find_loop(self._graph, fleet.topic, topic)
                for topic in unaided - {fleet.topic}
            }

    def applied(self, index: int, model: InputModel, newest: Floats) -> InputModel:
        """Return an input's model under the verdict that this, and its newest samples, call for."""
        fleet = self.fleet
        if index >= len(self._sensors) or fleet is None:
            return model
        derived = "derivative" in fleet.source.get("transform", "")
        model = model if derived else maybe_integrating(model)
        model = too_coarse(model, 1 / self._period, fleet.output_rate)
        if fleet.alarm:
            named = self._inputs[index].module.name in (fleet.alarm_input, *fleet.alarm_rivals)
            model = after_alarm(model, fleet.alarm, blamed=named or not fleet.alarm_input)
        elif fleet.recent_error > _SURPRISING * fleet.noise and has_left(model.known_range, newest):
            model = out_of_range(model) if model.verdict else model
        loop = self._loops.get(self._sensors[index].topic)
        if loop and not (self._inputs[index].references or self._inputs[index].linked):
            model = in_a_loop(model, loop.advice)
        model = self._if_from_output(index, model, fleet)
        for doubt in self._doubts(self._sensors[index], self._leads[index], fleet):
            model = under_doubt(model, doubt) if applies(doubt, model) else model
        return model

    def _if_from_output(self, index: int, model: InputModel, fleet: FleetReport) -> InputModel:
        """A remap, or an index in place of a name, gets past the check of the fleet file."""
        own, output = self._sensors[index], fleet.source
        factor = own.signal.factor
        read = (own.topic, factor and self._graph.resolved(factor.topic))
        if fleet.topic not in read:
            return model
        exact = model.gain_stderr is not None and model.gain_stderr < _EXACT * abs(model.gain)
        taps = self._inputs[index].module.taps
        if is_physics(own.signal, taps, output.get("transform", "")) and not exact:
            return with_advice(as_sensed(model), f"It is {SENSED}.")
        same = exact or own.reads(output.get("field", "data"))
        return under_doubt(model, Doubt(OWN_PAST)) if same else model

    def _doubts(self, own: Sensor, lead: Lead, fleet: FleetReport) -> Iterator[Doubt]:
        seconds = lead.lasting(own.feed.reading.offset - fleet.clock_offset)
        if text := mixed_clocks(seconds, self._period):
            yield Doubt(f"{own.topic}: {text}", if_instant=True)
        # One input that is misread biases the others too.
        for text in (*(each.doubt for each in self._sensors), fleet.doubt, own.doubt):
            if text:
                yield Doubt(text)

"""What a node knows against its models that is not in their samples."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from ..arrays import Floats
from ..config.fleet import read_from_output
from ..config.names import likely_references
from ..config.nodes import NodeSettings
from ..errors import listing
from ..model.checks import Facts, judged
from ..model.model import InputModel
from ..model.text import has_left
from ..model.verdict import as_sensed, too_coarse, with_advice
from ..monitoring.alarm import Change
from ..monitoring.comparison import ROWS
from ..monitoring.neighbours import FAILED, ErrorHistory, sensor_verdict
from ..protocol.core import Core
from ..protocol.messages import Now
from ..signals.doubts import SENSED, Doubt, Lead, failed_sensor, mixed_clocks
from .reports import FleetReport
from .sensor import Sensor

_PLUMBING = ("/rosout", "/parameter_events", "/diagnostics", "/clock", "/tf_static", "/bond")
_MOST_NODES = 200
# `misoid excite` watches the output only to stop, and a recorder only to record.
_ONLOOKERS = ("misoid_excite", "rosbag2", "_")
_BEFORE, _AFTER = 3, 30  # The alarm's segments around its time, in which the sensor is judged.
_GRAPH_INTERVAL = 3.0
_SURPRISING = 2.0  # Times the noise. A model that predicts well at new levels is left in peace.
_EXACT = 1e-6  # Of a gain. No sensor is that free of noise.


class Graph(Protocol):
    """The ROS graph, as one node in a ``namespace`` sees it."""

    namespace: str

    def resolved(self, topic: str) -> str:
        """Return a topic's full name, after any remapping."""

    def subscribers(self, topic: str) -> Iterable[str]:
        """Return the full names of the nodes that take a topic."""

    def topics_of(self, node: str) -> tuple[Mapping[str, str], Mapping[str, str]]:
        """Return the types of the topics that a node takes and publishes; none if it has gone."""


class Loop(NamedTuple):
    """The nodes from the output to an input, and the last one's other topics."""

    nodes: list[str]
    others: list[str]

    @property
    def advice(self) -> str:
        """What it means, and what to do."""
        fix = f", such as {listing(self.others, 3)}" if self.others else ""
        return (
            f"The output reaches it through {' and '.join(self.nodes)}, and feedback biases the "
            f"model. Set its reference to what drives that controller{fix}. If the loop is open "
            "now, name the input as its own reference."
        )


def find_loop(graph: Graph, output: str, source: str) -> Loop | None:
    """Return the shortest way from the topic ``output`` to a publisher of the topic ``source``."""
    ways: dict[str, list[str]] = {output: []}
    waiting = [output]
    seen: set[str] = set()
    while waiting and len(seen) < _MOST_NODES:
        topic = waiting.pop(0)
        for node in graph.subscribers(topic):
            if node in seen or node.rpartition("/")[2].startswith(_ONLOOKERS):
                continue
            seen.add(node)
            taken, published = graph.topics_of(node)
            if any(
                kind.startswith("misoid_msgs/msg/") and not kind.endswith("Samples")
                for kind in published.values()
            ):
                continue
            if source in published:
                others = [t for t in taken if t not in (*ways, source) and _carries_signals(t)]
                return Loop([*ways[topic], node], likely_references(others) or others)
            for each in filter(_carries_signals, published.keys() - ways.keys()):
                ways[each] = [*ways[topic], node]
                waiting.append(each)
    return None


def _carries_signals(topic: str) -> bool:
    return not topic.endswith(_PLUMBING) and "/_" not in topic


class Neighbourhood:
    """Follows the ε of the node's own outputs, and of those that they drive."""

    def __init__(self) -> None:
        self._own: dict[str, ErrorHistory] = {}
        self._driven: dict[str, ErrorHistory] = {}
        self._responses: dict[str, dict[str, Floats]] = {}
        """Of the links, by source and output."""
        self._sensors: dict[str, tuple[float, str]] = {}
        """For each output under alarm: the time of that, and the verdict on its sensor."""

    def trace_for(self, settings: NodeSettings, core: Core) -> ErrorHistory | None:
        """Return where a worker is to put the ε that it sends or takes, if that is of use."""
        if settings.problem and core.leads:
            return self._own.setdefault(settings.problem, ErrorHistory())
        if any(input.linked for input in settings.inputs):
            return self._driven.setdefault(settings.problem, ErrorHistory())
        return None

    def applied(self, source: str, output: str, model: InputModel) -> InputModel:
        """Return a link from one of the node's outputs, under what the two residuals say."""
        responses = self._responses.setdefault(source, {})
        if source not in self._sensors:  # Under a failed sensor, the link would learn the fault.
            responses[output] = model.response
        elif self._sensors[source][1] == FAILED:
            return judged(Facts(model, doubts=[Doubt(failed_sensor(source))]))
        if model.verdict is None or model.instrumented:
            return model
        found = self._own[source].beside(self._driven[output])
        return judged(Facts(model, sharing=(found, source, output)))

    def sensor(self, output: str, change: Change | None, rate: float) -> str:
        """Return the verdict on the sensor of one of the node's outputs, given its alarm."""
        if change is None or output not in self._own:
            self._sensors.pop(output, None)
            return ""
        time, verdict = self._sensors.get(output, (change.time, ""))
        verdict = verdict if time == change.time else ""
        own, raised, segment = self._own[output], round(change.time * rate), max(round(rate), ROWS)
        if raised <= own.end <= raised + _AFTER * segment:
            driven = [(e, self._driven[n]) for n, e in self._responses.get(output, {}).items()]
            verdict = sensor_verdict(own, driven, raised - _BEFORE * segment) or verdict
        self._sensors[output] = (change.time, verdict)
        return verdict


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
        given, sensor = self._inputs[index], self._sensors[index]
        model = too_coarse(model, 1 / self._period, fleet.output_rate)
        named = given.module.name in (fleet.alarm_input, *fleet.alarm_rivals)
        surprised = not fleet.alarm and fleet.recent_error > _SURPRISING * fleet.noise
        allowed_for = given.references or given.linked or model.direct
        loop = None if allowed_for else self._loops.get(sensor.topic)
        facts = Facts(
            model,
            alarm=(fleet.alarm, named or not fleet.alarm_input) if fleet.alarm else None,
            left_range=(surprised and has_left(model.known_range, newest)) or None,
            loop=loop.advice if loop else None,
        )
        model = self._if_from_output(index, judged(facts), fleet)
        lead = self._leads[index].lasting(sensor.feed.reading.offset - fleet.clock_offset)
        model = replace(model, lateness=round(lead, 3))
        return judged(Facts(model, doubts=list(self._doubts(sensor, lead, fleet))))

    def _if_from_output(self, index: int, model: InputModel, fleet: FleetReport) -> InputModel:
        """A remap, or an index in place of a name, gets past the check of the fleet file."""
        own, output = self._sensors[index], fleet.source
        factor = own.signal.factor
        read = (own.topic, factor and self._graph.resolved(factor.topic))
        if fleet.topic not in read:
            return model
        exact = model.gain_stderr is not None and model.gain_stderr < _EXACT * abs(model.gain)
        taps = self._inputs[index].module.taps
        same = own.reads(output.get("field", "data"))
        said = read_from_output(own.signal, taps, output.get("transform", ""), same, exact)
        if said == SENSED:
            return with_advice(as_sensed(model), f"It is {SENSED}.")
        return judged(Facts(model, doubts=[Doubt(said)])) if said else model

    def _doubts(self, own: Sensor, lead: float, fleet: FleetReport) -> Iterator[Doubt]:
        if fleet.source.get("clock", "auto") == "auto" and (
            text := mixed_clocks(lead, self._period)
        ):
            yield Doubt(f"{own.topic}: {text}", if_instant=True)
        # One input that is misread biases the others too.
        for text in (*(sensor.doubt for sensor in self._sensors), fleet.doubt, own.doubt):
            if text:
                yield Doubt(text)

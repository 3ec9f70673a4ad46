"""A running fleet's models and health, put together from its nodes' reports."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..config.nodes import node_label
from ..errors import InputError
from ..identification.settings import FUSION
from ..model.model import Model
from ..model.network import Network
from ..model.verdict import conclude, with_shared_bias
from ..monitoring.neighbours import AlarmState, across_outputs
from ..release import RELEASE
from .reports import FleetReport, InputReport, Status, or_none, said_once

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
        if (release := status.values.get("release")) != RELEASE:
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
        curves = [report.model.curve for report in self.reports()]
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
            inputs={report.name: report.model for report in reports},
            offset=fleet.level - sum(report.baseline for report in reports),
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
            horizon=or_none(fleet.horizon),
            sensor_noise=or_none(fleet.sensor_noise),
        )


class Overview:
    """Is given the reports of the fleet in a ``namespace``. ``steady`` reads a clock in seconds."""

    def __init__(self, namespace: str, steady: Callable[[], float]) -> None:
        self.namespace, self._steady = namespace, steady
        self._stars: dict[str, Star] = defaultdict(lambda: Star(steady))
        self._outputs: tuple[float, list[str]] = (0.0, [""])

    @property
    def stars(self) -> dict[str, Star]:
        """Each output's part of the fleet. The only output of a plain fleet has no name."""
        return {name: self._stars[name] for name in self._outputs[1]}

    @property
    def fleet(self) -> Any:
        """The last ``FleetReport`` of a plain fleet."""
        return self._stars[""].fleet

    @property
    def inputs(self) -> dict[str, InputReport]:
        """The last report of each input of a plain fleet."""
        return self._stars[""].inputs

    def add_fleet(self, output: str, report: FleetReport) -> None:
        """Take what an output's fusion node says."""
        if report.sample_time > 0 and output in ("", report.name):
            self._stars[output].fleet = report
            # While hosts are restarted with a new file, some know of more outputs than others.
            names, (when, known) = list(report.outputs) if output else [""], self._outputs
            if len(names) >= len(known) or self._steady() - when > STALE:
                self._outputs = (self._steady(), names)

    def add_input(self, output: str, report: InputReport) -> None:
        """Take the model of one of an output's inputs."""
        if len(report.model.coefficients):
            self._stars[output].inputs[report.name] = report

    def add_status(self, status: Status) -> None:
        """Take the diagnostics of any fleet's node."""
        parent, _, output = status.namespace.rpartition("/")
        if status.namespace == self.namespace:
            self._stars[""].add_status(status)
        elif parent == self.namespace:
            self._stars[output].add_status(status)

    @property
    def is_network(self) -> bool:
        """Whether its outputs have names."""
        return "" not in self._outputs[1]

    @property
    def answers(self) -> bool:
        """Whether some fusion node has been heard."""
        return any(star.fleet for star in self.stars.values())

    def _label(self, output: str, node: str) -> str:
        """Return the node that has a worker."""
        star = self._stars[output]
        if output and node == FUSION:
            node = star.fleet.carrier if star.fleet else output
        return node_label(node, self._outputs[1])

    def health(self) -> dict[str, Health]:
        """Return each node's health, the fusion nodes' first."""
        if not self.is_network:
            return self._stars[""].health()
        workers: dict[str, list[tuple[str, Health]]] = {
            self._label(n, FUSION): [] for n in self.stars
        }
        for output, star in self.stars.items():
            for node, health in ({FUSION: SILENT} | star.health()).items():
                own = workers.setdefault(self._label(output, node), [])
                own.insert(0 if node == FUSION else len(own), (output, health))
        return {label: _merged(own) for label, own in workers.items()}

    def signal_health(self) -> dict[str, str]:
        """Return the level of the node that carries each input and each output."""
        health = self.health()
        labels: dict[str, str] = {}
        for output, star in self.stars.items():
            labels |= {report.name: self._label(output, report.node) for report in star.reports()}
            labels[output] = self._label(output, FUSION)
        return {name: health.get(label, SILENT).level for name, label in labels.items()}

    def silent_topics(self) -> list[str]:
        """Return the signals' topics on which nothing comes, the outputs' first."""
        nodes = [each for star in self.stars.values() for each in star.health().items()]
        nodes.sort(key=lambda each: each[0] != FUSION)
        return list(dict.fromkeys(t for _, e in nodes for t in e.values.get("silent", "").split()))

    def missing(self) -> list[str]:
        """Return the nodes whose models have not all come."""
        labels = (self._label(n, node) for n, star in self.stars.items() for node in star.missing())
        return list(dict.fromkeys(labels))

    @property
    def consistent(self) -> bool:
        """Whether all the models are there, each from one refinement."""
        return all(star.consistent for star in self.stars.values())

    def model(self) -> Model:
        """Return the model of a plain fleet as the nodes have it. ``fleet`` must be known."""
        return self._stars[""].model()

    def result(self) -> Network:
        """Return the network so far, with the checks that need all of it."""
        models = {
            name: with_shared_bias(conclude(star.model())) if star.fleet else Model({})
            for name, star in self.stars.items()
        }
        # The fleet file's order is not known here. Inputs that many outputs share come first.
        uses = Counter(source for model in models.values() for source in model.inputs)
        network = Network(models, order=tuple(name for name, _ in uses.most_common()))
        return replace(network, warnings=(network.instability,)) if network.instability else network

    def alarms(self) -> list[str]:
        """Return the raised alarms in words, and what they say together."""
        alarms = {
            name: AlarmState(
                fleet.alarm,
                tuple(filter(None, [fleet.alarm_input, *fleet.alarm_rivals])),
                fleet.alarm_sensor,
                fleet.alarm_ready,
                tuple(report.name for report in star.reports()),
            )
            for name, star in self.stars.items()
            if (fleet := star.fleet)
        }
        return across_outputs(alarms)


def _merged(workers: list[tuple[str, Health]]) -> Health:
    """Return a node's health, given its worker's for each output. The figures are the first's."""
    heard = [(output, each) for output, each in workers if each is not SILENT]
    if not heard:
        return SILENT
    texts = tuple(said_once([(output, each.problems) for output, each in heard]).values())
    level, first = max((each.level for _, each in heard), key=LEVELS.index), heard[0][1]
    totals = {key: _total(key, [each.values for _, each in heard]) for key in ("traffic", "drops")}
    values = {key: text for key, text in first.values.items() if key != "verdict"} | totals
    return Health(level, " | ".join(texts) or first.message, values, texts)


def _total(key: str, values: list[Mapping[str, str]]) -> str:
    return str(sum(int(each[key]) for each in values if each.get(key, "").isdecimal()))

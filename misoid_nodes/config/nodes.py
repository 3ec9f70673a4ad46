"""From a fleet to its nodes' ROS parameters, and from one node's parameters to its settings.

The launch files, ``misoid up``, the demo and ``fit --ros`` all start what ``plan_nodes`` returns.
"""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from ..errors import InputError, suggestion
from ..identification.settings import FUSION, MOST_WINDOW, Rules
from . import schema
from .fleet import (
    Fleet,
    Input,
    Storage,
    Subsystem,
    check_filters,
    fingerprint,
    identity,
    make_input,
    make_rules,
    rules_for,
)
from .schema import REQUIRED, Schema, Setting, read_settings, record
from .sources import Signal, make_signal

MOST_PROCESSES = 30
"""Localhost discovery finds 32 processes; two are left for the sensors and for a tool."""

_SOURCE: Schema = {**schema.TOPIC, **schema.VALUES, **schema.SIGNAL_DEFAULTS}
_OUTPUT: Schema = {**_SOURCE, "integrators": schema.INTEGRATORS}
_CARRIED: Schema = {
    **_SOURCE,
    **schema.PRODUCT,
    **schema.FILTER,
    "curve": schema.CURVE,
    **schema.LOOP,
    **schema.FILTER_DEFAULTS,
}
FLEET = Setting(
    schema.TEXT,
    "",
    "Stands for all the fleet's signals and filters. A checkpoint is resumed only under the same. "
    "Launching from a fleet file sets it.",
)
_SHARED: Schema = {
    **schema.RULES,
    **schema.STORAGE,
    "recording": Setting(
        schema.whole(0, MOST_WINDOW), 0, "Set by `misoid fit --ros`: the samples that it will play."
    ),
}
_COMMON: Schema = {
    **_SHARED,
    "fleet": FLEET,
    "former_fleet": Setting(schema.TEXT, "", "What `fleet` was under earlier defaults."),
}
NAME = Setting(schema.NAME, "", "The input's name, or the group's. By default the node's name.")
INPUTS = Setting(schema.NAMES, REQUIRED, "The names of the estimators.")
PEERS = Setting(
    schema.NAMES, REQUIRED, "Under `all_to_all`: all the estimators' names, in one order."
)
SEATS = Setting(
    schema.TEXTS,
    REQUIRED,
    "Set by launching a fleet with `outputs`: what the node does for each of them, as JSON.",
)
OUTPUTS = Setting(schema.NAMES, REQUIRED, "Beside `seats`: the names of all the fleet's outputs.")


@dataclass(frozen=True)
class NodePlan:
    """One process to start."""

    role: str
    name: str
    namespace: str
    parameters: Mapping[str, Any]

    @property
    def label(self) -> str:
        """Its name within the fleet."""
        own = self.name == FUSION and "seats" in self.parameters
        return f"{self.namespace.rpartition('/')[2]}/{FUSION}" if own else self.name

    @property
    def program(self) -> list[str]:
        """What follows the Python interpreter, up to the arguments for ROS."""
        return ["-m", "misoid_nodes.ros.main", self.role, "--supervised"]

    @property
    def arguments(self) -> list[str]:
        """What follows the Python interpreter on its command line."""
        options = [("-r", f"__node:={self.name}"), ("-r", f"__ns:={self.namespace}")]
        # As JSON, text stays text: bare, ROS would read the name y as true.
        options += [
            ("-p", f"{key}:={json.dumps(value, ensure_ascii=False)}")
            for key, value in self.parameters.items()
        ]
        flat = [word for option in options for word in option]
        return [*self.program, "--ros-args", *flat]


@dataclass(frozen=True)
class NodeSettings:
    """What a node knows of one problem. ``output`` and ``nodes`` are for those that form ε."""

    name: str
    rules: Rules
    storage: Storage
    inputs: tuple[Input, ...] = ()
    output: Signal | None = None
    nodes: tuple[str, ...] = ()
    fleet: str = ""
    former_fleet: tuple[str, ...] = ()
    namespace: str = ""
    """The problem's. This and the rest are only for a fleet with ``outputs``."""
    carrier: str = ""
    """The ``node`` that this is a part of."""
    outputs: tuple[str, ...] = ()

    @property
    def problem(self) -> str:
        """The name of the output."""
        return self.namespace.rpartition("/")[2]

    @property
    def identity(self) -> dict[str, Any]:
        """The settings without which this node's state would mean something else."""
        own = identity(self.rules, self.output, self.inputs)
        return own | {"nodes": sorted(self.nodes), "fleet": self.fleet}


def node_label(node: str, outputs: Collection[str]) -> str:
    """Return the ROS name of a ``node``, within the fleet's namespace."""
    return f"{node}/{FUSION}" if node in outputs else node


def plan_nodes(fleet: Fleet, host: str = "", use_sim_time: bool = False) -> list[NodePlan]:
    """Return the nodes of a fleet: all of them, or one host's."""
    common = _changed(_SHARED, asdict(fleet.rules) | asdict(fleet.storage))
    common |= {"use_sim_time": True} if use_sim_time else {}
    by_node: dict[str, list[_Worker]] = {}
    for worker in (each for problem in fleet.problems for each in _workers(problem, fleet.rules)):
        by_node.setdefault(worker.node, []).append(worker)
    plans = [(_host_of(workers), _plan(workers, fleet, common)) for workers in by_node.values()]
    chosen = [plan for where, plan in plans if host in ("", where)]
    if not chosen:
        hosts = [where for where, _ in plans]
        raise InputError(f"host: no node of the fleet runs on {host!r}; {suggestion(host, hosts)}")
    if len(chosen) > MOST_PROCESSES:
        raise InputError(
            f"the fleet needs {len(chosen)} processes on one host, and DDS finds only about "
            f"{MOST_PROCESSES} there; give several signals the same `node:` so that they share "
            "one, or spread them with `host:`"
        )
    return chosen


class _Worker(NamedTuple):
    """What one node does for one problem. Under ``output:``, that is all that it does."""

    node: str
    problem: str
    role: str
    signals: list[Signal]
    parameters: dict[str, Any]


def _workers(problem: Subsystem, rules: Rules) -> Iterator[_Worker]:
    _check_topics(problem)
    groups: dict[str, list[Input]] = {}
    for input in problem.inputs:
        groups.setdefault(input.node, []).append(input)
    common: dict[str, Any] = {"fleet": fingerprint(rules, problem.output, problem.inputs)}
    common |= {"former_fleet": " ".join(problem.former)} if problem.former else {}
    if rules.topology == "fusion":
        own = _changed(_OUTPUT, asdict(problem.output)) | {"inputs": list(groups)}
        yield _Worker(problem.node, problem.name, FUSION, [problem.output], common | own)
    else:
        common |= _changed(_SOURCE, asdict(problem.output), "output.") | {"peers": list(groups)}
    for node, inputs in groups.items():
        own = {}
        for each in inputs:
            alone = len(inputs) == 1 and each.module.name == node
            prefix = "" if alone else f"inputs.{each.module.name}."
            values = asdict(each.signal) | each.filter_settings | _loop(each)
            own |= _changed(_CARRIED, values, prefix)
        yield _Worker(node, problem.name, "estimator", [e.signal for e in inputs], common | own)


def _plan(workers: Sequence[_Worker], fleet: Fleet, common: Mapping[str, Any]) -> NodePlan:
    first, names = workers[0], [problem.name for problem in fleet.problems]
    if not fleet.is_network:
        return NodePlan(first.role, first.node, fleet.namespace, {**common, **first.parameters})
    texts = [
        json.dumps(
            [worker.node, f"{fleet.namespace}/{worker.problem}", worker.role, worker.parameters]
        )
        for worker in workers
    ]
    role = FUSION if any(worker.role == FUSION for worker in workers) else "estimator"
    namespace, _, name = f"{fleet.namespace}/{node_label(first.node, names)}".rpartition("/")
    return NodePlan(role, name, namespace, {**common, "outputs": names, "seats": texts})


def _host_of(workers: Sequence[_Worker]) -> str:
    outputs = {worker.problem for worker in workers if worker.role == FUSION}
    first, *others = (signal for worker in workers for signal in worker.signals)
    for signal in (other for other in others if other.host != first.host):
        raise InputError(
            f"{'outputs' if signal.name in outputs else 'inputs'}.{signal.name}.host: node "
            f"{workers[0].node!r} already runs on {first.host!r}; signals that share a node must "
            "share its host"
        )
    return first.host


def _loop(each: Input) -> dict[str, Any]:
    sources = [{key: asdict(signal)[key] for key in _SOURCE} for signal in each.references]
    return {"reference": [json.dumps(source) for source in sources] or ""}


def _check_topics(problem: Subsystem) -> None:
    if not problem.output.topic:
        where = f"outputs.{problem.name}" if problem.name else "output"
        raise InputError(f"{where}.topic: missing; a live fleet cannot read a column")
    for input in problem.inputs:
        where = f"{'outputs' if input.linked else 'inputs'}.{input.module.name}"
        if not all(signal.topic for signal in input.references):
            raise InputError(f"{where}.reference: a live fleet needs /topic:field, not a column")
        if (factor := input.signal.factor) and not factor.topic:
            raise InputError(f"{where}.times: a live fleet needs /topic:field, not a column")
        if not input.signal.topic:
            raise InputError(f"{where}.topic: missing; a live fleet cannot read a column")


def _changed(keys: Schema, values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    return {prefix + key: values[key] for key in keys if values[key] != keys[key].default}


def _prefixed(keys: Schema, prefix: str) -> Schema:
    return {prefix + key: setting for key, setting in keys.items()}


def _carried(given: Mapping[str, Any]) -> list[str]:
    names = (key.split(".")[1] for key in given if key.startswith("inputs."))
    return [NAME.read(name, "inputs: the name of an input") for name in dict.fromkeys(names)]


def node_schema(role: str, given: Mapping[str, Any]) -> Schema:
    """Return the parameters of a node that was given these."""
    if "seats" in given:
        return {**_COMMON, "seats": SEATS, "outputs": OUTPUTS}
    if role == FUSION:
        return {**_COMMON, **_OUTPUT, "inputs": INPUTS}
    keys = {**_COMMON, "name": NAME}
    for prefix in [f"inputs.{name}." for name in _carried(given)] or [""]:
        keys |= _prefixed(_CARRIED, prefix)
    if str(given.get("topology")).lower() == "all_to_all":
        keys |= {**_prefixed(_SOURCE, "output."), "peers": PEERS}
    return keys


def read_parameters(role: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check a node's parameters, and return them with every default filled in."""
    return read_settings(node_schema(role, given), given)


def check_plan(plan: NodePlan, shared: Mapping[str, Any]) -> None:
    """Raise what a node would, if it also got the parameters that a launch sets for every node."""
    keys = node_schema(plan.role, plan.parameters)
    given = {key: each for key, each in {**shared, **plan.parameters}.items() if key in keys}
    workers_of(plan.role, read_parameters(plan.role, given), plan.name)


def workers_of(role: str, values: Mapping[str, Any], node_name: str) -> list[NodeSettings]:
    """Turn what ``read_parameters`` returned into the settings for each problem of the node."""
    if "seats" not in values:
        return [node_settings(role, values, node_name)]
    common, outputs, found = {key: values[key] for key in _COMMON}, tuple(values["outputs"]), []
    for text in values["seats"]:
        try:
            node, namespace, role, own = json.loads(text)
            given = common | own
        except (TypeError, ValueError):
            raise InputError("seats: damaged; start the nodes from the fleet file") from None
        settings = node_settings(role, read_parameters(role, given), node)
        inputs = tuple(replace(e, linked=e.module.name in outputs) for e in settings.inputs)
        found.append(
            replace(settings, inputs=inputs, namespace=namespace, carrier=node, outputs=outputs)
        )
    return found


def node_settings(role: str, values: Mapping[str, Any], node_name: str) -> NodeSettings:
    """Do that for a node of one problem."""
    settings, former = _role_settings(role, values, node_name), values["former_fleet"].split()
    return replace(settings, fleet=values["fleet"], former_fleet=tuple(former))


def _role_settings(role: str, values: Mapping[str, Any], node_name: str) -> NodeSettings:
    def under(prefix: str) -> dict[str, Any]:
        return {key[len(prefix) :]: each for key, each in values.items() if key.startswith(prefix)}

    rules, storage = make_rules(values), record(Storage, values)
    if role == FUSION:
        if rules.topology != "fusion":
            raise InputError("topology: all_to_all has no fusion node; start only the estimators")
        output = make_signal("output", values, "")
        check_filters(rules_for(rules, output), [])
        return NodeSettings(FUSION, rules, storage, output=output, nodes=tuple(values["inputs"]))
    node = values["name"] or node_name
    prefixes = {name: f"inputs.{name}." for name in _carried(values)} or {node: ""}
    inputs = tuple(
        make_input(name, under(key), rules.method, node, key) for name, key in prefixes.items()
    )
    check_filters(rules, [input.module for input in inputs if input.module.curved])
    if rules.topology == "fusion":
        return NodeSettings(node, rules, storage, inputs)
    if node not in values["peers"]:
        raise InputError(f"peers: must include this node's own name, {node!r}")
    output = make_signal("output", under("output."), "output.")
    return NodeSettings(node, rules, storage, inputs, output, tuple(values["peers"]))

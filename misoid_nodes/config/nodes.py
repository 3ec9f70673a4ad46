"""From a fleet to its nodes' ROS parameters, and from one node's parameters to its settings.

The launch files, ``misoid up``, the demo and ``fit --ros`` all start what ``plan_nodes`` returns.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from ..errors import InputError, suggestion
from ..protocol.settings import FUSION, Rules
from ..refinement.settings import MOST_WINDOW
from . import kinds, schema
from .fleet import Fleet, Input, Storage, check_filters, make_input, make_rules
from .identity import digest, identity
from .schema import REQUIRED, Schema, Setting, read_settings, record
from .sources import Signal, make_signal

MOST_PROCESSES = 30
"""Localhost discovery finds 32 processes; two are left for the sensors and for a tool."""

_SOURCE: Schema = {**schema.TOPIC, **schema.VALUES, **schema.SIGNAL_DEFAULTS}
_CARRIED: Schema = {
    **_SOURCE,
    **schema.PRODUCT,
    **schema.FILTER,
    "curve": schema.CURVE,
    **schema.LOOP,
    **schema.FILTER_DEFAULTS,
}
FLEET = Setting(
    kinds.TEXT,
    "",
    "Stands for all the fleet's signals and filters. A checkpoint is resumed only under the same. "
    "Launching from a fleet file sets it.",
)
_COMMON: Schema = {
    **schema.RULES,
    **schema.STORAGE,
    "recording": Setting(
        kinds.whole(0, MOST_WINDOW), 0, "Set by `misoid fit --ros`: the samples that it will play."
    ),
    "fleet": FLEET,
}
NAME = Setting(kinds.NAME, "", "The input's name, or the group's. By default the node's name.")
INPUTS = Setting(kinds.NAMES, REQUIRED, "The names of the estimators.")
PEERS = Setting(
    kinds.NAMES, REQUIRED, "Under `all_to_all`: all the estimators' names, in one order."
)


@dataclass(frozen=True)
class NodePlan:
    """One process to start."""

    role: str
    name: str
    namespace: str
    parameters: Mapping[str, Any]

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
    """What one node knows. ``output`` and ``nodes`` are only for those that form ε."""

    name: str
    rules: Rules
    storage: Storage
    inputs: tuple[Input, ...] = ()
    output: Signal | None = None
    nodes: tuple[str, ...] = ()
    fleet: str = ""

    @property
    def identity(self) -> dict[str, Any]:
        """The settings without which this node's state would mean something else."""
        own = identity(self.rules, self.output, self.inputs)
        return own | {"nodes": sorted(self.nodes), "fleet": self.fleet}


def plan_nodes(fleet: Fleet, host: str = "", use_sim_time: bool = False) -> list[NodePlan]:
    """Return the nodes of a fleet: all of them, or one host's."""
    groups = _groups(fleet)
    whole = digest(
        identity(fleet.rules, fleet.problem.output, sorted(fleet.problem.inputs, key=_name))
    )
    common = _changed(_COMMON, asdict(fleet.rules) | asdict(fleet.storage) | {"fleet": whole})
    common |= {"use_sim_time": True} if use_sim_time else {}
    plans = []
    if fleet.rules.topology == "fusion":
        own = _changed(_SOURCE, asdict(fleet.problem.output)) | {"inputs": list(groups)}
        plans.append(
            (fleet.problem.output.host, NodePlan(FUSION, FUSION, fleet.namespace, common | own))
        )
    else:
        common |= _changed(_SOURCE, asdict(fleet.problem.output), "output.") | {
            "peers": list(groups)
        }
    for node, inputs in groups.items():
        own = {}
        for each in inputs:
            alone = len(inputs) == 1 and each.module.name == node
            prefix = "" if alone else f"inputs.{each.module.name}."
            own |= _changed(
                _CARRIED, asdict(each.signal) | asdict(each.module) | _loop(each), prefix
            )
        plan = NodePlan("estimator", node, fleet.namespace, common | own)
        plans.append((inputs[0].signal.host, plan))
    chosen = [plan for where, plan in plans if host in ("", where)]
    if not chosen:
        hosts = [where for where, _ in plans]
        raise InputError(f"host: no node of the fleet runs on {host!r}; {suggestion(host, hosts)}")
    if len(chosen) > MOST_PROCESSES:
        raise InputError(
            f"the fleet needs {len(chosen)} processes on one host, and DDS finds only about "
            f"{MOST_PROCESSES} there; give several inputs the same `node:` so that they share "
            "one, or spread them with `host:`"
        )
    return chosen


def _loop(each: Input) -> dict[str, Any]:
    sources = [{key: asdict(signal)[key] for key in _SOURCE} for signal in each.references]
    return {"reference": [json.dumps(source) for source in sources] or ""}


def _name(each: Input) -> str:
    return each.module.name


def _groups(fleet: Fleet) -> dict[str, list[Input]]:
    if not fleet.problem.output.topic:
        raise InputError("output.topic: missing; a live fleet cannot read a column")
    groups: dict[str, list[Input]] = {}
    for each in fleet.problem.inputs:
        where = f"inputs.{each.module.name}"
        if not all(signal.topic for signal in each.references):
            raise InputError(f"{where}.reference: a live fleet needs /topic:field, not a column")
        if (factor := each.signal.factor) and not factor.topic:
            raise InputError(f"{where}.times: a live fleet needs /topic:field, not a column")
        if not each.signal.topic:
            raise InputError(f"{where}.topic: missing; a live fleet cannot read a column")
        group = groups.setdefault(each.node, [])
        if group and group[0].signal.host != each.signal.host:
            raise InputError(
                f"{where}.host: node {each.node!r} already runs on {group[0].signal.host!r}; "
                "inputs that share a node must share its host"
            )
        group.append(each)
    return groups


def _changed(keys: Schema, values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    return {prefix + key: values[key] for key in keys if values[key] != keys[key].default}


def _prefixed(keys: Schema, prefix: str) -> Schema:
    return {prefix + key: setting for key, setting in keys.items()}


def _carried(given: Mapping[str, Any]) -> list[str]:
    names = (key.split(".")[1] for key in given if key.startswith("inputs."))
    return [NAME.read(name, "inputs: the name of an input") for name in dict.fromkeys(names)]


def node_schema(role: str, given: Mapping[str, Any]) -> Schema:
    """Return the parameters of a node that was given these."""
    if role == FUSION:
        return {**_COMMON, **_SOURCE, "inputs": INPUTS}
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
    node_settings(plan.role, read_parameters(plan.role, given), plan.name)


def node_settings(role: str, values: Mapping[str, Any], node_name: str) -> NodeSettings:
    """Turn what ``read_parameters`` returned into settings."""
    return replace(_role_settings(role, values, node_name), fleet=values["fleet"])


def _role_settings(role: str, values: Mapping[str, Any], node_name: str) -> NodeSettings:
    def under(prefix: str) -> dict[str, Any]:
        return {key[len(prefix) :]: each for key, each in values.items() if key.startswith(prefix)}

    rules, storage = make_rules(values), record(Storage, values)
    if role == FUSION:
        if rules.topology != "fusion":
            raise InputError("topology: all_to_all has no fusion node; start only the estimators")
        output = make_signal("output", values, "")
        return NodeSettings(FUSION, rules, storage, output=output, nodes=tuple(values["inputs"]))
    node = values["name"] or node_name
    prefixes = {name: f"inputs.{name}." for name in _carried(values)} or {node: ""}
    inputs = tuple(make_input(name, under(key), node, key) for name, key in prefixes.items())
    check_filters(rules, [each.module for each in inputs if each.module.curved])
    if rules.topology == "fusion":
        return NodeSettings(node, rules, storage, inputs)
    if node not in values["peers"]:
        raise InputError(f"peers: must include this node's own name, {node!r}")
    output = make_signal("output", under("output."), "output.")
    return NodeSettings(node, rules, storage, inputs, output, tuple(values["peers"]))

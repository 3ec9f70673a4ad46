"""A checked fleet: its signals, its filters and its rules."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError, suggestion
from ..protocol.settings import AUTO, FUSION, Module, Rules
from ..signals.derived import FUNCTIONS, PERIODIC, Derivation
from . import kinds, schema
from .schema import read_settings, refuse_unknown

_Record = TypeVar("_Record")

DERIVING = (*schema.VALUES, *schema.PRODUCT)
"""The settings that say what is done to a signal's values."""
_LEAST_BANDWIDTH = 5000


@dataclass(frozen=True)
class Signal:
    """Where a signal comes from. ``schema.SIGNAL`` describes the fields."""

    name: str
    topic: str = ""
    field: str = "data"
    column: str = ""
    type: str = ""
    sample_rate: float = 0.0
    reliability: str = "auto"
    clock: str = "auto"
    timeout: float | str = "auto"
    host: str = ""
    after_timeout: float | str = ""
    transform: str = ""
    period: float = math.tau
    scale: float = 1.0
    times: str = ""

    @property
    def hold(self) -> float | None:
        """``timeout`` in seconds, or None for ``auto``."""
        if isinstance(self.timeout, str):
            return math.inf if self.timeout == "never" else None
        return self.timeout

    @property
    def settings(self) -> dict[str, Any]:
        """What a saved model needs to find the signal in another recording."""
        keys = ("topic", "field", "column", "sample_rate", "clock", "timeout", *DERIVING)
        return {k: getattr(self, k) for k in keys if getattr(self, k) != getattr(Signal, k)}

    @property
    def source(self) -> str:
        """The signal as the command line names it."""
        return f"{self.topic}:{self.field}" if self.topic else self.column

    @property
    def meaning(self) -> str:
        """The source, and all that is done to its values."""
        done = [f"{key}={value}" for key, value in self.settings.items() if key in DERIVING]
        return " ".join([self.source, *done])

    @property
    def released(self) -> float | None:
        """``after_timeout``, or None if the signal then has a gap."""
        return None if isinstance(self.after_timeout, str) else self.after_timeout

    @property
    def factor(self) -> Signal | None:
        """The signal that ``times`` names."""
        return _named(self.times, {"clock": self.clock}, "times.") if self.times else None

    @property
    def is_angle(self) -> bool:
        """Whether its first transform takes it for one, so that its wraps do no harm."""
        return self.transform.partition(",")[0] in PERIODIC

    def derivation(self) -> Derivation:
        """Return what is to be done to its values, ready for the first."""
        return Derivation(self.transform, self.scale, self.period)


@dataclass(frozen=True)
class Input:
    """An input's source, its filter, and the name of the node that carries it."""

    signal: Signal
    module: Module
    node: str
    references: tuple[Signal, ...] = ()

    def with_references(self, references: Sequence[Signal]) -> Input:
        """Return the input with these references in place of its own."""
        module = replace(self.module, references=len(references))
        return replace(self, module=module, references=tuple(references))


@dataclass(frozen=True)
class Problem:
    """One output, and the inputs that drive it. The protocol knows of one problem only."""

    output: Signal
    inputs: tuple[Input, ...]

    @property
    def signals(self) -> list[Signal]:
        """The inputs' signals, their references, and last the output."""
        return [*signals_of(self.inputs), self.output]

    @property
    def modules(self) -> list[Module]:
        """The inputs' filters."""
        return [each.module for each in self.inputs]


@dataclass(frozen=True)
class Storage:
    """What a node reads and writes. ``schema.STORAGE`` describes the fields."""

    model: str = ""
    checkpoint_dir: str = ""
    checkpoint_interval: float = 0.0


@dataclass(frozen=True)
class Fleet:
    """All that a fleet file says."""

    rules: Rules
    problem: Problem
    namespace: str = "/misoid"
    storage: Storage = Storage()
    has_rate: bool = True
    """If not, the rate in ``rules`` only stands in for a recording's."""


def record(kind: type[_Record], values: Mapping[str, Any], **more: Any) -> _Record:
    """Build a dataclass from those of the values that it has a field for."""
    names = {each.name for each in fields(kind)}  # type: ignore[arg-type]
    return kind(**{key: value for key, value in values.items() if key in names}, **more)


def parse_source(text: str) -> dict[str, str]:
    """Return the settings that ``column``, ``/topic`` or ``/topic:field`` stands for."""
    topic, _, field = text.strip().partition(":")
    try:
        if topic.startswith("/"):
            return {"topic": kinds.TOPIC.read(topic), "field": kinds.FIELD.read(field or "data")}
    except ValueError:
        pass
    return {"column": text.strip()}


def make_signal(name: str, values: Mapping[str, Any], where: str) -> Signal:
    """Build a signal from checked settings; ``where`` prefixes their keys in errors."""
    signal = record(Signal, {**values, "name": name})
    if not (signal.topic or signal.column):
        raise InputError(
            f"{where}topic: missing; give the signal's topic, or its column in a table"
        )
    if signal.field.endswith("[:]") != bool(signal.sample_rate):
        raise InputError(
            f"{where}sample_rate: a field that ends in [:] needs the rate of its samples, "
            "and no other field takes one"
        )
    if signal.released is not None and signal.timeout == "never":
        raise InputError(
            f"{where}after_timeout: never applies, since timeout is never; give seconds"
        )
    return signal


def make_input(
    name: str, values: Mapping[str, Any], node: str, where: str, within: str = ""
) -> Input:
    """Build an input from checked settings; ``where`` prefixes their keys in errors."""
    signal = with_factor(make_signal(name, values, where), values["times"], where, within)
    references = [make_reference(text, signal, where, within) for text in values["reference"]]
    module = record(Module, {**values, "name": name})
    return Input(signal, module, node).with_references(references)


def make_reference(text: str, owner: Signal, where: str, within: str = "") -> Signal:
    """Build a reference. It is held until it changes, since setpoints are often sent only then."""
    defaults = {"clock": owner.clock if owner.clock == "receive" else "auto", "timeout": "never"}
    return _named(text, defaults, f"{where}reference.", within)


def with_factor(signal: Signal, text: str, where: str, within: str = "") -> Signal:
    """Return a signal that is multiplied by the one that ``text`` names, if it names any."""
    if not text:
        return signal
    factor = _named(text, {"clock": signal.clock}, f"{where}times.", within)
    plain = replace(signal, times=factor.source)
    keys = ("topic", "field", "column", "type", "sample_rate", "reliability", "clock", "timeout")
    whole = factor.settings | {key: getattr(factor, key) for key in keys}
    return plain if plain.factor == factor else replace(signal, times=json.dumps(whole))


def _named(text: str, defaults: Mapping[str, Any], where: str, within: str = "") -> Signal:
    """Build a signal that another one's setting names, as a source or in JSON."""
    try:
        entry = json.loads(text) if text.startswith("{") else text
    except ValueError:
        entry = text
    defaults = {"timeout": "auto", **defaults}
    if isinstance(entry, dict) and entry.get("after_timeout", "") != "":
        defaults["timeout"] = "auto"
    values = _read_signal(schema.SIGNAL, entry, where, defaults, within)
    return make_signal(values["column"] or values["topic"], values, where)


def read_curves(given: Any, names: Sequence[str], where: str) -> dict[str, str]:
    """Return the ``curve`` of the inputs that are meant.

    ``given`` is one word for all, a word for each, the names of those to learn one, or a mapping.
    """
    if not isinstance(given, Mapping):
        words = [
            str(each).strip() for each in (given if isinstance(given, list | tuple) else [given])
        ]
        if not words or not {word.lower() for word in words} <= {AUTO, "none"}:
            given = dict.fromkeys(words, AUTO)
        elif len(words) in (1, len(names)):
            given = dict(zip(names, words * len(names), strict=False))
        else:
            raise InputError(f"{where}: got {len(words)} values for {len(names)} inputs")
    for name in given:
        if name not in names:
            raise InputError(
                f"{where}: got {name!r}, expected auto, none or an input; {suggestion(name, names)}"
            )
    return {name: schema.CURVE.read(word, f"{where}.{name}") for name, word in given.items()}


def signals_of(inputs: Sequence[Input]) -> list[Signal]:
    """Return the inputs' signals, and then their references: the order of ``channels``."""
    return [*(each.signal for each in inputs), *(r for each in inputs for r in each.references)]


def make_rules(values: Mapping[str, Any]) -> Rules:
    """Build the rules from checked settings."""
    rules = record(Rules, values)
    if rules.topology == "all_to_all" and rules.method != "paper":
        raise InputError("topology: all_to_all needs method: paper; refinement needs a fusion node")
    if 0 < rules.bandwidth < _LEAST_BANDWIDTH:
        raise InputError(
            f"bandwidth: got {rules.bandwidth:g}, expected 0 or at least {_LEAST_BANDWIDTH} "
            "bytes per second, below which the fleet cannot learn"
        )
    if rules.bandwidth and rules.topology != "fusion":
        raise InputError("bandwidth needs topology: fusion; all_to_all sends every sample at once")
    if (rules.memory or rules.window) and rules.method != "auto":
        raise InputError("memory and window need method: auto; the others never forget")
    return rules


def check_filters(rules: Rules, modules: Sequence[Module]) -> None:
    """Refuse filters that the method cannot learn, or the memory is too short for."""
    if rules.method != "auto" and any(module.automatic for module in modules):
        raise InputError(
            f"taps: auto needs method auto; give method {rules.method} a number of taps"
        )
    if rules.method != "auto" and any(module.references for module in modules):
        raise InputError(f"reference needs method auto; method {rules.method} takes none")
    if rules.method != "auto" and any(module.curved for module in modules):
        raise InputError(f"curve: auto needs method auto; method {rules.method} learns no curve")
    for module in modules:
        if module.references > kinds.MOST_REFERENCES:
            raise InputError(
                f"{module.name} has {module.references} references, and the limit is "
                f"{kinds.MOST_REFERENCES}; keep those that move it most"
            )
    parameters = sum(module.size for module in modules)
    if 0 < rules.memory_samples < parameters:
        raise InputError(
            f"memory: {rules.memory:g} s is {rules.memory_samples:.3g} samples, too few for "
            f"{parameters} coefficients; use at least {parameters / rules.rate:.3g} s, "
            "and better ten times that"
        )


def check_against_output(inputs: Sequence[Input], output: Signal) -> None:
    """Refuse an input or a reference that is named as the output is.

    An input may be the output's past, or be derived otherwise. ``doubts.OWN_PAST`` is said of it.
    """
    for each in inputs:
        signal, name = each.signal, each.module.name
        same = (signal.source, signal.transform) == (output.source, output.transform)
        if same and not signal.times and not each.module.delay:
            raise output_as_input(name)
        if any(reference.source == output.source for reference in each.references):
            raise output_as_reference(name)


def is_physics(signal: Signal, taps: int | str, output_transform: str) -> bool:
    """Return whether an input is a term of an equation of motion, were it the output's readings.

    That is a function of them, a product, or the one sample of a speed whose change is the output.
    Any other would only let the filter copy the output.
    """
    words = signal.transform.split(",")
    state = words.count("derivative") < output_transform.count("derivative") and taps == 1
    return bool(signal.times or FUNCTIONS.keys() & words or state)


def output_as_input(name: str) -> InputError:
    """Return the error for an input that would only show that y equals y."""
    return InputError(f"the input {name} is the output; name a signal that acts on the output")


def output_as_reference(name: str) -> InputError:
    """Return the error for the one reference that is sure to carry the disturbances."""
    return InputError(
        f"the reference of {name} is the output; name a signal from outside the loop, such as "
        "the controller's setpoint"
    )


def make_fleet(document: Any, folder: Path = Path(), within: str = "", live: bool = True) -> Fleet:
    """Check the content of a fleet file.

    Its paths are relative to ``folder``. Its own namespace, and its relative topics, lie
    ``within`` the robot's namespace, such as ``/robot1``. Unless it is to run ``live``, it may
    leave its rate to the recording.
    """
    if not isinstance(document, Mapping):
        raise InputError("expected a mapping with the keys rate, output and inputs")
    refuse_unknown(document, {**schema.FLEET, "output": None, "inputs": None})
    given = {key: document.get(key) for key in schema.FLEET}
    has_rate = live or given["rate"] is not None
    top = read_settings(schema.FLEET, given if has_rate else given | {"rate": 1.0})
    for key in ("model", "checkpoint_dir"):
        top[key] = top[key] and str((folder / Path(top[key]).expanduser()).absolute())
    output = _read_signal(schema.SIGNAL, document.get("output"), "output.", top, within)
    output["host"] = output["host"] or "main"
    entries = document.get("inputs")
    if not isinstance(entries, Mapping) or not 0 < len(entries) <= schema.MOST_INPUTS:
        raise InputError(
            f"inputs: expected 1 to {schema.MOST_INPUTS} entries of the form "
            "`name: {topic: /cmd, taps: auto}`"
        )
    inputs = []
    for name, entry in entries.items():
        schema.checked(kinds.NAME, name, "inputs: the name of an input")
        values = _read_signal(schema.INPUT, entry, f"inputs.{name}.", top, within)
        values["host"] = values["host"] or output["host"]
        inputs.append(make_input(name, values, values["node"] or name, f"inputs.{name}.", within))
        if inputs[-1].node == FUSION:
            raise InputError(f"inputs.{name}: the node name {FUSION!r} is taken; choose another")
    rules = make_rules(top)
    problem = Problem(make_signal("output", output, "output."), tuple(inputs))
    check_filters(rules, problem.modules)
    check_against_output(problem.inputs, problem.output)
    namespace = f"{within}/{top['namespace'].strip('/')}"
    return Fleet(rules, problem, namespace, record(Storage, top), has_rate)


def _read_signal(
    keys: schema.Schema, entry: Any, where: str, top: Mapping[str, Any], within: str = ""
) -> dict[str, Any]:
    if isinstance(entry, str):
        entry = parse_source(entry)
    if not isinstance(entry, Mapping):
        raise InputError(f"{where[:-1]}: expected its source, such as `{{topic: /y, field: data}}`")
    values = read_settings(keys, entry, where, top)
    # Resolved in the fleet's own namespace, a relative name would never be the one meant.
    if values["topic"] and not values["topic"].startswith("/"):
        values["topic"] = f"{within}/{values['topic']}"
    return values

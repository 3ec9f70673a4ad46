"""A checked fleet: its signals, its links, its filters and its rules."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ..errors import InputError, about, suggestion
from ..identification.settings import AUTO, FUSION, Module, Rules
from ..signals.doubts import OWN_PAST, SENSED
from ..signals.sampling import FUNCTIONS
from . import schema
from .schema import record
from .sources import Signal, make_reference, make_signal, with_factor

LINK_DELAY = 1
"""Samples by which a link from another output starts late, unless the user says otherwise."""
_LEAST_BANDWIDTH = 5000
_USUAL_TAPS = 10  # For the methods that cannot choose.


def check_names(inputs: Collection[str], outputs: Collection[str]) -> None:
    """Refuse a name that could stand for either of two signals."""
    for name in outputs:
        if name in inputs:
            raise InputError(
                f"{name!r} is both an input and an output; list it as an output only, since an "
                "output can drive the others too"
            )


def check_sources(output: str, sources: Sequence[str], known: Collection[str], where: str) -> None:
    """Refuse what cannot drive an output. ``known`` has the names of all the signals."""
    if not sources:
        raise InputError(f"{where}: nothing drives {output}; name what does, or make it an input")
    for index, name in enumerate(sources):
        if name == output:
            raise InputError(
                f"{where}: {output} cannot drive itself; leave it out, since taps: auto finds a "
                "slow response"
            )
        if name not in known:
            raise InputError(f"{where}: no input or output {name!r}; {suggestion(name, known)}")
        if name in sources[:index]:
            raise InputError(f"{where}: {name!r} is named twice")


def check_loops(delays: Mapping[str, Mapping[str, int]]) -> None:
    """Refuse a loop that takes no time, given each link's delay by output and source."""
    instant = {
        output: [source for source, delay in own.items() if not delay]
        for output, own in delays.items()
    }
    try:
        TopologicalSorter(instant).prepare()
    except CycleError as error:
        raise InputError(
            f"the loop {loop_text(error.args[1][:-1])} has no delay, so cause and effect cannot be "
            "told apart; give one of its links a delay of 1 or more"
        ) from None


def loop_text(names: Sequence[str]) -> str:
    """Return a loop in words, given its outputs in the order in which they drive each other."""
    return " → ".join([*names, names[0]])


def link_name(source: str, output: str) -> str:
    """Return what a link is called. The one output of a plain fleet has no name."""
    return f"{source} → {output}" if output else source


@dataclass(frozen=True)
class Input:
    """An input's source, its filter, and the name of the node that carries it."""

    signal: Signal
    module: Module
    node: str
    references: tuple[Signal, ...] = ()
    linked: bool = False
    """Whether it is another output of the fleet, whose node then carries it."""
    unset: frozenset[str] = frozenset()
    """Which of ``taps`` and ``curve`` were left to their defaults."""

    @property
    def filter_settings(self) -> dict[str, Any]:
        """Those of the module, as they were given."""
        return vars(self.module) | dict.fromkeys(self.unset, "")

    def with_references(self, references: Sequence[Signal]) -> Input:
        """Return the input with these references in place of its own."""
        module = replace(self.module, references=len(references))
        return replace(self, module=module, references=tuple(references))


@dataclass(frozen=True)
class Subsystem:
    """One output, and the inputs that drive it. The protocol knows of one problem only."""

    output: Signal
    inputs: tuple[Input, ...]
    name: str = ""
    """The output's, under ``outputs:``. The one of ``output:`` has none."""
    node: str = FUSION
    """The node that forms its ε."""
    former: tuple[str, ...] = ()
    """The fingerprints by which an earlier release knew it."""

    @property
    def signals(self) -> list[Signal]:
        """The inputs' signals, their references, and last the output."""
        return [*signals_of(self.inputs), self.output]

    @property
    def modules(self) -> list[Module]:
        """The inputs' filters."""
        return [input.module for input in self.inputs]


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
    problems: tuple[Subsystem, ...]
    namespace: str = "/misoid"
    storage: Storage = Storage()
    has_rate: bool = True
    """If not, the rate in ``rules`` only stands in for a recording's."""
    warnings: tuple[str, ...] = ()
    order: tuple[str, ...] = ()
    """The inputs' names, as the file has them."""

    @property
    def is_network(self) -> bool:
        """Whether its outputs have names, however few they are."""
        return bool(self.problems[0].name)

    @property
    def problem(self) -> Subsystem:
        """The problem of a fleet that has only one."""
        (only,) = self.problems
        return only

    @property
    def inputs(self) -> list[Signal]:
        """The signals from outside, each once."""
        outside = (e.signal for problem in self.problems for e in problem.inputs if not e.linked)
        places = {name: index for index, name in enumerate(self.order)}
        return sorted(dict.fromkeys(outside), key=lambda each: places.get(each.name, 0))


def make_module(values: Mapping[str, Any], method: str) -> Module:
    """Build a filter from checked settings, with the defaults that suit the method."""
    taps = values["taps"] or (AUTO if method == "auto" else _USUAL_TAPS)
    curve = values["curve"] or (AUTO if taps == AUTO else "none")
    return record(Module, {**values, "taps": taps, "curve": curve})


def make_input(
    name: str, values: Mapping[str, Any], method: str, node: str, where: str, within: str = ""
) -> Input:
    """Build an input from checked settings; ``where`` prefixes their keys in errors."""
    signal = with_factor(make_signal(name, values, where), values["times"], where, within)
    references = [make_reference(text, signal, where, within) for text in values["reference"]]
    module = make_module({**values, "name": name}, method)
    unset = frozenset(key for key in ("taps", "curve") if not values[key])
    return Input(signal, module, node, unset=unset).with_references(references)


def read_curves(given: Any, names: Sequence[str], where: str) -> dict[str, str]:
    """Return the ``curve`` of the inputs that are meant.

    ``given`` is one word for all, a word for each, the names of those to learn one, or a mapping.
    If some are named to learn one, the others learn none.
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
    curves = {name: schema.CURVE.read(word, f"{where}.{name}") for name, word in given.items()}
    return dict.fromkeys(names if AUTO in curves.values() else (), "none") | curves


def signals_of(inputs: Sequence[Input]) -> list[Signal]:
    """Return the inputs' signals, and then their references: the order of ``channels``."""
    return [*(input.signal for input in inputs), *(r for input in inputs for r in input.references)]


def make_rules(values: Mapping[str, Any]) -> Rules:
    """Build the rules from checked settings."""
    rules = record(Rules, {**values, "bandwidth": values["bandwidth"] or 0.0})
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


def rules_for(rules: Rules, output: Signal) -> Rules:
    """Return the rules by which one output is learned."""
    return replace(rules, integrators=output.integrators)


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
    if rules.method != "auto" and rules.integrators not in (AUTO, 0):
        raise InputError(
            f"integrators needs method auto; give method {rules.method} the output's derivative, "
            "by its transform"
        )
    for module in modules:
        if module.references > schema.MOST_REFERENCES:
            raise InputError(
                f"{module.name} has {module.references} references, and the limit is "
                f"{schema.MOST_REFERENCES}; keep those that move it most"
            )
    parameters = sum(module.size for module in modules)
    if 0 < rules.memory_samples < parameters:
        raise InputError(
            f"memory: {rules.memory:g} s is {rules.memory_samples:.3g} samples, too few for "
            f"{parameters} coefficients; use at least {parameters / rules.rate:.3g} s, "
            "and better ten times that"
        )


def check_problems(problems: Sequence[Subsystem]) -> None:
    """Refuse an output among its own inputs, and a loop of outputs that takes no time."""
    for problem in problems:
        with about(problem.name):
            _check_against_output(problem.inputs, problem.output)
    check_loops({problem.name: {e.name: e.delay for e in problem.modules} for problem in problems})


def _check_against_output(inputs: Sequence[Input], output: Signal) -> None:
    """Refuse an input or a reference that is named as the output is.

    An input may be the output's past, or be derived otherwise. ``doubts.OWN_PAST`` is said of it.
    """
    for input in inputs:
        signal, name = input.signal, input.module.name
        same = (signal.source, signal.transform) == (output.source, output.transform)
        if same and not signal.times and not input.module.delay:
            raise output_as_input(name)
        if any(reference.source == output.source for reference in input.references):
            raise output_as_reference(name)


def read_from_output(
    signal: Signal, taps: int | str, output_transform: str, same_readings: bool, equal: bool
) -> str:
    """Return what is said of an input that the output's own sensor gives: often nothing.

    A function of the readings, a product, or the one sample of a speed whose change is the output,
    is a term of an equation of motion. Any other use of the ``same_readings`` only lets the filter
    copy the output, and so does an input that is ``equal`` to it.
    """
    words = signal.transform.split(",")
    state = words.count("derivative") < output_transform.count("derivative") and taps == 1
    if not equal and (signal.times or FUNCTIONS.keys() & words or state):
        return SENSED
    return OWN_PAST if equal or same_readings else ""


def output_as_input(name: str) -> InputError:
    """Return the error for an input that would only show that y equals y."""
    return InputError(f"the input {name} is the output; name a signal that acts on the output")


def output_as_reference(name: str) -> InputError:
    """Return the error for the one reference that is sure to carry the disturbances."""
    return InputError(
        f"the reference of {name} is the output; name a signal from outside the loop, such as "
        "the controller's setpoint"
    )


def identity(rules: Rules, output: Signal | None, inputs: Sequence[Input]) -> dict[str, Any]:
    """Return the settings on which a model's meaning depends, as far as one node knows them.

    Stored checkpoints are compared with this, so a key keeps its form once it is released.
    """
    signals = [*(input.signal for input in inputs), *([output] if output else [])]
    return {
        "rate": rules.rate,
        "method": rules.method,
        "topology": rules.topology,
        "inputs": [_filter(input, rules) for input in inputs],
        "output": output and output.meaning + _integrators(output),
        "sampling": [[signal.clock, signal.timeout, signal.sample_rate] for signal in signals],
    }


def _integrators(output: Signal) -> str:
    return "" if output.integrators == AUTO else f" integrators={output.integrators}"


def _filter(each: Input, rules: Rules) -> list[Any]:
    module = each.module
    values: list[Any] = [each.signal.meaning, module.name, module.taps, module.delay]
    if rules.method == "paper":
        values += [module.gamma, module.initial_covariance]
    values += ["curve"] * module.curved
    return values + [signal.meaning for signal in each.references]


def fingerprint(rules: Rules, output: Signal, inputs: Sequence[Input]) -> str:
    """Return a short text that stands for a whole problem, in whatever order its inputs are."""
    return digest(identity(rules, output, sorted(inputs, key=lambda each: each.module.name)))


def digest(values: Any) -> str:
    """Return a short text that stands for some plain values."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]

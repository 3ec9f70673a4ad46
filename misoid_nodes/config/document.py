"""From a fleet file, or its content, to its fleet."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, about, listing
from ..files import read_bytes
from ..identification.settings import FUSION
from . import schema
from .fleet import (
    LINK_DELAY,
    Fleet,
    Input,
    Storage,
    Subsystem,
    check_filters,
    check_names,
    check_problems,
    check_sources,
    make_input,
    make_rules,
    rules_for,
)
from .migrations import former_fingerprints
from .schema import read_settings, record, refuse_unknown
from .sources import make_signal, read_signal

_DEEPEST = 9  # outputs, one, its from, a link, its settings, references, one, transforms, one
_MOST_VALUES = 500_000  # Aliases can make a small file huge.
MAIN_HOST = "main"
# A link between hosts may share a radio with the robot's commands. At a high rate, the rounds
# alone need about 160 bytes for a sample.
_RADIO_BYTES, _RADIO_BYTES_PER_SAMPLE = 60_000.0, 400


def load_fleet(path: str | Path, within: str = "", live: bool = True) -> Fleet:
    """Read and check a fleet file, for a robot whose namespace is ``within``."""
    path = Path(path)
    content = read_bytes(path, 5_000_000)
    with about(path):
        return make_fleet(_parse(content), path.parent, within, live)


def _parse(content: bytes) -> Any:
    # Tabs after the indentation are plain white space in YAML, but PyYAML refuses them.
    content = re.sub(rb"(?<=\S)[ \t]+", lambda space: b" " * len(space[0]), content)
    try:
        documents = yaml.compose_all(content, yaml.SafeLoader)
        values = [value for node in documents if (value := _value(node, 0, count())) is not None]
    except yaml.MarkedYAMLError as error:
        number = error.problem_mark.line + 1 if error.problem_mark else 1
        line, hint = b"".join(content.splitlines()[number - 1 : number]), ""
        if b"\t" in line:
            hint = "; it is indented with a tab, and YAML needs spaces"
        elif b"{" in line and b"[" in line:
            hint = '; inside { }, quote a field with brackets: "velocity[1]"'
        raise InputError(f"line {number}: not valid YAML: {error.problem}{hint}") from None
    except yaml.reader.ReaderError as error:
        raise InputError(f"byte {error.position} is no text; save the file as UTF-8") from None
    except RecursionError:
        raise InputError("not valid YAML: it is nested too deeply") from None
    if len(values) > 1:
        raise InputError("holds several YAML documents; give each fleet its own file")
    return values[0] if values else None


def _value(node: yaml.Node, depth: int, seen: Iterator[int]) -> Any:
    """Return the node with its scalars as text.

    The schema knows each value's type, and YAML's guesses are traps: `on` is true, `010` is 8
    and `5e-06` is text.
    """
    if next(seen) > _MOST_VALUES:
        raise InputError(f"holds over {_MOST_VALUES:,} values; is it the right file?")
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    if depth >= _DEEPEST:
        return "..."
    if isinstance(node, yaml.SequenceNode):
        return [_value(each, depth + 1, seen) for each in node.value]
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, value in node.value:
        if key.tag.endswith(":merge"):
            for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if isinstance(source, yaml.MappingNode):
                    merged = _value(source, depth, seen) | merged
        elif not isinstance(key, yaml.ScalarNode):
            raise InputError(f"line {key.start_mark.line + 1}: expected a name before the colon")
        elif key.value in own:
            raise InputError(f"line {key.start_mark.line + 1}: {key.value} is given twice")
        else:
            own[key.value] = _value(value, depth + 1, seen)
    return merged | own


def make_fleet(document: Any, folder: Path = Path(), within: str = "", live: bool = True) -> Fleet:
    """Check the content of a fleet file.

    Its paths are relative to ``folder``. Its own namespace, and its relative topics, lie
    ``within`` the robot's namespace, such as ``/robot1``. Unless it is to run ``live``, it may
    leave its rate to the recording.
    """
    if not isinstance(document, Mapping):
        raise InputError("expected a mapping with the keys rate, output and inputs")
    refuse_unknown(document, {**schema.FLEET, "output": None, "outputs": None, "inputs": None})
    given = {key: document.get(key) for key in schema.FLEET}
    has_rate = live or given["rate"] is not None
    top = read_settings(schema.FLEET, given if has_rate else given | {"rate": 1.0})
    for key in ("model", "checkpoint_dir"):
        top[key] = top[key] and str((folder / Path(top[key]).expanduser()).absolute())
    rules = make_rules(top)
    read = _one_problem if document.get("outputs") is None else _named_problems
    problems = read(document, top, within)
    for problem in problems:
        with about(problem.name):
            check_filters(rules_for(rules, problem.output), problem.modules)
    check_problems(problems)
    remote = any(e.signal.host != each.output.host for each in problems for e in each.inputs)
    if remote and top["bandwidth"] == "" and rules.method == "auto":
        rules = replace(rules, bandwidth=max(_RADIO_BYTES, _RADIO_BYTES_PER_SAMPLE * rules.rate))
    outputs = document.get("outputs") or {"output": document["output"]}
    unset = (n for n, e in outputs.items() if isinstance(e, str) or e.get("timeout") is None)
    timeouts = dict.fromkeys(unset, top["timeout"])
    problems = tuple(replace(e, former=former_fingerprints(rules, e, timeouts)) for e in problems)
    used = {input.module.name for problem in problems for input in problem.inputs}
    order = tuple(document.get("inputs") or ())
    idle = listing(name for name in order if name not in used)
    warnings = (f"no output has {idle} in its from, so that is left out",) if idle else ()
    namespace = f"{within}/{top['namespace'].strip('/')}"
    return Fleet(rules, problems, namespace, record(Storage, top), has_rate, warnings, order)


def _entries(
    document: Mapping[str, Any], key: str, top: Mapping[str, Any], within: str
) -> dict[str, dict[str, Any]]:
    """Return the checked settings of the ``inputs`` or of the ``outputs``, by name."""
    entries, found = document.get(key), {}
    keys, example = (schema.INPUT, "/cmd") if key == "inputs" else (schema.OUTPUT, "/y")
    if not isinstance(entries, Mapping) or not 0 < len(entries) <= schema.MOST_INPUTS:
        raise InputError(
            f"{key}: expected 1 to {schema.MOST_INPUTS} entries of the form "
            f"`name: {{topic: {example}}}`"
        )
    for name, entry in entries.items():
        schema.checked(schema.NAME, name, f"{key}: the name of an {key[:-1]}")
        values = found[name] = read_signal(keys, entry, f"{key}.{name}.", top, within)
        values["node"] = values["node"] or name
        if values["node"] == FUSION:
            raise InputError(f"{key}.{name}: the node name {FUSION!r} is taken; choose another")
    return found


def _for_outputs(top: Mapping[str, Any]) -> dict[str, Any]:
    """Return what outputs inherit. A dead sensor whose reading is held looks like a dead motor."""
    return {**top, "timeout": "auto"}


def _one_problem(
    document: Mapping[str, Any], top: Mapping[str, Any], within: str
) -> tuple[Subsystem, ...]:
    usual = _for_outputs(top)
    output = read_signal(schema.ONLY_OUTPUT, document.get("output"), "output.", usual, within)
    output["host"] = output["host"] or MAIN_HOST
    inputs = []
    for name, values in _entries(document, "inputs", top, within).items():
        values["host"] = values["host"] or output["host"]
        where = f"inputs.{name}."
        inputs.append(make_input(name, values, top["method"], values["node"], where, within))
    return (Subsystem(make_signal("output", output, "output."), tuple(inputs)),)


def _named_problems(
    document: Mapping[str, Any], top: Mapping[str, Any], within: str
) -> tuple[Subsystem, ...]:
    if document.get("output") is not None:
        raise InputError("output and outputs are both given; move the output into outputs")
    if top["topology"] != "fusion":
        raise InputError("outputs needs topology: fusion; give each output a fleet of its own")
    outputs = _entries(document, "outputs", _for_outputs(top), within)
    inputs = _entries(document, "inputs", top, within) if document.get("inputs") else {}
    check_names(inputs, outputs)
    sources = {
        name: values["from"] if values["from"] != "" else {input: {} for input in inputs}
        for name, values in outputs.items()
    }
    for name, own in sources.items():
        check_sources(name, list(own), inputs | outputs, f"outputs.{name}.from")
    _choose_hosts(inputs, outputs, sources)
    problems = []
    for name, values in outputs.items():
        terms = []
        for source, own in sources[name].items():
            if source in inputs:
                usual, where = inputs[source], f"inputs.{source}."
            else:
                usual, where = _as_input(outputs[source], top), f"outputs.{source}."
            own = read_settings(schema.LINK, own, f"outputs.{name}.from.{source}.", usual)
            term = make_input(source, usual | own, top["method"], usual["node"], where, within)
            terms.append(replace(_by_name(term, inputs), linked=source in outputs))
        output = make_signal(name, values, f"outputs.{name}.")
        problems.append(Subsystem(output, tuple(terms), name, values["node"]))
    return tuple(problems)


def _as_input(output: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that an output has where it drives another."""
    own = {key: value for key, value in output.items() if key != "integrators"}
    return read_settings(schema.INPUT, {"delay": LINK_DELAY}, parent=top) | own


def _by_name(term: Input, inputs: Mapping[str, Mapping[str, Any]]) -> Input:
    """Return a term whose references are the fleet's inputs, where they have those names."""
    return term.with_references(
        [
            make_signal(reference.column, inputs[reference.column], f"inputs.{reference.column}.")
            if reference.column in inputs
            else reference
            for reference in term.references
        ]
    )


def _choose_hosts(
    inputs: Mapping[str, dict[str, Any]],
    outputs: Mapping[str, dict[str, Any]],
    sources: Mapping[str, Collection[str]],
) -> None:
    """Give each signal that lacks a host its node's, or else that of the first that it drives."""
    given = [*outputs.values(), *inputs.values()]
    hosts = {values["node"]: values["host"] for values in reversed(given) if values["host"]}
    for values in outputs.values():
        values["host"] = values["host"] or hosts.setdefault(values["node"], MAIN_HOST)
    for name, own in sources.items():
        for values in (inputs[each] for each in own if each in inputs):
            usual = hosts.setdefault(values["node"], outputs[name]["host"])
            values["host"] = values["host"] or usual

"""``misoid fit``: identify a model from a recording."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..config import schema
from ..config.document import load_fleet
from ..config.fleet import (
    Fleet,
    Input,
    Subsystem,
    check_problems,
    link_name,
    make_module,
    make_rules,
    read_curves,
)
from ..config.sources import Signal, make_reference, parse_source
from ..errors import InputError, suggestion
from ..fitting.fitting import HOLDOUT, METHOD
from ..fitting.learning import Learn
from ..fitting.networks import fit_fleet
from ..identification.settings import AUTO, Module, Rules
from ..model.model_file import encode
from ..model.network import network_keys
from ..report.network import text_of, warnings_of
from . import options
from .main import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    options.add_data(parser)
    add = parser.add_argument
    add("--config", metavar="FLEET", type=Path, help="a fleet file that names the signals")
    add("--inputs", metavar="A,B", help="the inputs: columns, or /topic:field")
    add("--output", metavar="Y", help="the output: a column, or /topic:field; or several: Y,Z")
    add(
        "--taps",
        metavar="N",
        help="auto (default), a number of coefficients, or one for each input: 10,auto",
    )
    add("--delay", metavar="N", help="samples before the first tap; or one number for each")
    add(
        "--curve",
        metavar="auto",
        help="learn a dead band or a limit: auto (default with automatic taps), none, or only A,B",
    )
    add(
        "--reference",
        metavar="A=R",
        action="append",
        default=[],
        help="input A comes from a controller that signal R drives; repeat it for more",
    )
    add(
        "--integrators",
        metavar="N",
        help="before the output, as for a position: auto (default), 0, 1 or 2; or one for each",
    )
    add("--rate", metavar="HZ", help="samples per second; by default from the data")
    add("--method", help="auto (default), paper, central or batch")
    add("--holdout", default=HOLDOUT.default, help="the last fraction, only scored (default 0.3)")
    add("--memory", metavar="S", help="seconds over which old samples fade")
    add("--window", metavar="N", help="samples kept for refinement; by default all")
    add("--block", metavar="L", help="samples per round")
    options.add_sampling(parser)
    add("--ros", action="store_true", help="send the recording through real nodes")
    options.add_results(parser)


def run(arguments: argparse.Namespace) -> None:
    """Read, learn, score and tell."""
    holdout = HOLDOUT.read(arguments.holdout, "--holdout")
    fleet = _with_references(_overridden(_named_fleet(arguments), arguments), arguments.reference)
    options.check_results(arguments, [*arguments.data, arguments.config])
    learner = _ros_learner(fleet) if arguments.ros else lambda problem: None
    hints = options.hints(arguments, fleet.rules.rate if fleet.has_rate else None, fleet.inputs)
    with options.progress_bar() as progress:
        result, recordings, slowed_from = fit_fleet(
            fleet, arguments.data, hints, holdout, learner, progress
        )
    if not fleet.has_rate and result.sample_time:
        why = "from the data"
        if slowed_from:
            why = f"which suits a response that is slow for the data's {slowed_from:.6g} Hz"
        say(f"sampling at {1 / result.sample_time:.6g} Hz, {why}; --rate sets another")
    for warning in (*fleet.warnings, *warnings_of(result)):
        say(f"warning: {warning}")
    print(encode(network_keys(result)).rstrip() if arguments.json else text_of(result))
    origin = {"Recording": ", ".join(map(str, arguments.data)), **_settings(fleet, holdout)}
    options.write_results(arguments, result, origin, recordings, holdout)


def _settings(fleet: Fleet, holdout: float) -> dict[str, str]:
    """Return what the model depends on besides the recording, in words."""

    def words(values: Mapping[str, Any]) -> str:
        return ", ".join(f"{key}: {value}" for key, value in values.items() if value)

    rules = {key: getattr(fleet.rules, key) for key in ("method", "memory", "window")}
    found = {"Settings": words(rules | {"holdout": holdout})}
    for problem in fleet.problems:
        found[f"Output {problem.name}".strip()] = words(problem.output.settings)
        for input in problem.inputs:
            own = {"taps": input.module.taps, "delay": input.module.delay}
            own["curve"] = AUTO * input.module.curved
            own["reference"] = " and ".join(signal.source for signal in input.references)
            name = link_name(input.module.name, problem.name)
            found[f"Input {name}"] = words(input.signal.settings | own)
    return found


def _named_fleet(arguments: argparse.Namespace) -> Fleet:
    if arguments.config:
        if arguments.inputs or arguments.output:
            raise InputError("give the signals either with --config or with --inputs and --output")
        return load_fleet(arguments.config, live=False)
    if not (arguments.inputs and arguments.output):
        raise InputError(
            "give --inputs and --output, or a fleet file with --config; "
            "`misoid inspect DATA` lists the signals"
        )
    outputs = options.output_names(arguments.output, arguments.data, options.hints(arguments))
    names = [*(name.strip() for name in arguments.inputs.split(",")), *outputs]
    for index, name in enumerate(names):
        if not name or name in names[:index]:
            problem = f"{name!r} is named twice" if name else "a name is empty"
            fix = "name each signal once"
            if name and arguments.data[1:]:
                fix += f", a column with its file as in '{arguments.data[0].stem}:{name}'"
            raise InputError(f"--inputs and --output: {problem}; {fix}")
    signals = [Signal(name, **parse_source(name)) for name in names]  # type: ignore[arg-type]
    count = len(names) - len(outputs)
    unset = frozenset({"taps", "curve"})
    inputs = tuple(Input(e, Module(e.name, AUTO), e.name, unset=unset) for e in signals[:count])
    problems = (Subsystem(e, inputs, e.name if outputs[1:] else "") for e in signals[count:])
    return Fleet(Rules(1.0), tuple(problems), has_rate=False)


def _overridden(fleet: Fleet, arguments: argparse.Namespace) -> Fleet:
    """Return the fleet with the command line's settings in place of its own."""

    def given(keys: schema.Schema, *names: str) -> dict[str, Any]:
        texts = {name: getattr(arguments, name) for name in names}
        return {k: keys[k].read(text, f"--{k}") for k, text in texts.items() if text is not None}

    rules = given({**schema.RULES, "method": METHOD}, "rate", "method", "memory", "window", "block")
    rules = vars(fleet.rules) | rules
    if arguments.method:  # Comparing methods on one fleet file must not need edits to it.
        unused = {"memory", "window"} if rules["method"] != "auto" else set()
        rules |= {key: 0 for key in unused if getattr(arguments, key) is None}
        rules |= {"topology": "fusion"} if rules["method"] != "paper" else {}
    inputs, outputs = fleet.inputs, [problem.output for problem in fleet.problems]
    resampled = options.sampled(inputs, outputs, arguments)
    signals = dict(zip([*inputs, *outputs], resampled, strict=True))
    for output, count in zip(outputs, _integrators(arguments, len(outputs)), strict=False):
        signals[output] = replace(signals[output], integrators=count)
    filters = _filters(arguments, [input.name for input in inputs], _sources(fleet))

    def changed(each: Input) -> Input:
        module = make_module(each.filter_settings | filters[each.module.name], rules["method"])
        return replace(each, signal=signals[each.signal], module=module)

    problems = tuple(
        replace(problem, output=signals[problem.output], inputs=tuple(map(changed, problem.inputs)))
        for problem in fleet.problems
    )
    has_rate = fleet.has_rate or arguments.rate is not None
    return replace(fleet, rules=make_rules(rules), problems=problems, has_rate=has_rate)


def _integrators(arguments: argparse.Namespace, outputs: int) -> list[int | str]:
    texts = [] if arguments.integrators is None else arguments.integrators.split(",")
    if len(texts) not in (0, 1, outputs):
        raise InputError(f"--integrators: got {len(texts)} numbers for {outputs} outputs")
    return [schema.INTEGRATORS.read(text, "--integrators") for text in texts] * outputs


def _sources(fleet: Fleet) -> list[str]:
    """Return the names of all that drives some output: the inputs, and then other outputs."""
    driving = (module.name for problem in fleet.problems for module in problem.modules)
    return list(dict.fromkeys([*(input.name for input in fleet.inputs), *driving]))


def _filters(
    arguments: argparse.Namespace, inputs: list[str], sources: list[str]
) -> dict[str, dict[str, Any]]:
    """Return the options for each source. One value is for all, and a list for the inputs."""
    filters: dict[str, dict[str, Any]] = {name: {} for name in sources}
    for key in schema.FILTER:
        texts = [] if getattr(arguments, key) is None else getattr(arguments, key).split(",")
        if len(texts) not in (0, 1, len(inputs)):
            raise InputError(f"--{key}: got {len(texts)} numbers for {len(inputs)} inputs")
        for name, text in zip(sources, texts if texts[1:] else texts * len(sources), strict=False):
            filters[name][key] = schema.FILTER[key].read(text, f"--{key}")
    for name, curve in _curves(arguments, sources).items():
        filters[name]["curve"] = curve
    return filters


def _curves(arguments: argparse.Namespace, names: list[str]) -> dict[str, str]:
    if arguments.curve is None:  # As with memory, another method does without.
        other = arguments.method and METHOD.read(arguments.method, "--method") != "auto"
        return dict.fromkeys(names, "none") if other else {}
    words = arguments.curve.split(",")
    if all("=" in word for word in words):
        return read_curves(dict(word.rsplit("=", 1) for word in words), names, "--curve")
    return read_curves(words, names, "--curve")


def _with_references(fleet: Fleet, options: list[str]) -> Fleet:
    """Return the fleet with these references in place of the same inputs' own."""
    given: dict[str, list[str]] = {}
    for option in options:
        name, _, source = (part.strip() for part in option.partition("="))
        if not source:
            raise InputError(f"--reference: got {option}, expected INPUT=SIGNAL")
        if name not in _sources(fleet):
            raise InputError(f"--reference: no input {name!r}; {suggestion(name, _sources(fleet))}")
        given.setdefault(name, []).append(source)

    def changed(each: Input) -> Input:
        own = [make_reference(text, each.signal, "--") for text in given.get(each.module.name, ())]
        return each.with_references(own) if own else each

    problems = tuple(replace(e, inputs=tuple(map(changed, e.inputs))) for e in fleet.problems)
    check_problems(problems)
    return replace(fleet, problems=problems)


def _ros_learner(fleet: Fleet) -> Callable[[Subsystem], Learn | None]:
    from ..ros.environment import require_ros, stay_on_localhost

    if fleet.rules.method not in ("auto", "paper"):
        raise InputError(f"--ros: method {fleet.rules.method} has no nodes; use auto or paper")
    require_ros()
    stay_on_localhost()
    from ..ros.player import learn_on_ros

    return lambda problem: partial(learn_on_ros, [input.node for input in problem.inputs])

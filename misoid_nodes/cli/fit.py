"""``misoid fit``: identify a model from a recording."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..config import schema
from ..config.file import load_fleet
from ..config.fleet import (
    Fleet,
    Input,
    Problem,
    check_against_output,
    make_rules,
    read_curves,
    signals_of,
)
from ..config.sources import Signal, make_reference, parse_source
from ..errors import InputError, suggestion
from ..offline.fitting import HOLDOUT, METHOD, identify
from ..offline.learning import Learn
from ..protocol.settings import AUTO, Module, Rules
from ..recordings.load import load_recording
from ..results.model import model_keys
from ..results.model_file import encode
from ..views.terminal import summary
from . import options
from .console import ProgressBar, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    options.add_data(parser)
    add = parser.add_argument
    add("--config", metavar="FLEET", type=Path, help="a fleet file that names the signals")
    add("--inputs", metavar="A,B", help="the inputs: columns, or /topic:field")
    add("--output", metavar="Y", help="the output: a column, or /topic:field")
    add(
        "--taps",
        metavar="N",
        help="auto (default), a number of coefficients, or one for each input: 10,auto",
    )
    add("--delay", metavar="N", help="samples before the first tap; or one number for each")
    add(
        "--curve", metavar="auto", help="learn a dead band or a limit: auto, none, or for some: A,B"
    )
    add(
        "--reference",
        metavar="A=R",
        action="append",
        default=[],
        help="input A comes from a controller that signal R drives; repeat it for more",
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
    options.check_targets([arguments.save, arguments.report], [*arguments.data, arguments.config])
    learn = _ros_learner(fleet) if arguments.ros else None
    signals, modules = [e.signal for e in fleet.problem.inputs], fleet.problem.modules
    rate = fleet.rules.rate if fleet.has_rate else None
    with ProgressBar() as progress:
        recording = load_recording(
            arguments.data,
            signals_of(fleet.problem.inputs),
            fleet.problem.output,
            options.hints(arguments, rate, signals),
            progress,
        ).with_references(sum(module.references for module in modules))
        natural = recording.rate
        model, recording = identify(recording, modules, fleet.rules, holdout, learn, progress)
    inputs = {each.name: replace(model.inputs[each.name], source=each.settings) for each in signals}
    model = replace(
        model,
        inputs=inputs,
        output=fleet.problem.output.source,
        output_source=fleet.problem.output.settings,
    )
    if rate is None and recording.rate:
        why = "from the data"
        if recording.rate != natural:
            why = f"which suits a response that is slow for the data's {natural:.6g} Hz"
        say(f"sampling at {recording.rate:.6g} Hz, {why}; --rate sets another")
    for warning in model.warnings:
        say(f"warning: {warning}")
    print(encode(model_keys(model)).rstrip() if arguments.json else summary(model))
    first = recording.training_length(holdout)
    origin = {"Recording": ", ".join(map(str, arguments.data)), **_settings(fleet, holdout)}
    options.write_results(arguments, model, origin, recording, first if holdout else None)


def _settings(fleet: Fleet, holdout: float) -> dict[str, str]:
    """Return what the model depends on besides the recording, in words."""

    def words(values: Mapping[str, Any]) -> str:
        return ", ".join(f"{key}: {value}" for key, value in values.items() if value)

    rules = {key: getattr(fleet.rules, key) for key in ("method", "memory", "window")}
    found = {
        "Settings": words(rules | {"holdout": holdout}),
        "Output": words(fleet.problem.output.settings),
    }
    for each in fleet.problem.inputs:
        own = {"taps": each.module.taps, "delay": each.module.delay}
        own["curve"] = AUTO * each.module.curved
        own["reference"] = " and ".join(signal.source for signal in each.references)
        found[f"Input {each.module.name}"] = words(each.signal.settings | own)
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
    names = [name.strip() for name in (*arguments.inputs.split(","), arguments.output)]
    for index, name in enumerate(names):
        if not name or name in names[:index]:
            problem = f"{name!r} is named twice" if name else "a name is empty"
            fix = "name each signal once"
            if name and arguments.data[1:]:
                fix += f", a column with its file as in '{arguments.data[0].stem}:{name}'"
            raise InputError(f"--inputs and --output: {problem}; {fix}")
    *inputs, output = [Signal(name, **parse_source(name)) for name in names]  # type: ignore[arg-type]
    automatic = tuple(Input(each, Module(each.name, AUTO), each.name) for each in inputs)
    return Fleet(Rules(1.0), (Problem(output, automatic),), has_rate=False)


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
    *signals, output = options.sampled(
        [e.signal for e in fleet.problem.inputs], fleet.problem.output, arguments
    )
    filters: list[dict[str, Any]] = [{} for _ in fleet.problem.inputs]
    for key in schema.FILTER:
        texts = [] if getattr(arguments, key) is None else getattr(arguments, key).split(",")
        if len(texts) not in (0, 1, len(filters)):
            raise InputError(f"--{key}: got {len(texts)} numbers for {len(filters)} inputs")
        for own, text in zip(filters, texts * len(filters), strict=False):
            own[key] = schema.FILTER[key].read(text, f"--{key}")
    names = [module.name for module in fleet.problem.modules]
    curves = _curves(arguments, names)
    for name, own in zip(names, filters, strict=True):
        own |= {"curve": curves[name]} if name in curves else {}
    inputs = tuple(
        replace(each, signal=signal, module=replace(each.module, **own))  # type: ignore[arg-type]
        for each, signal, own in zip(fleet.problem.inputs, signals, filters, strict=True)
    )
    has_rate = fleet.has_rate or arguments.rate is not None
    return Fleet(make_rules(rules), (Problem(output, inputs),), has_rate=has_rate)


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
    inputs = {each.module.name: each for each in fleet.problem.inputs}
    given: dict[str, list[Signal]] = {}
    for option in options:
        name, _, source = (part.strip() for part in option.partition("="))
        if not source:
            raise InputError(f"--reference: got {option}, expected INPUT=SIGNAL")
        if name not in inputs:
            raise InputError(f"--reference: no input {name!r}; {suggestion(name, inputs)}")
        given.setdefault(name, []).append(make_reference(source, inputs[name].signal, "--"))
    inputs |= {name: inputs[name].with_references(each) for name, each in given.items()}
    check_against_output(list(inputs.values()), fleet.problem.output)
    return replace(fleet, problems=(Problem(fleet.problem.output, tuple(inputs.values())),))


def _ros_learner(fleet: Fleet) -> Learn:
    from ..ros.setup.environment import require_ros, stay_on_localhost

    if fleet.rules.method not in ("auto", "paper"):
        raise InputError(f"--ros: method {fleet.rules.method} has no nodes; use auto or paper")
    require_ros()
    stay_on_localhost()
    from ..ros.tools.player import learn_on_ros

    return partial(learn_on_ros, [each.node for each in fleet.problem.inputs])

"""``misoid validate``: score a saved model on another recording."""

import argparse
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..config import schema
from ..config.document import load_fleet
from ..config.sources import DERIVING, Signal, make_signal, parse_source
from ..errors import InputError, about, printable
from ..fitting.networks import on_one_grid, simulated_whole
from ..fitting.scoring import Score, validated
from ..model.links import inner_links, links_of
from ..model.network import Network, read_network
from ..recordings.load import Reader, with_factors
from ..report.network import warnings_of
from ..report.terminal import horizon_text
from . import options
from .main import say

_Sources = dict[str, Mapping[str, Any]]
"""Signals' settings, by name."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    parser.add_argument("model", metavar="MODEL", type=Path, help="a file from --save")
    options.add_data(parser)
    parser.add_argument(
        "--config", metavar="FLEET", type=Path, help="take the signals from a fleet file"
    )
    parser.add_argument("--inputs", metavar="A,B", help="the inputs in DATA, in the model's order")
    parser.add_argument("--output", metavar="Y", help="the output in DATA; or several, likewise")
    options.add_sampling(parser)
    options.add_results(parser, save=False)


def run(arguments: argparse.Namespace) -> None:
    """Predict the recording, and print the fit."""
    network = read_network(arguments.model)
    options.check_results(arguments, [arguments.model, *arguments.data, arguments.config])
    signals = _signals(network, arguments)
    rate = 1 / network.sample_time if network.sample_time else None
    *inputs, last = signals.values()
    hints = options.hints(arguments, rate, inputs)
    with options.progress_bar() as progress:
        reader = Reader(arguments.data, with_factors(inputs, last), hints, progress)
    recordings, scores = {}, {}
    for name, model in network.outputs.items():
        with about(name):
            recordings[name] = reader.load([signals[e] for e in model.inputs], signals[name], rate)
            with about(arguments.data[0]):
                scores[name] = validated(model, recordings[name])
    models = {name: score.on(network.outputs[name]) for name, score in scores.items()}
    network = replace(network, outputs=models, warnings=(), fit={})
    if inner_links(models):
        measured = on_one_grid(network, signals, reader, rate)[0]
        network = simulated_whole(network, measured, {"validation": slice(None)})
    for warning in warnings_of(network):
        say(f"warning: {warning}")
    _show(network, scores, arguments.json)
    origin = {"Model": str(arguments.model), "Recording": ", ".join(map(str, arguments.data))}
    options.write_results(arguments, network, origin, recordings)


def _show(network: Network, scores: Mapping[str, Score], as_json: bool) -> None:
    texts = {name: each.text(horizon_text(network.outputs[name])) for name, each in scores.items()}
    if "" in scores:
        print(json.dumps(scores[""]._asdict(), indent=1) if as_json else texts[""])
        return
    driven = {link.output for link in inner_links(network.outputs)}
    alone = {
        name: network.fit.get(name, {}).get("validation") if name in driven else score.fit
        for name, score in scores.items()
    }
    if as_json:
        outputs = {n: each._asdict() | {"fit_from_inputs": alone[n]} for n, each in scores.items()}
        print(json.dumps({"outputs": outputs, "warnings": network.warnings}, indent=1))
        return
    for name, text in texts.items():
        whole = "" if alone[name] is None else f"from the inputs alone, fit {alone[name]:.1f}%; "
        given = f"{whole}given the outputs that drive it, " if name in driven else ""
        print(printable(f"{name}: {given}{text}"))


def _moved(settings: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Return a signal that comes from elsewhere, but is derived as the model's was."""
    return {key: each for key, each in settings.items() if key in DERIVING} | parse_source(source)


def _signals(network: Network, arguments: argparse.Namespace) -> dict[str, Signal]:
    """Return the inputs and the outputs: as the options say, else as the model remembers."""
    saved = {link.source: link.model.source for link in links_of(network.outputs)}
    inputs = {name: saved[name] or parse_source(name) for name in network.inputs}
    outputs = {
        name: model.output_source or parse_source(model.output or name)
        for name, model in network.outputs.items()
    }
    if arguments.config:
        fleet = load_fleet(arguments.config, live=False)
        named = {problem.name: problem.output.settings for problem in fleet.problems}
        if ("" in named) != ("" in outputs):
            raise InputError(
                f"{arguments.config}: only one of it and the model has several outputs; use the "
                "fleet file that the model was fitted with"
            )
        inputs = _from_file(inputs, {e.name: e.settings for e in fleet.inputs}, "inputs", arguments)
        outputs = _from_file(outputs, named, "outputs", arguments)
    if arguments.inputs:
        inputs = _renamed(inputs, arguments.inputs.split(","), "--inputs")
    if arguments.output:
        texts = [arguments.output]
        if len(outputs) > 1:
            texts = options.output_names(arguments.output, arguments.data, options.hints(arguments))
        outputs = _renamed(outputs, texts, "--output")
    if not all(any(each.values()) for each in outputs.values()):
        raise InputError("the model does not say where its output comes from; give --output")
    defaults = schema.read_settings(schema.SIGNAL_DEFAULTS, {})

    def signal(name: str, own: Mapping[str, Any]) -> Signal:
        name, keys = name or "output", {**schema.SIGNAL, **schema.PRODUCT}
        return make_signal(name, schema.read_settings(keys, own, f"{name}.", defaults), f"{name}.")

    first, last = ([signal(*each) for each in own.items()] for own in (inputs, outputs))
    return dict(zip([*inputs, *outputs], options.sampled(first, last, arguments), strict=True))


def _from_file(
    saved: _Sources, given: Mapping[str, Any], key: str, arguments: argparse.Namespace
) -> _Sources:
    schema.refuse_unknown(saved, given, f"{arguments.config}: {key}.")
    return {name: given[name] for name in saved}


def _renamed(saved: _Sources, texts: list[str], option: str) -> _Sources:
    if len(texts) != len(saved):
        raise InputError(f"{option}: got {len(texts)} signals for the model's {len(saved)}")
    return {name: _moved(saved[name], text) for name, text in zip(saved, texts, strict=True)}

"""``misoid validate``: score a saved model on another recording."""

from __future__ import annotations

import argparse
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..config import schema
from ..config.file import load_fleet
from ..config.sources import DERIVING, Signal, make_signal, parse_source
from ..errors import InputError
from ..estimation.regression import fit_percent
from ..offline.copies import with_sensed_terms
from ..recordings.load import load_recording
from ..results.levels import has_left, range_text
from ..results.model import Model, simulated
from ..results.wild import without_wild
from . import options
from .console import ProgressBar, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    parser.add_argument("model", metavar="MODEL", type=Path, help="a file from --save")
    options.add_data(parser)
    parser.add_argument(
        "--config", metavar="FLEET", type=Path, help="take the signals from a fleet file"
    )
    parser.add_argument("--inputs", metavar="A,B", help="the inputs in DATA, in the model's order")
    parser.add_argument("--output", metavar="Y", help="the output in DATA")
    options.add_sampling(parser)
    options.add_results(parser, save=False)


def run(arguments: argparse.Namespace) -> None:
    """Predict the recording, and print the fit."""
    model = Model.load(arguments.model)
    options.check_targets([arguments.report], [arguments.model, *arguments.data, arguments.config])
    *inputs, output = _signals(model, arguments)
    rate = 1 / model.sample_time if model.sample_time else None
    with ProgressBar() as progress:
        recording = load_recording(
            arguments.data, inputs, output, options.hints(arguments, rate, inputs), progress
        )
    predicted = simulated(model, recording.inputs)
    measured, wild = without_wild(recording.output, predicted)
    errors = measured - predicted
    errors = errors[np.isfinite(errors)]
    score = fit_percent(measured, predicted)
    if score is None:
        raise InputError(
            f"{arguments.data[0]}: too few samples, or a constant output: nothing to score on; "
            "use a longer recording in which the output moves"
        )
    warnings = [*recording.warnings, *(e.text for e in recording.doubts if not e.if_instant)]
    warnings += with_sensed_terms(replace(model, warnings=()), recording).warnings
    for (name, each), signal in zip(model.inputs.items(), recording.inputs, strict=True):
        if each.known_range and has_left(each.known_range, signal):
            known = range_text(each.known_range)
            warnings.append(f"{name} has left the range that the model knows, {known}")
    if score <= 1:
        warnings.append("the model predicts this recording no better than a constant")
    for warning in warnings:
        say(f"warning: {warning}")
    rms, dropped = float(np.sqrt(np.mean(errors**2))), len(predicted) - len(errors)
    outliers = int(wild.sum())
    if arguments.json:
        result = {"fit": score, "rms": rms, "samples": len(errors), "dropped": dropped}
        print(json.dumps(result | {"outliers": outliers, "warnings": warnings}, indent=1))
    else:
        unscored = f"; wild readings left out: {outliers:,}" if outliers else ""
        print(f"fit {score:.1f}% on {len(errors):,} samples; rms error {rms:.4g}{unscored}")
    scored = replace(
        model,
        fit={"validation": score},
        outliers=outliers,
        warnings=tuple(warnings),
        dropped={"before the filters had filled, or in gaps": dropped - outliers},
    )
    options.write_results(
        arguments,
        scored,
        {"Model": str(arguments.model), "Recording": ", ".join(map(str, arguments.data))},
        recording,
    )


def _moved(settings: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Return a signal that comes from elsewhere, but is derived as the model's was."""
    return {key: each for key, each in settings.items() if key in DERIVING} | parse_source(source)


def _signals(model: Model, arguments: argparse.Namespace) -> list[Signal]:
    """Return the inputs and the output: as the options say, else as the model remembers."""
    sources: dict[str, Mapping[str, Any]] = {
        name: each.source or parse_source(name) for name, each in model.inputs.items()
    }
    output = model.output_source or parse_source(model.output or "")
    if arguments.config:
        fleet = load_fleet(arguments.config, live=False)
        given = {each.module.name: each.signal.settings for each in fleet.problem.inputs}
        schema.refuse_unknown(sources, given, f"{arguments.config}: inputs.")
        sources, output = {name: given[name] for name in sources}, fleet.problem.output.settings
    if arguments.inputs:
        texts = arguments.inputs.split(",")
        if len(texts) != len(sources):
            raise InputError(f"--inputs: got {len(texts)} signals for the model's {len(sources)}")
        sources = {n: _moved(sources[n], text) for n, text in zip(sources, texts, strict=True)}
    output = _moved(output, arguments.output) if arguments.output else output
    if not any(output.values()):
        raise InputError("the model does not say where its output comes from; give --output")
    defaults = schema.read_settings(schema.SIGNAL_DEFAULTS, {})
    *inputs, signal = [
        make_signal(
            name,
            schema.read_settings({**schema.SIGNAL, **schema.PRODUCT}, own, f"{name}.", defaults),
            f"{name}.",
        )
        for name, own in [*sources.items(), ("output", output)]
    ]
    return options.sampled(inputs, signal, arguments)

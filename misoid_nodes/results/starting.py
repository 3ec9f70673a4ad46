"""The saved model that a fleet starts from."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..config.fleet import Fleet, Input
from ..errors import InputError
from ..models.curve import STRAIGHT
from ..protocol.roles.core import Core
from ..protocol.settings import Module, Rules
from ..refinement.handover import Saved
from .model import InputModel, Model
from .network.network import Network, load_either

_REFIT = "fit it again with this fleet file as --config"


def check_starting_model(fleet: Fleet) -> None:
    """Raise what some node of a fleet would, on reading the model that it is to start from."""
    path = fleet.storage.model
    saved = load_either(Path(path)) if path else None
    models = [starting_model(saved, path, fleet.rules, e.inputs, e.name) for e in fleet.problems]
    if saved and not any(models):
        raise InputError(f"model: {path} has none of the fleet's outputs; {_REFIT}")


def starting_model(
    saved: Model | Network | None, path: str, rules: Rules, inputs: Sequence[Input], output: str
) -> Model | None:
    """Return an output's part of what was saved, if it has one, checked against these settings."""
    if saved and isinstance(saved, Network) != bool(output):
        raise InputError(f"model: only one of {path} and the fleet has several outputs; {_REFIT}")
    model = saved.outputs.get(output) if isinstance(saved, Network) else saved
    if model is None:
        return None
    if model.sample_time and abs(model.sample_time * rules.rate - 1) > 1e-3:
        saved_for = f"{path} is for {1 / model.sample_time:g} Hz"
        raise InputError(f"model: {saved_for}, but rate is {rules.rate:g}; {_REFIT}")
    for module in (each.module for each in inputs):
        own = model.inputs.get(module.name)
        if own is None or not _fits(own, module):
            raise InputError(
                f"model: {path} has no input {module.name!r} with {module.taps} taps and delay "
                f"{module.delay}; {_REFIT}"
            )
        if own.curve and not module.curved:
            raise InputError(
                f"model: {path} has a curve on {module.name!r}; give that input curve: auto"
            )
    return model


def _fits(saved: InputModel, module: Module) -> bool:
    if module.automatic:
        return 0 <= saved.delay - module.delay <= module.width - len(saved.coefficients)
    return (len(saved.coefficients), saved.delay) == (module.taps, module.delay)


def seed(core: Core, model: Model) -> None:
    """Start a core from a model that ``starting_model`` returned."""
    noise = model.noise or 0.0
    if core.combiner is not None:
        ranges = {name: each.known_range or () for name, each in model.inputs.items()}
        core.combiner.seed(model.offset, noise, ranges)
    if core.learner is not None:
        for index, module in enumerate(core.learner.modules):
            saved = model.inputs[module.name]
            response = np.pad(saved.coefficients, (saved.delay - module.delay, 0))
            activity, known = saved.activity or 0.0, saved.known_range or ()
            curve = saved.curve or STRAIGHT
            core.learner.seed(index, Saved(response, saved.stderr, noise, activity, known, curve))

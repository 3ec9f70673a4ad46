"""The saved model that a fleet starts from."""

from __future__ import annotations

import numpy as np

from ..config.fleet import Input
from ..errors import InputError
from ..models.curve import STRAIGHT
from ..protocol.roles.core import Core
from ..protocol.settings import Module, Rules
from ..refinement.handover import Saved
from .model import InputModel, Model


def starting_model(path: str, rules: Rules, inputs: tuple[Input, ...]) -> Model | None:
    """Return the saved model to start from, if any, checked against these settings."""
    if not path:
        return None
    model = Model.load(path)
    if model.sample_time and abs(model.sample_time * rules.rate - 1) > 1e-3:
        raise InputError(
            f"model: {path} is for {1 / model.sample_time:g} Hz, but rate is {rules.rate:g}; "
            "fit it again with this fleet file as --config"
        )
    for module in (each.module for each in inputs):
        saved = model.inputs.get(module.name)
        if saved is None or not _fits(saved, module):
            raise InputError(
                f"model: {path} has no input {module.name!r} with {module.taps} taps and delay "
                f"{module.delay}; fit it again with this fleet file as --config"
            )
        if saved.curve and not module.curved:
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

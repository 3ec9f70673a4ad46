"""The saved model that a fleet starts from."""

from __future__ import annotations

from ..config.fleet import Input
from ..errors import InputError
from ..protocol.settings import Rules
from .model import Model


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
        if saved is None or (len(saved.coefficients), saved.delay) != (module.taps, module.delay):
            raise InputError(
                f"model: {path} has no input {module.name!r} with {module.taps} taps and delay "
                f"{module.delay}; fit it again with this fleet file as --config"
            )
    return model

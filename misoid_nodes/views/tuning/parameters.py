"""A tuning as the parameters of ros2_control's ``pid_controller``."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterator

import yaml

from ...results.model import Model
from ...results.tuning.tuning import Tuning
from ..terminal import printable
from .text import dead_band_text

_INTERFACES = ("position", "velocity", "effort")


def comment(text: str) -> Iterator[str]:
    """Yield text as lines of a YAML comment, which no name in it can end."""
    yield from textwrap.wrap(printable(text), 100, initial_indent="# ", subsequent_indent="# ")


def parameters(tuning: Tuning, model: Model) -> str:
    """Return the YAML. ``model`` is the output's, and has a rate."""
    joint = json.dumps(_joint(tuning, model))
    command = model.inputs[tuning.input].source if tuning.input in model.inputs else {}
    written = _interface(f"{command.get('topic')} {command.get('field')} {tuning.input}")
    read = _interface(f"{model.output_source.get('field')} {tuning.output}")
    read = "position, velocity" if tuning.position else read
    whole = abs(tuning.rate - round(tuning.rate)) < 1e-6 * tuning.rate
    lines = [
        "pid_controller:",
        "  ros__parameters:",
        "    # Check the joint and the interfaces, which are guessed from the signals' names.",
        f"    dof_names: [{joint}]",
        f"    command_interface: {written}",
        f"    reference_and_state_interfaces: [{read}]",
        f"    update_rate: {round(tuning.rate)}"
        if whole
        else "    # update_rate must be a whole number: tune with such a --rate.",
        "    enable_feedforward: true  # Only Jazzy has this.",
        "    gains:",
        f"      {joint}:",
        *(f"        {line}" for line in _gains(tuning)),
    ]
    if dead_band := dead_band_text(tuning):
        lines += comment(f"{dead_band} pid_controller cannot, so do it in the hardware interface.")
    return "\n".join(lines)


def _gains(tuning: Tuning) -> Iterator[str]:
    # Humble's integral has the present error in it already.
    yield f"p: {_number(tuning.p)}  # On Humble: {_number(tuning.p - tuning.i / tuning.rate)}"
    yield f"i: {_number(tuning.i)}"
    yield f"d: {_number(tuning.d)}"
    yield f"feedforward_gain: {_number(tuning.feedforward)}"
    yield "i_clamp_min: -.inf  # Humble's default of 0 would turn the integral off."
    yield "i_clamp_max: .inf"
    # The other strategy, conditional integration, takes the gains to be positive.
    yield "antiwindup_strategy: back_calculation"
    yield f"tracking_time_constant: {_number(max(tuning.p / tuning.i, 1 / tuning.rate))}"
    for key, limit, none in zip(("min", "max"), tuning.limits, ("-.inf", ".inf"), strict=True):
        if limit is None:
            yield f"u_clamp_{key}: {none}  # No limit was seen. Put the actuator's here."
        else:
            yield f"u_clamp_{key}: {_number(limit)}"


def _number(value: float) -> str:
    """ROS refuses a whole number for a double."""
    return yaml.safe_dump(float(f"{value:.4g}")).split()[0]


def _joint(tuning: Tuning, model: Model) -> str:
    named = re.search(r"\[['\"]?([A-Za-z_][^]'\"]*)", str(model.output_source.get("field", "")))
    return (
        named[1] if named else re.sub(r"\W+", "_", tuning.output, flags=re.ASCII).strip("_") or "y"
    )


def _interface(names: str) -> str:
    return next((each for each in _INTERFACES if each in names), "velocity")

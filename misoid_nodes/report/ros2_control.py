"""A tuning as the parameters of ros2_control's controllers.

What the model does not tell is left empty, and the controller then refuses to load.
"""

import json
import os
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from ..config.names import POSITION, VELOCITY, joint_of, quantity_in_model
from ..errors import InputError, listing, printable
from ..model.model import Model
from ..tuning.tuning import Tuning
from .tuning import dead_band_text

_USUAL_MANAGER_RATE = 100


def comment(text: str) -> Iterator[str]:
    """Yield text as lines of a YAML comment, which no name in it can end."""
    yield from textwrap.wrap(printable(text), 100, initial_indent="# ", subsequent_indent="# ")


def parameters(tuning: Tuning, model: Model, command: Mapping[str, Any]) -> str:
    """Return the YAML. ``model`` is the output's, and ``command`` is the input's source."""
    _check_plain(tuning.input, command, {""})
    _check_plain(tuning.output, model.output_source, {"", "unwrap", "derivative"})
    sensed = joint_of(model.output_source)
    joint = joint_of(command) or sensed
    read = quantity_in_model(tuning.output, model.output_source)
    if tuning.position:
        read = f"{POSITION}, {VELOCITY}" if read == VELOCITY else ""
    # A topic such as cmd_vel goes through another controller, and is no joint's interface.
    direct = joint_of(command) or command.get("topic", "/commands").endswith("/commands")
    written = quantity_in_model(tuning.input, command) if direct else ""
    reads = "the output's integral, and the output" if tuning.position else "what the output is"
    settings = [
        "type: pid_controller/PidController",
        f"dof_names: [{json.dumps(joint)}]"
        if joint
        else "dof_names: []  # Fill in the joint, here and as JOINT below.",
        *[f"reference_and_state_dof_names: [{json.dumps(sensed)}]"] * (sensed not in ("", joint)),
        f"command_interface: {written}"
        if written
        else 'command_interface: ""  # Fill in what the input is.',
        f"reference_and_state_interfaces: [{read}]" + f"  # Fill in {reads}." * (not read),
        _update_rate(tuning.rate, None if sensed else model.sample_time),
        "enable_feedforward: true  # Only Jazzy has this.",
        "gains:",
        f"  {json.dumps(joint or 'JOINT')}:",
        *(f"    {line}" for line in _gains(tuning)),
    ]
    lines = ["/**/pid_controller:", "  ros__parameters:", *(f"    {each}" for each in settings)]
    if dead_band := dead_band_text(tuning):
        lines += comment(f"{dead_band} pid_controller cannot, so do it in the hardware interface.")
    return "\n".join(lines)


def _update_rate(rate: float, foreign_sample_time: float | None) -> str:
    """Return that line. The sample time is that of a model whose data did not come from a joint.

    A controller manager runs nothing faster than itself. The gains hold down to the model's rate,
    and a manager that published the joint's readings has at least that.
    """
    if abs(rate - round(rate)) > 1e-6 * rate:
        return 'update_rate: ""  # It must be a whole number, so tune with such a --rate.'
    needs = "the controller manager's is as high"
    if foreign_sample_time and round(min(rate, 1 / foreign_sample_time)) > _USUAL_MANAGER_RATE:
        return f'update_rate: ""  # Fill in {round(rate)} if {needs}, or tune with its --rate.'
    return f"update_rate: {round(rate)}  # The figures above hold if {needs}."


def _check_plain(name: str, source: Mapping[str, Any], harmless: set[str]) -> None:
    derived = [key for key in ("scale", "times") if source.get(key)]
    derived += [word for word in source.get("transform", "").split(",") if word not in harmless]
    if derived:
        raise InputError(
            f"no file for pid_controller: the gains are for {name} after its {listing(derived)}, "
            "which that does not apply; fit without, or take the gains from --json"
        )


def _gains(tuning: Tuning) -> Iterator[str]:
    # Humble's integral has the present error in it already, and is all that it can clamp.
    humble = os.environ.get("ROS_DISTRO") == "humble"
    newer, older = _number(tuning.p), _number(tuning.p - tuning.i / tuning.rate)
    yield f"p: {older}  # From Jazzy on: {newer}" if humble else f"p: {newer}  # On Humble: {older}"
    yield f"i: {_number(tuning.i)}"
    yield f"d: {_number(tuning.d)}"
    yield f"feedforward_gain: {_number(tuning.feedforward)}"
    if humble:
        yield "antiwindup: true"
    else:
        yield "i_clamp_min: -.inf  # Humble's default of 0 would turn the integral off."
        yield "i_clamp_max: .inf"
        # The other strategy, conditional integration, takes the gains to be positive.
        yield "antiwindup_strategy: back_calculation"
        yield f"tracking_time_constant: {_number(max(tuning.p / tuning.i, 1 / tuning.rate))}"
    for end, limit, none in zip(("min", "max"), tuning.limits, ("-.inf", ".inf"), strict=True):
        key = f"{'i' if humble else 'u'}_clamp_{end}"
        if limit is None:
            yield f"{key}: {none}  # No limit was seen. Put the actuator's here."
        else:
            yield f"{key}: {_number(limit)}"


def _number(value: float) -> str:
    """ROS refuses a whole number for a double."""
    return yaml.safe_dump(float(f"{value:.4g}")).split()[0]

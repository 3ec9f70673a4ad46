"""A tuning as the parameters of ros2_control's controllers.

What the model does not tell is left empty, and the controller then refuses to load.
"""

import json
import math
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


def parameters(controller: str, tuning: Tuning, model: Model, command: Mapping[str, Any]) -> str:
    """Return the YAML. ``model`` is the output's, and ``command`` is the input's source."""
    _check_plain(controller, tuning.input, command, {""})
    _check_plain(controller, tuning.output, model.output_source, {"", "unwrap", "derivative"})
    settings = CONTROLLERS[controller](tuning, model, command)
    lines = [f"/**/{controller}:", "  ros__parameters:", *(f"    {each}" for each in settings)]
    if dead_band := dead_band_text(tuning):
        lines += comment(f"{dead_band} {controller} cannot, so do it in the hardware interface.")
    return "\n".join(lines)


def _pid_controller(tuning: Tuning, model: Model, command: Mapping[str, Any]) -> list[str]:
    sensed = joint_of(model.output_source)
    joint = joint_of(command) or sensed
    read = quantity_in_model(tuning.output, model.output_source)
    reads, note = "what the output is", ""
    if tuning.plant.is_position:
        read = f"{POSITION}, {VELOCITY}" if _holds_a_joint(tuning, model) else ""
        reads = "what is held, and its derivative"
        note = "  # Send values_dot too, if only 0, or d kicks at each step."
    # A topic such as cmd_vel goes through another controller, and is no joint's interface.
    direct = joint_of(command) or command.get("topic", "/commands").endswith("/commands")
    written = quantity_in_model(tuning.input, command) if direct else ""
    return [
        "type: pid_controller/PidController",
        f"dof_names: [{json.dumps(joint)}]"
        if joint
        else "dof_names: []  # Fill in the joint, here and as JOINT below.",
        *[f"reference_and_state_dof_names: [{json.dumps(sensed)}]"] * (sensed not in ("", joint)),
        f"command_interface: {written}"
        if written
        else 'command_interface: ""  # Fill in what the input is.',
        f"reference_and_state_interfaces: [{read}]" + (note if read else f"  # Fill in {reads}."),
        _update_rate(tuning.rate, None if sensed else model.sample_time),
        "enable_feedforward: true  # Only Jazzy has this.",
        *_gains(joint, tuning, "feedforward_gain", ["antiwindup: true", *_clamps("i", tuning)]),
    ]


def _trajectory_controller(tuning: Tuning, model: Model, command: Mapping[str, Any]) -> list[str]:
    """Return what is to be added to its parameters, which have the other joints too."""
    quantity = quantity_in_model(tuning.output, model.output_source)
    if not tuning.plant.is_position or (quantity and not _holds_a_joint(tuning, model)):
        raise InputError(
            "no file for joint_trajectory_controller: it holds a position, by an effort or a "
            "velocity. Fit the position from that command, or leave --controller out"
        )
    joint = joint_of(model.output_source) or joint_of(command)
    known = [abs(limit) for limit in tuning.limits if limit is not None]
    clamp = f"i_clamp: {_number(max(known, default=math.inf))}  # For Humble, where 0 means no i."
    return [
        "# Add this to its parameters. It needs command_interfaces of [effort] or of [velocity],",
        "# and state_interfaces of [position, velocity]." + " Fill in JOINT." * (not joint),
        _update_rate(tuning.rate, None if joint else model.sample_time),
        *_gains(joint, tuning, "ff_velocity_scale", [clamp]),
        *[f"    {clamp}"] * (not _is_humble() and not known),
    ]


CONTROLLERS = {
    "pid_controller": _pid_controller,
    "joint_trajectory_controller": _trajectory_controller,
}
"""What gives the lines of each one's parameters."""


def _holds_a_joint(tuning: Tuning, model: Model) -> bool:
    read = quantity_in_model(tuning.output, model.output_source)
    return read == (VELOCITY if tuning.position else POSITION)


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


def _check_plain(controller: str, name: str, source: Mapping[str, Any], harmless: set[str]) -> None:
    derived = [key for key in ("scale", "times") if source.get(key)]
    derived += [word for word in source.get("transform", "").split(",") if word not in harmless]
    if derived:
        raise InputError(
            f"no file for {controller}: the gains are for {name} after its {listing(derived)}, "
            "which that does not apply; fit without, or take the gains from --json"
        )


def _is_humble() -> bool:
    return os.environ.get("ROS_DISTRO") == "humble"


def _gains(joint: str, tuning: Tuning, feedforward: str, on_humble: list[str]) -> list[str]:
    """Return one joint's, given the name of its feed-forward and Humble's own lines."""
    # Humble's integral has the present error in it already, and is all that it can clamp.
    newer, older = _number(tuning.p), _number(tuning.p - tuning.i / tuning.rate)
    lines = [
        f"p: {older}  # From Jazzy on: {newer}"
        if _is_humble()
        else f"p: {newer}  # On Humble: {older}",
        f"i: {_number(tuning.i)}",
        f"d: {_number(tuning.d)}",
        f"{feedforward}: {_number(tuning.feedforward)}",
        *(on_humble if _is_humble() else _anti_windup(tuning)),
    ]
    return ["gains:", f"  {json.dumps(joint or 'JOINT')}:", *(f"    {line}" for line in lines)]


def _anti_windup(tuning: Tuning) -> Iterator[str]:
    yield "i_clamp_min: -.inf  # Humble's default of 0 would turn the integral off."
    yield "i_clamp_max: .inf"
    # The other strategy, conditional integration, takes the gains to be positive.
    yield "antiwindup_strategy: back_calculation"
    yield f"tracking_time_constant: {_number(max(tuning.p / tuning.i, 1 / tuning.rate))}"
    yield from _clamps("u", tuning)


def _clamps(term: str, tuning: Tuning) -> Iterator[str]:
    for end, limit, none in zip(("min", "max"), tuning.limits, ("-.inf", ".inf"), strict=True):
        if limit is None:
            yield f"{term}_clamp_{end}: {none}  # No limit was seen. Put the actuator's here."
        else:
            yield f"{term}_clamp_{end}: {_number(limit)}"


def _number(value: float) -> str:
    """ROS refuses a whole number for a double."""
    return yaml.safe_dump(float(f"{value:.4g}")).split()[0]

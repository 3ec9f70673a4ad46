"""A tuning in words, as JSON, as a page, and as ros2_control's parameters.

What the model does not tell is left empty, and the controller then refuses to load.
"""

import json
import math
import os
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..arrays import Floats
from ..config.names import POSITION, VELOCITY, joint_of, quantity_in_model
from ..errors import InputError, listing, printable
from ..files import REPORT, save
from ..model.model import Model
from ..model.model_file import plain_json
from ..tuning.loop import Pid, clearance
from ..tuning.tuning import Tuning
from . import charts, page
from .charts import BLUE, GREY, RED, Chart
from .terminal import time_text

_CALM, _NEAR = 1.7, 2.5  # Peak sensitivities.
_USUAL_MANAGER_RATE = 100
_MOST_POINTS = 2000


def heading(tuning: Tuning, model: Model) -> str:
    """Return which loop it is."""
    output = f"the integral of {tuning.output}" if tuning.position else tuning.output
    rate = f", at {tuning.rate:g} Hz" if model.sample_time else ", in samples"
    return f"{tuning.input} → {output}{rate}"


def gains_text(tuning: Tuning) -> str:
    """Return such as "p 0.93, i 9.4"."""
    return f"p {tuning.p:.3g}, i {tuning.i:.3g}" + f", d {tuning.d:.3g}" * bool(tuning.d)


def judgement(tuning: Tuning) -> str:
    """Return in a sentence how near to unstable some gains are."""
    found = tuning.margins
    if not found.stable:
        return "These gains are UNSTABLE on the model."
    if math.isinf(found.worst_peak):
        return (
            "These gains may be unstable: they are stable on the model, but not on every plant in "
            "its error band. Lower them, or learn from more data and at the controller's rate."
        )
    if found.worst_peak > _NEAR:
        return "These gains are stable, but near to unstable, and may ring. Lower them."
    if found.worst_peak > _CALM:
        return "These gains are stable, with less room than usual."
    return "These gains are stable, with room to spare."


def figures(tuning: Tuning, model: Model) -> list[tuple[str, str]]:
    """Return the margins and the step's figures, each with its name; none if it is unstable."""
    found, step, unit = tuning.margins, tuning.step, "Hz" if model.sample_time else "per sample"
    if step is None:
        return []
    worst = "unbounded" if math.isinf(found.worst_peak) else f"{found.worst_peak:.2f}"
    rows = [("peak sensitivity", f"{found.peak:.2f}, and {worst} for the worst plant in the band")]
    if found.gain_margin:
        rows.append(("gain margin", f"{found.gain_margin:.3g} times"))
    if found.phase_margin is not None:
        delay = f"{time_text(model, found.delay_margin)} of further delay"
        rows.append(("phase margin", f"{found.phase_margin:.0f} degrees, or {delay}"))
        rows.append(("crossover", f"{found.crossover:.3g} {unit}"))
    if found.bandwidth:
        rows.append(("bandwidth", f"{found.bandwidth:.3g} {unit}"))
    rise, settling = (time_text(model, each) for each in (step.rise_time, step.settling_time))
    text = f"rises in {rise}, overshoots by {step.overshoot:.0f}%, is within 5% after {settling}"
    short = f", and ends at {step.final:.0%} of the setpoint" if abs(step.final - 1) > 0.02 else ""
    return [*rows, ("step response", text + short)]


def dead_band_text(tuning: Tuning) -> str:
    """Return how to compensate the dead band; nothing if there is none."""
    if tuning.dead_band is None:
        return ""
    low, high = tuning.dead_band
    return (
        f"Dead band: add {high:.3g} to each positive command, and {low:.3g} to each negative one."
    )


def tuning_keys(tuning: Tuning) -> dict[str, Any]:
    """Return what ``--json`` prints. What is infinite or unknown is null."""
    keys = {name: value for name, value in vars(tuning).items() if name != "plant"}
    names = ("rise_time", "overshoot", "settling_time", "final")
    step = tuning.step and {name: getattr(tuning.step, name) for name in names}
    return dict(plain_json(keys | {"margins": asdict(tuning.margins), "step": step}))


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


def write_report(path: Path, tuning: Tuning, model: Model, origin: Mapping[str, str]) -> None:
    """Write the page. ``model`` is the output's, and ``origin`` says where it came from."""
    title, rows = f"Gains for {heading(tuning, model)}", figures(tuning, model)
    fed = f", feed-forward {tuning.feedforward:.3g}" if tuning.feedforward else ""
    said = [f"{gains_text(tuning)}{fed}. {judgement(tuning)}", dead_band_text(tuning)]
    in_time, in_frequency = steps(tuning, model), _frequency_charts(tuning, model)
    drawn = [*in_time, *in_frequency]
    places = [f'<figure data-chart="{number}"></figure>' for number in range(len(drawn))]
    body = [
        f"<h1>{escape(title)}</h1>",
        *(f'<p class="answer">{escape(text)}</p>' for text in (*said, *tuning.advice) if text),
        *(f'<p class="warning">{escape(text)}</p>' for text in tuning.warnings),
        page.table((), [tuple(map(escape, row)) for row in rows]),
        f'<div class="row">{"".join(places[: len(in_time)])}</div>',
        "<h2>Margins</h2>",
        page.note(
            "The loop is the controller and the plant in series, with the band of the plants that "
            "are allowed for. The gain margin is read where the phase is −180 degrees, and the "
            "phase margin where the gain is 0 dB. The sensitivity is the factor by which the "
            "controller changes a disturbance; at the edge of stability its peak has no bound."
        ),
        f'<div class="row">{"".join(places[len(in_time) :])}</div>',
        *page.provenance(origin),
        page.data("charts", drawn),
    ]
    save(path, page.document(title, body, "report.js"), REPORT)


def steps(tuning: Tuning, model: Model) -> list[Chart]:
    """Return the output after a step in the setpoint and in the load; none if it is unstable."""
    if (step := tuning.step) is None:
        return []
    load = np.abs(step.after_load - step.after_load[-1])
    end = max(step.settling_time, step.times[load >= 0.05 * load.max()][-1], 5 * step.times[1])
    count = int(np.searchsorted(step.times, 2 * end))
    shown = slice(0, count, 1 + count // _MOST_POINTS)
    x = {"label": charts.time_label(model.sample_time), "start": 0, "step": step.times[shown][1]}
    wanted = _dashed(np.ones_like(step.times[shown]), "setpoint")
    series = {
        "Step in the setpoint": [charts.line(step.values[shown], BLUE), wanted],
        "Step of 1 in the load, at the input": [charts.line(step.after_load[shown], BLUE)],
    }
    y = {"label": "output", "zero": True}
    return [{"title": title, "x": x, "y": y, "series": each} for title, each in series.items()]


def _frequency_charts(tuning: Tuning, model: Model) -> list[Chart]:
    plant, pid = tuning.plant, Pid(tuning.p, tuning.i, tuning.d)
    controller, all_frequencies = pid.on(plant), plant.frequencies
    loop = controller * plant.spectrum
    nearest = tuning.margins.crossover or all_frequencies[np.abs(1 + loop).argmin()]
    highest = 0.5 / max(plant.period, model.sample_time or 1)
    shown = (all_frequencies >= min(nearest, highest) / 30) & (all_frequencies <= highest)
    frequencies, loop = all_frequencies[shown], loop[shown]
    radius, least = (np.abs(controller) * plant.radius)[shown], clearance(plant, pid)[shown]
    gain, phase = charts.gain_and_phase(loop, radius, frequencies, model.sample_time)
    gain |= {"title": "Gain of the loop", "y": {"label": "dB", "range": [-40, 40]}}
    phase |= {"title": "Phase of the loop", "y": {"label": "degrees", "range": [-360, 0]}}
    gain["series"].append(_dashed(0 * frequencies))
    phase["series"].append(_dashed(0 * frequencies - 180))
    worst = charts.line(1 / np.clip(least, 0.1, None), RED, "worst in the band")
    series = [charts.line(1 / np.clip(np.abs(1 + loop), 0.1, None), BLUE, "model"), worst]
    y = {"label": "factor", "zero": True}
    return [gain, phase, {"title": "Sensitivity", "x": gain["x"], "y": y, "series": series}]


def _dashed(values: Floats, label: str = "") -> Chart:
    return charts.line(values, GREY, label) | {"dashed": True}

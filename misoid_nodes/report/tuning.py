"""A tuning in words, as JSON and as a page."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..config.names import ACCELERATION, EFFORT, POSITION, VELOCITY, quantity_in_model
from ..files import REPORT, save
from ..model.model import Model
from ..model.model_file import plain_json
from ..tuning.feedforward import CONSTANT
from ..tuning.loop import Pid, clearance
from ..tuning.tuning import Tuning
from . import charts, page
from .charts import BLUE, GREY, RED, Chart
from .terminal import time_text

_CALM, _NEAR = 1.7, 2.5  # Peak sensitivities.
_MOST_POINTS = 2000


def heading(tuning: Tuning, model: Model) -> str:
    """Return which loop it is."""
    output = f"the integral of {tuning.output}" if tuning.position else tuning.output
    rate = f", at {tuning.rate:g} Hz" if model.sample_time else ", in samples"
    return f"{tuning.input} → {output}{rate}"


def kind_text(tuning: Tuning) -> str:
    """Return PI or PID."""
    return "PID" if tuning.d else "PI"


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
            f"its error band. {_remedy(tuning)}, or learn from more data and at the controller's "
            "rate."
        )
    if found.worst_peak > _NEAR:
        return f"These gains are stable, but near to unstable, and may ring. {_remedy(tuning)}."
    if found.worst_peak > _CALM:
        return "These gains are stable, with less room than usual."
    return "These gains are stable, with room to spare."


def _remedy(tuning: Tuning) -> str:
    """Around a mass, a loop may lack damping, and lower gains would have even less."""
    return "Take those that tune designs" if tuning.plant.is_position else "Lower them"


def figures(tuning: Tuning, model: Model) -> list[tuple[str, str]]:
    """Return the margins and the step's figures, each with its name; none if it is unstable."""
    found, step, unit = tuning.margins, tuning.step, "Hz" if model.sample_time else "per sample"
    if step is None:
        return []
    worst = "unbounded" if math.isinf(found.worst_peak) else f"{found.worst_peak:.2f}"
    rows = [("peak sensitivity", f"{found.peak:.2f}, and {worst} for the worst plant in the band")]
    if found.gain_margin:
        least = f", and down to {found.least_gain:.2g} times" if found.least_gain else ""
        rows.append(("gain margin", f"{found.gain_margin:.3g} times{least}"))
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


def feedforward_text(tuning: Tuning, model: Model) -> str:
    """Return the inverse dynamics in words; nothing if there are none."""
    if not tuning.inverse_dynamics:
        return ""
    by_effort = quantity_in_model(tuning.input, model.inputs[tuning.input].source) == EFFORT
    meanings = {ACCELERATION: "inertia", VELOCITY: "viscous friction"}
    meanings |= {POSITION: "gravity or a spring", CONSTANT: "gravity or a steady load"}
    terms = [
        f"{factor:.3g}"
        + f" × {name}" * (name != CONSTANT)
        + (f" ({meanings[name]})" if by_effort and name in meanings else "")
        for name, factor in tuning.inverse_dynamics.items()
    ]
    return f"For a feed-forward: {tuning.input} = {' + '.join(terms).replace('+ -', '- ')}."


def tuning_keys(tuning: Tuning) -> dict[str, Any]:
    """Return what ``--json`` prints. What is infinite or unknown is null."""
    keys = {name: value for name, value in vars(tuning).items() if name != "plant"}
    names = ("rise_time", "overshoot", "settling_time", "final")
    step = tuning.step and {name: getattr(tuning.step, name) for name in names}
    return dict(plain_json(keys | {"margins": asdict(tuning.margins), "step": step}))


def write_report(path: Path, tuning: Tuning, model: Model, origin: Mapping[str, str]) -> None:
    """Write the page. ``model`` is the output's, and ``origin`` says where it came from."""
    title, rows = f"Gains for {heading(tuning, model)}", figures(tuning, model)
    fed = f", feed-forward {tuning.feedforward:.3g}" if tuning.feedforward else ""
    said = [f"{gains_text(tuning)}{fed}. {judgement(tuning)}", dead_band_text(tuning)]
    said.append(feedforward_text(tuning, model))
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
    turn = 360.0 * (plant.integrators > 0 and np.angle(loop[0]) > 0)  # It starts behind −180°.
    gain, phase = charts.gain_and_phase(loop, radius, frequencies, model.sample_time, turn)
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

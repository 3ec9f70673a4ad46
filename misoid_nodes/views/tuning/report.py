"""A tuning as a page: the step that is expected, and the margins."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape
from pathlib import Path

import numpy as np

from ...estimation.arrays import Floats
from ...files import REPORT, save
from ...results.model import Model
from ...results.tuning.loop import Pid, clearance
from ...results.tuning.tuning import Tuning
from .. import charts, page
from ..charts import BLUE, GREY, RED, Chart
from .text import dead_band_text, figures, gains_text, heading, judgement

_MOST_POINTS = 2000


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

"""A tuning in words and as JSON."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

from ...results.model import Model
from ...results.model_file import plain_json
from ...results.tuning.tuning import Tuning
from ..terminal import time_text

_CALM, _NEAR = 1.7, 2.5  # Peak sensitivities.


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

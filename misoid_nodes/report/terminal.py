"""A model in a few lines of text."""

import math
from collections.abc import Sequence

from ..arrays import Z95
from ..errors import listing, printable
from ..identification.responses import REACH
from ..model.characteristics import Characteristics, LowOrder
from ..model.checks import NOTHING_TO_DO
from ..model.model import InputModel, Model

UNKNOWN = "-"
UNTOLD = "unknown"
DERIVATIVES = ("the output", "its rate of change", "its acceleration")
"""What a filter gives, by the number of integrators."""
_LONGEST_CURVE = 110  # Characters in one row.
_MOST_DESCRIBED = 12  # Of more inputs than this, the report and the JSON have the figures.


def table(rows: Sequence[Sequence[str]]) -> str:
    """Return rows as aligned columns."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def gain_text(model: InputModel) -> str:
    """Return the static gain with its 95% interval; under a curve, the dead band and the slope."""
    if not model.curve:
        return slope_text(model)
    if model.dead_band:
        return f"dead band {band_text(model.dead_band)}, slope {slope_text(model)}"
    return f"slope {slope_text(model)} near 0"


def named_gain(model: InputModel) -> str:
    """Return the same, where no heading says what it is."""
    return gain_text(model) if model.curve else f"gain {gain_text(model)}"


def band_text(ends: tuple[float, float]) -> str:
    """Return a dead band's ends."""
    return " to ".join(f"{end:.3g}" for end in ends)


def slope_text(model: InputModel) -> str:
    """Return the slope with its 95% interval. Without a curve, that is the gain."""
    spread = model.slope_stderr
    interval = "" if spread is None else f" ± {Z95 * spread:.2g}"
    return f"{shown_slope(model):.4g}{interval} {model.gain_unit}".rstrip()


def shown_slope(model: InputModel) -> float:
    """Return the slope; one that lies within its interval of 0 has only the interval's digits."""
    spread = Z95 * (model.slope_stderr or 0.0)
    if not abs(model.slope) < spread < math.inf:
        return model.slope
    return round(model.slope, 1 - math.floor(math.log10(spread))) + 0.0


def dead_time_text(model: Model, name: str) -> str:
    """Return the dead time with its unit."""
    seconds, samples = model.dead_time(name), model.inputs[name].dead_samples
    if samples is None:
        return UNKNOWN
    return f"{samples} samples" if seconds is None else f"{seconds:.4g} s"


def time_text(model: Model, time: float | None) -> str:
    """Return a time in the model's unit."""
    if time is None:
        return UNTOLD
    return f"{time:.3g} s" if model.sample_time else f"{time:.3g} samples"


def known_text(model: Model, name: str) -> str:
    """Return for how long and at which frequencies an input's response is known; or nothing."""
    each, parts = model.inputs[name], []
    if each.known_until is not None:
        reach = REACH if each.automatic else each.delay + len(each.coefficients)
        whole = round(each.known_until / (model.sample_time or 1)) >= reach
        parts.append(
            "to its end" if whole else f"for the first {time_text(model, each.known_until)}"
        )
    if each.known_band is not None:
        low, high = (f"{float(f'{end:.2g}'):g}" for end in each.known_band)
        parts.append(f"from {low} to {high} {'Hz' if model.sample_time else 'per sample'}")
    return " and ".join(parts)


FIGURES = ("rise time", "settling time", "overshoot", "bandwidth", "nearest simple model")


def figures(model: Model, found: Characteristics) -> list[str]:
    """Return the texts under the headings ``FIGURES``."""
    unit = "Hz" if model.sample_time else "per sample"
    return [
        time_text(model, found.rise_time),
        time_text(model, found.settling_time),
        UNTOLD if found.overshoot is None else f"{found.overshoot:.0f}%",
        UNTOLD if found.bandwidth is None else f"{found.bandwidth:.3g} {unit}",
        UNTOLD if found.low_order is None else _low_order_text(model, found.low_order),
    ]


def _low_order_text(model: Model, simple: LowOrder) -> str:
    constant = time_text(model, simple.time_constant)
    text = f"first order, T {constant}"
    if simple.damping is not None:
        text = f"second order, T {constant}, damping {simple.damping:.2g}"
    delay = round(simple.dead_time / (model.sample_time or 1), 2) * (model.sample_time or 1)
    return f"{text}, delay {time_text(model, delay)} ({simple.match:.0f}% match)"


def facts(model: Model) -> list[str]:
    """Return what was learned from, and how well it fits."""
    rate = f" at {1 / model.sample_time:.6g} Hz" if model.sample_time else ""
    lines = [f"{model.samples or 0:,} samples{rate}, method {model.method}"]
    labels = {"holdout": "on the hold-out", "train": "on the training data", "live": "live"}
    labels["validation"] = "on this recording"
    scores = [
        f"{score:.1f}% {label}"
        for part, label in labels.items()
        if (score := model.fit.get(part)) is not None
    ]
    if scores:
        unscored = f"; outliers left out: {model.outliers:,}" if model.outliers else ""
        lines.append("fit " + ", ".join(scores) + horizon_text(model) + unscored)
    return lines


def integrators_text(model: Model) -> str:
    """Return what the figures are of, if that is not the output itself."""
    times, which = ("", "once", "twice")[model.integrators], DERIVATIVES[model.integrators]
    return times and f"the output integrates {times}, so the gain and the rise are of {which}"


def horizon_text(model: Model) -> str:
    """Return the words that follow a fit, if that is not of a simulation from the inputs alone."""
    return f", over a horizon of {time_text(model, model.horizon)}" if model.integrators else ""


def _curve_rows(name: str, model: InputModel) -> list[tuple[str, str]]:
    """Return an input's curve in words, with a row for each part of a long one."""
    text = model.curve_text
    parts = text.split("; ") if len(text) > _LONGEST_CURVE else [text] * bool(text)
    return [("" if number else name, part) for number, part in enumerate(parts)]


HEADS = ("gain (95%)", "dead time", "verdict", "response known")


def cells(model: Model, name: str) -> tuple[str, ...]:
    """Return an input's texts under the headings ``HEADS``."""
    each = model.inputs[name]
    known = known_text(model, name) or UNKNOWN
    return gain_text(each), dead_time_text(model, name), each.verdict or UNKNOWN, known


def details(model: Model, heading: str) -> list[str]:
    """Return the tables of the curves and of the figures, where there is something in them."""
    tables = []
    if curves := [row for name, link in model.inputs.items() for row in _curve_rows(name, link)]:
        tables.append(table([(heading, "curve (95%)"), *curves]))
    if len(model.inputs) <= _MOST_DESCRIBED:
        more = [(name, *figures(model, model.characteristics(name))) for name in model.inputs]
        if any(cell != UNTOLD for _, *cells in more for cell in cells):
            tables.append(table([(heading, *FIGURES), *more]))
    return tables


def advice_lines(model: Model) -> list[str]:
    """Return each piece of advice once, after the inputs that it is for."""
    advice: dict[str, list[str]] = {}
    for name, link in model.inputs.items():
        if link.advice and link.advice != NOTHING_TO_DO:
            advice.setdefault(link.advice, []).append(name)
    return [f"{listing(names)}: {text}" for text, names in advice.items()]


def dropped_text(model: Model) -> str:
    """Return which samples were not learned from; nothing if all were."""
    dropped = [f"{count:,} {reason}" for reason, count in model.dropped.items() if count]
    return "not learned from: " + listing(dropped) if dropped else ""


def summary(model: Model) -> str:
    """Return each input's gain, dead time and verdict, the fit, and what to do."""
    rows = [("input", *HEADS), *((name, *cells(model, name)) for name in model.inputs)]
    lines = filter(
        None, [*facts(model), integrators_text(model), dropped_text(model), *advice_lines(model)]
    )
    return "\n\n".join([table(rows), *details(model, "input"), "\n".join(map(printable, lines))])

"""The report: one HTML page that needs no other file and runs no script."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np

from ..estimation.arrays import Floats, ratio
from ..estimation.regression import response
from ..files import save
from ..recordings.load import Recording
from ..recordings.series import Progress, no_progress
from ..results.model import Model
from ..results.verdict import GOOD, LEARNING
from . import charts
from .terminal import UNKNOWN, dead_time_text, facts, gain_text

_OPEN = 6  # With more inputs than this, their charts start folded.
_CHARTED = 100
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2127; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; margin-bottom: .2rem }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d8dce1 }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; padding: .25rem .8rem .25rem 0; border-bottom: 1px solid #eceef1;
         vertical-align: top; overflow-wrap: normal }
td:first-child { overflow-wrap: anywhere; min-width: 6rem }
img { width: 100% } a { color: #1f63b5 } summary { cursor: pointer; padding: .25rem 0 }
.figure, .tag { white-space: nowrap } .note { color: #59616b }
.tag { padding: .05rem .5rem; border-radius: .7rem; background: #fbe0dc }
.good { background: #dcf2e1 } .wait { background: #fcf0cd } .none { background: none }
.warning { background: #fcf0cd; padding: .5rem .8rem; border-radius: .3rem }
.bar { display: inline-block; height: .6rem; background: #1f63b5; margin-right: .4rem }
"""


def write_report(
    path: Path,
    model: Model,
    recording: Recording | None = None,
    first: int = 0,
    progress: Progress = no_progress,
) -> None:
    """Write the page. With a recording, it also shows predictions from sample ``first`` on."""
    title = escape(f"Model of {model.output or 'the output'}")
    shown = _Shown(model, recording, first) if recording else None
    if shown is not None and np.count_nonzero(np.isfinite(shown.residual)) < 3:
        shown = None
    parts = [
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
        f'<p class="note">{escape("; ".join(facts(model)))}</p>',
        *(f'<p class="warning">{escape(_sentence(text))}</p>' for text in model.warnings),
        *_verdicts(model, shown),
        *(_prediction(model, shown) if shown else ()),
        *_inputs(model, shown, progress),
        *(_residuals(model, shown) if shown else ()),
        *_dropped(model),
        "</html>",
    ]
    save(path, "\n".join(parts).encode(errors="replace"))


class _Shown:
    """The stretch of a recording that the page draws."""

    def __init__(self, model: Model, recording: Recording, first: int) -> None:
        self._model, self.first = model, first
        self._signals = dict(zip(model.inputs, recording.inputs, strict=True))
        self.measured = recording.output[first:]
        self.predicted = model.predict(self._signals)[first:]
        self.residual = self.measured - self.predicted

    def part(self, name: str) -> Floats:
        each = self._model.inputs[name]
        return response(self._signals[name], each.coefficients, each.delay)[self.first :]

    def share(self, name: str) -> float:
        return float(ratio(np.nanstd(self.part(name)), np.nanstd(self.measured)))


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def _image(svg: bytes, description: str) -> str:
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return f'<img alt="{escape(description)}" src="{source}">'


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table of cells that are HTML already."""
    body = "".join("<tr><td>" + "<td>".join(row) for row in rows)
    return f"<table><tr><th>{'<th>'.join(heads)}{body}</table>"


def _tag(verdict: str | None) -> str:
    kind = {GOOD: "good", LEARNING: "wait", None: "none"}.get(verdict, "")
    return f'<span class="tag {kind}">{escape(verdict or UNKNOWN)}</span>'


def _verdicts(model: Model, shown: _Shown | None) -> Iterator[str]:
    rows = []
    # What needs attention comes first.
    for number, name in sorted(
        enumerate(model.inputs), key=lambda p: model.inputs[p[1]].verdict == GOOD
    ):
        each, share = model.inputs[name], shown.share(name) if shown else None
        bar = UNKNOWN
        if share is not None:
            bar = f'<span class="bar" style="width:{3 * min(share, 1):.2f}rem"></span>{share:.0%}'
        figures = (gain_text(each), dead_time_text(model, name), bar)
        rows.append(
            (
                f'<a href="#input{number}">{escape(name)}</a>',
                _tag(each.verdict),
                *(f'<span class="figure">{text}</span>' for text in figures),
                escape(each.advice or ""),
            )
        )
    yield "<h2>Verdicts</h2>"
    yield _table(
        ("Input", "Verdict", "Gain (95%)", "Dead time", "Contribution", "What to do"), rows
    )
    yield (
        '<p class="note">Gain is the lasting change in the output for a unit step. Contribution '
        "is the spread of the input's part of the output, as a share of the output's; parts that "
        f"cancel can exceed 100%. The offset is {model.offset:.4g}.</p>"
    )


def _prediction(model: Model, shown: _Shown) -> Iterator[str]:
    yield f"<h2>Measured and predicted{', on the hold-out' if shown.first else ''}</h2>"
    svg = charts.prediction(shown.measured, shown.predicted, shown.first, model.sample_time)
    yield _image(svg, "The measured and the predicted output over time")


def _inputs(model: Model, shown: _Shown | None, progress: Progress) -> Iterator[str]:
    yield '<h2>Responses</h2><p class="note">Shaded bands are 95% intervals.</p>'
    names = list(model.inputs)
    charted = set(sorted(names, key=lambda name: model.inputs[name].verdict == GOOD)[:_CHARTED])
    if len(names) > _CHARTED:
        yield f'<p class="note">The first {_CHARTED} inputs of the table are drawn.</p>'
    for number, name in enumerate(names):
        if name not in charted:
            continue
        each = model.inputs[name]
        yield "<details open>" if len(names) <= _OPEN else "<details>"
        yield f"<summary><b>{escape(name)}</b> {_tag(each.verdict)}"
        yield f"gain {gain_text(each)}</summary>"
        yield f'<div id="input{number}">'
        yield _image(charts.responses(each, model.sample_time), f"Responses to {name}")
        if shown is not None:
            svg = charts.contribution(
                shown.part(name), shown.measured, shown.first, model.sample_time
            )
            yield _image(svg, f"The part of the output that {name} causes")
        yield "</div></details>"
        progress("drawing", (number + 1) / len(names))


def _residuals(model: Model, shown: _Shown) -> Iterator[str]:
    yield "<h2>Residual checks</h2>"
    svg = charts.residuals(shown.residual, shown.first, model.sample_time)
    yield _image(svg, "The residual over time, its distribution and its autocorrelation")
    checked = {each.feedback for each in model.inputs.values()}
    future = (
        "It correlates with the future of an input: see the warning above."
        if True in checked
        else "It does not correlate with the future of any input."
        if False in checked
        else ""
    )
    yield (
        f'<p class="note">The residual\'s standard deviation is {np.nanstd(shown.residual):.3g}. '
        "Autocorrelation outside the grey band means coloured noise or dynamics that the model "
        f"lacks. {future}</p>"
    )


def _dropped(model: Model) -> Iterator[str]:
    yield "<h2>What was dropped</h2>"
    rows = [(f"{count:,}", escape(reason)) for reason, count in model.dropped.items() if count]
    yield _table(("Samples", "Why"), rows) if rows else "<p>Nothing.</p>"

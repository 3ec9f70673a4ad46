"""The report: one HTML page that opens offline."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, ratio
from ..errors import listing
from ..files import REPORT, save
from ..identification.outliers import without_outliers
from ..model.model import Check, Model, as_scored, contribution, simulated
from ..model.network import Network
from ..recordings.load import Recording
from . import charts, page
from .charts import BLUE, GREY, RED, Chart
from .network import fit_text, picture_of, warnings_of
from .terminal import (
    FIGURES,
    UNKNOWN,
    dead_time_text,
    facts,
    figures,
    gain_text,
    horizon_text,
    integrators_text,
    named_gain,
)

_OPEN = 6  # With more inputs than this, their sections start folded.
_CHARTED = 100
_POINTS = 1_200_000  # In all the time plots together: 3.2 MB.
_MOST_POINTS = 100_000  # In one.


def write_report(
    path: Path,
    result: Network,
    recordings: Mapping[str, Recording] = {},
    holdout: float = 0.0,
    origin: Mapping[str, str] = {},
    health: Mapping[str, str] = {},
) -> None:
    """Write the page.

    Args:
        path: Where.
        result: Of what.
        recordings: To draw each output's simulation over. The only output of a model has no name.
        holdout: The share of those that was not learned from.
        origin: The files and settings that the result came from, by heading.
        health: For a running network, the level of each signal's node.
    """
    models = result.outputs
    plots = sum(3 + min(len(model.inputs), _CHARTED) for model in models.values())
    sheet = _Page([], min(_POINTS // plots, _MOST_POINTS))
    parts = {
        name: _OutputSection(
            model, recordings.get(name), holdout, sheet, f"output{number}" * bool(name)
        )
        for number, (name, model) in enumerate(models.items())
    }
    if only := result.only:
        title, body = f"Model of {only.output or 'the output'}", list(parts[""].body())
    else:
        title, body = f"Network of {listing(models)}", list(_network(result, parts, health))
    body = [f"<h1>{escape(title)}</h1>", *body, *page.provenance(origin)]
    body.append(page.data("charts", sheet.charts))
    save(path, page.document(title, body, "report.js"), REPORT)


def _network(
    network: Network, parts: Mapping[str, _OutputSection], health: Mapping[str, str]
) -> Iterator[str]:
    warnings = warnings_of(network)
    yield from map(_warning, warnings[:_OPEN])
    if len(warnings) > _OPEN:
        yield page.note(f"{len(warnings) - _OPEN} more warnings are with their outputs, below.")
    yield '<div id="network"></div>' + page.data("picture", picture_of(network, health))
    yield "<h2>Outputs</h2>"
    for name, part in parts.items():
        yield f'<details class="output" data-name="{escape(name)}"><summary><b>{escape(name)}</b>'
        yield f'<span class="note">{escape(fit_text(network, name))}</span></summary>'
        yield from part.body()
        yield "</details>"


def _warning(text: str) -> str:
    """It begins with a capital, unless with a name."""
    text = (
        text
        if ":" in text.split(" ")[0] or "," in text.split(" ")[0]
        else text[:1].upper() + text[1:]
    )
    return f'<p class="warning">{escape(text)}.</p>'


def _tag(verdict: str | None) -> str:
    return f'<span class="tag {page.tone(verdict)}">{escape(verdict or "no verdict")}</span>'


def _checks(checks: Sequence[Check]) -> str:
    if not checks:
        return ""
    outcomes = {True: "passed", False: "<b>failed</b>"}
    rows = [
        (escape(each.name), f"{each.statistic:.3g}", f"{each.threshold:.3g}", outcomes[each.passed])
        for each in checks
    ]
    table = page.table(("check", "statistic", "threshold", "outcome"), rows)
    passed = sum(check.passed for check in checks)
    return f"<details><summary>{passed} of {len(checks)} checks passed</summary>{table}</details>"


def _spread(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.std()) if len(known) else 0.0


class _Page(NamedTuple):
    """What all the outputs on a page share: its charts, and the most points in a time plot."""

    charts: list[Chart]
    points: int


class _OutputSection:
    """One output's part of the page. ``prefix`` sets its anchors and its zoom apart."""

    def __init__(
        self, model: Model, recording: Recording | None, holdout: float, sheet: _Page, prefix: str
    ) -> None:
        self._model, self._prefix = model, prefix
        self._holdout = recording.training_length(holdout) if recording and holdout else None
        self._names = page.by_attention(model)
        self._figures = {name: model.characteristics(name) for name in self._names}
        self._charts, self._points = sheet
        self._signals: dict[str, Floats] = {}
        if recording is not None:
            self._predicted = simulated(model, recording.inputs)
            self._scored = without_outliers(as_scored(model, recording.output), self._predicted)[0]
            if recording.added is not None:
                self._scored[recording.added] = np.nan
            self._residual = self._scored - self._predicted
            self._measured = recording.output + 0 * self._scored
            if model.integrators:
                self._predicted = self._measured - self._residual
            if np.count_nonzero(np.isfinite(self._residual)) >= 3:
                self._signals = dict(zip(model.inputs, recording.inputs, strict=True))

    def body(self) -> Iterator[str]:
        yield from self._answers()
        yield from self._figure_table()
        if self._signals:
            yield from self._record()
        yield from self._responses()
        if self._signals:
            yield from self._residual_checks()
        dropped = [(f"{n:,}", escape(reason)) for reason, n in self._model.dropped.items() if n]
        yield "<h2>What was dropped</h2>"
        yield page.table(("samples", "why"), dropped) if dropped else "<p>Nothing.</p>"

    def _figure(self, chart: Chart, kind: str = "") -> str:
        self._charts.append(chart)
        return f'<figure class="{kind}" data-chart="{len(self._charts) - 1}"></figure>'

    def _row(self, *row: Chart) -> str:
        return f'<div class="row">{"".join(map(self._figure, row))}</div>'

    def _over_time(self, title: str, quantity: str, *signals: tuple[Floats, str, str]) -> Chart:
        unit = self._model.sample_time
        chart = charts.over_time(title, quantity, signals, unit, self._points)
        chart["zoom"] += self._prefix
        if self._holdout is not None:
            edges = np.array([self._holdout, len(self._measured)]) * (unit or 1)
            chart["shades"] = [[*edges, "hold-out"]]
        return chart

    def _answers(self) -> Iterator[str]:
        model = self._model
        yield page.note("; ".join(filter(None, [*facts(model), integrators_text(model)])))
        yield from map(_warning, model.warnings)
        for number, name in enumerate(self._names):
            if number == 2 * _OPEN:
                yield f"<details><summary>{len(self._names) - number} more inputs</summary>"
            sentence = escape(page.answer(model, name, self._figures[name].rise_time))
            link = f'<a href="#{self._prefix}input{number}"><b>{escape(name)}</b></a>'
            yield f'<p class="answer">{link} {_tag(model.inputs[name].verdict)} {sentence}</p>'
        if len(self._names) > 2 * _OPEN:
            yield "</details>"

    def _figure_table(self) -> Iterator[str]:
        model, rows = self._model, []
        for name in self._names:
            each, share = model.inputs[name], UNKNOWN
            if self._signals:
                part = contribution(model, name, self._signals[name])
                share = f"{float(ratio(_spread(part), _spread(self._scored))):.0%}"
            *short, simple = figures(model, self._figures[name])
            texts = (gain_text(each), share, dead_time_text(model, name), *short)
            cells = (f'<span class="figure">{text}</span>' for text in texts)
            rows.append((escape(name), _tag(each.verdict), *cells, simple))
        yield "<h2>Verdicts and figures</h2>"
        marginalised = len(rows) > 2 * _OPEN
        table = page.table(("input", "verdict", "gain (95%)", "share", "dead time", *FIGURES), rows)
        yield (
            f"<details><summary>All {len(rows)} inputs</summary>{table}</details>"
            if marginalised
            else table
        )
        yield page.note(
            "Gain is the lasting change in the output for a unit step. Share is the spread of the "
            "input's part of the output, over the output's; parts that cancel can exceed 100%. "
            "Rise time is from 10% to 90%, settling is to within 2%, and bandwidth is at −3 dB. "
            "The simple model is gain / (T s + 1) or gain / (T² s² + 2 damping T s + 1), after its "
            f"delay. The offset is {model.offset:.4g}."
        )

    def _input(self, name: str) -> str:
        return self._figure(self._over_time(name, "input", (self._signals[name], BLUE, "")), "low")

    def _record(self) -> Iterator[str]:
        yield "<h2>The record</h2>"
        yield page.note("Drag across a time plot to zoom, and double-click to see all of it again.")
        how = "simulated from the inputs" + horizon_text(self._model)
        pair = (self._measured, GREY, "measured"), (self._predicted, RED, how)
        yield self._figure(self._over_time(self._model.output or "Output", "output", *pair))
        if len(self._names) <= _OPEN:
            yield from map(self._input, self._model.inputs)

    def _responses(self) -> Iterator[str]:
        yield "<h2>Responses</h2>"
        yield page.note(
            "Bands are 95% intervals. Where the input had no power, a response is a guess."
        )
        if len(self._names) > _CHARTED:
            yield page.note(f"The first {_CHARTED} inputs of the table are drawn.")
        few, unit = len(self._names) <= _OPEN, self._model.sample_time
        for number, name in enumerate(self._names[:_CHARTED]):
            each, signal = self._model.inputs[name], self._signals.get(name)
            yield f'<details class="link" data-name="{escape(name)}"{" open" * few}>'
            yield f"<summary><b>{escape(name)}</b> {_tag(each.verdict)}"
            yield f"{named_gain(each)}</summary>"
            yield f'<div id="{self._prefix}input{number}">'
            steps = charts.step_responses(each, unit, self._figures[name].low_order)
            curve, bode = charts.static_curve(each), charts.bode(each, unit, signal)
            rows = [[*curve, *steps], bode] if curve or steps[1:] else [steps + bode]
            yield "".join(self._row(*row) for row in rows)
            yield _checks(each.checks)
            if signal is not None and not few:
                yield self._input(name)
                yield self._row(self._against(name))
            yield "</div></details>"

    def _against(self, name: str) -> Chart:
        return charts.correlation(f"Against {name}", self._residual, self._signals[name])

    def _residual_checks(self) -> Iterator[str]:
        residual = self._residual
        yield "<h2>Residual checks</h2>"
        yield page.note(
            f"The residual is measured less simulated, and its spread is {_spread(residual):.3g}. "
            "Correlation with itself means coloured noise, for which the error bars allow. "
            "Correlation with an input's past, at positive lags, means a response that the model "
            "lacks. With its future, it means feedback or a skewed clock."
        )
        yield self._figure(self._over_time("Residual", "residual", (residual, BLUE, "")), "low")
        against = map(self._against, self._names) if len(self._names) <= _OPEN else ()
        own = charts.correlation("Against itself", residual)
        yield self._row(charts.distribution(residual), own, *against)

"""The report's charts, as SVG. No name of the user's is drawn into one; the page holds those."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from ..estimation.arrays import Floats, ratio
from ..results.model import Z95, InputModel
from .figures import BLUE, GREY, RED

_POINTS = 1200


def _panels(*titles: str, height: float = 2.3) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(10, height))
    panels = list(figure.subplots(1, len(titles), squeeze=False)[0])
    figure.subplots_adjust(0.07, 0.48 / height, 0.985, 1 - 0.36 / height, wspace=0.34)
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, fontsize=10, y=1.05)
        axes.tick_params(labelsize=8)
        axes.xaxis.label.set_size(9)
        axes.xaxis.set_major_locator(MaxNLocator(max(10 // len(titles), 4)))
        axes.yaxis.set_major_locator(MaxNLocator(5))
        axes.yaxis.get_offset_text().set_size(8)
        axes.ticklabel_format(axis="y", scilimits=(-3, 4))
        axes.grid(alpha=0.25)
    return figure, panels


def _svg(figure: Figure) -> bytes:
    picture = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "misoid"}):
        figure.savefig(picture, format="svg", metadata={"Date": None})
    return picture.getvalue()


def _time_label(sample_time: float | None) -> str:
    return "time (s)" if sample_time else "samples"


def responses(model: InputModel, sample_time: float | None) -> bytes:
    """Draw the impulse and step responses with their 95% bands, and the frequency response."""
    figure, (impulse, step, gain, phase) = _panels(
        "Impulse response", "Step response", "Gain", "Phase (degrees)"
    )
    taps = len(model.coefficients)
    times = (model.delay + np.arange(taps)) * (sample_time or 1)
    for axes, values, stderr in (
        (impulse, model.coefficients, model.stderr),
        (step, np.cumsum(model.coefficients), model.step_stderr),
    ):
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.plot(times, values, ".-" if taps <= 60 else "-", color=BLUE, linewidth=1)
        if stderr is not None:
            band = axes.fill_between if taps > 1 else axes.vlines
            band(times, values - Z95 * stderr, values + Z95 * stderr, color=BLUE, alpha=0.25)
        axes.set_xlabel(_time_label(sample_time))
    length = max(16 * taps, 400)
    cycles = np.fft.rfftfreq(length)[1:]
    spectrum = np.fft.rfft(model.coefficients, length)[1:]
    frequencies = cycles / (sample_time or 1)
    gain.semilogx(frequencies, np.abs(spectrum), color=BLUE, linewidth=1)
    gain.set_ylim(bottom=0)
    angles = np.degrees(np.unwrap(np.angle(spectrum))) - 360 * cycles * model.delay
    phase.semilogx(frequencies, angles, color=BLUE, linewidth=1)
    for axes in (gain, phase):
        axes.set_xlabel("frequency (Hz)" if sample_time else "cycles per sample")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(NullLocator())
    return _svg(figure)


def _trace(axes: Any, times: Floats, values: Floats, **style: Any) -> None:
    """Plot a signal; a long one by its extremes in each stretch, so that no spike is lost."""
    if len(values) > 2 * _POINTS:
        starts = np.linspace(0, len(values), _POINTS, endpoint=False).astype(int)
        extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
        times, values = np.repeat(times[starts], 2), np.ravel(extremes, order="F")
    axes.plot(times, values, linewidth=0.9, **style)


def prediction(measured: Floats, predicted: Floats, first: int, sample_time: float | None) -> bytes:
    """Draw y and ŷ from sample ``first``; if there are many samples, also a close-up."""
    crowded = len(measured) > 1000
    figure, panels = _panels(*(("All of it", "Close up") if crowded else ("",)), height=3)
    times = (first + np.arange(len(measured))) * (sample_time or 1)
    middle = int(np.nanargmax(np.abs(measured - np.nanmean(measured))))
    start = int(np.clip(middle - 100, 0, max(len(measured) - 200, 0)))
    for axes, part in zip(panels, (slice(None), slice(start, start + 200)), strict=False):
        _trace(axes, times[part], measured[part], color=GREY, label="measured")
        _trace(axes, times[part], predicted[part], color=RED, label="predicted", alpha=0.8)
        axes.set_xlabel(_time_label(sample_time))
    figure.legend(*panels[0].get_legend_handles_labels(), ncol=2, frameon=False, fontsize=9)
    return _svg(figure)


def contribution(part: Floats, measured: Floats, first: int, sample_time: float | None) -> bytes:
    """Draw one input's part of the output over the output itself, both about their means."""
    figure, (axes,) = _panels(
        "Contribution (blue) to the output (grey), about their means", height=1.9
    )
    times = (first + np.arange(len(part))) * (sample_time or 1)
    _trace(axes, times, measured - np.nanmean(measured), color=GREY, alpha=0.5)
    _trace(axes, times, part - np.nanmean(part), color=BLUE)
    axes.set_xlabel(_time_label(sample_time))
    return _svg(figure)


def residuals(residual: Floats, first: int, sample_time: float | None) -> bytes:
    """Draw the residual, its distribution, and its autocorrelation with the band of white noise."""
    figure, (trace, histogram, correlation) = _panels("Residual", "Distribution", "Autocorrelation")
    _trace(trace, (first + np.arange(len(residual))) * (sample_time or 1), residual, color=BLUE)
    trace.set_xlabel(_time_label(sample_time))
    known = residual[np.isfinite(residual)]
    centred = np.nan_to_num(residual - known.mean())
    histogram.hist(ratio(known - known.mean(), known.std()), 40, color=BLUE, histtype="stepfilled")
    histogram.set_xlabel("standard deviations")
    lags = range(1, min(41, len(centred)))
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    correlation.vlines(lags, 0, ratio(products, centred @ centred), color=BLUE)
    bound = Z95 / np.sqrt(len(known))
    correlation.axhspan(-bound, bound, color=GREY, alpha=0.3)
    correlation.set_xlabel("lag (samples)")
    return _svg(figure)

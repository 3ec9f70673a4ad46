"""Charts as plain values, which ``assets/charts.js`` draws in the report and on the live page."""

import base64
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Z95, Floats, ratio, runs
from ..identification.integrators import integral
from ..identification.responses import FREQUENCIES, forward_filled, frequency_response, lasting_gain
from ..model.characteristics import LowOrder
from ..model.model import InputModel
from .terminal import DERIVATIVES

Chart: TypeAlias = dict[str, Any]

BLUE, RED, GREY = "#1f63b5", "#d1402f", "#8a8f98"
_GAP = 65535
_NO_POWER = 1e-3  # Of the input's highest power density.
_LAGS = 40
_CURVE_POINTS, _CURVE_BARS = 300, 36


def _packed(values: Floats) -> dict[str, Any]:
    """Return values as 16-bit levels, a third of their size in decimals."""
    known = np.isfinite(values)
    least, most = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
    step = float(most - least) / (_GAP - 1) or 1.0
    levels = np.where(known, np.rint((np.where(known, values, least) - least) / step), _GAP)
    text = base64.b64encode(levels.astype("<u2").tobytes()).decode()
    return {"least": float(least), "step": step, "levels": text}


def line(values: Floats, colour: str, label: str = "", spread: Floats | None = None) -> Chart:
    """Return one series; with a ``spread``, also the band of that much to each side."""
    series: Chart = {"values": _packed(values), "colour": colour, "label": label}
    if spread is not None:
        series["band"] = [_packed(values - spread), _packed(values + spread)]
    return series


def time_label(sample_time: float | None) -> str:
    """Return the label of an axis of time."""
    return "time (s)" if sample_time else "time (samples)"


def over_time(
    title: str,
    quantity: str,
    signals: Sequence[tuple[Floats, str, str]],
    sample_time: float | None,
    most_points: int,
    start: float = 0.0,
) -> Chart:
    """Return signals, each with its colour and label. All such charts on a page zoom together."""
    length = len(signals[0][0])
    # A signal that is too long keeps its extremes in each stretch, so that no spike is lost.
    stretch = 1 if length <= most_points else 2 * -(-length // most_points)
    series = []
    for values, colour, label in signals:
        if stretch > 1:
            starts = np.arange(0, length, stretch)
            extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
            values = np.ravel(extremes, order="F")
        series.append(line(values, colour, label))
    step = max(stretch / 2, 1) * (sample_time or 1)
    x = {"label": time_label(sample_time), "start": start, "step": step}
    return {"title": title, "x": x, "y": {"label": quantity}, "series": series, "zoom": "time"}


def step_responses(
    model: InputModel, sample_time: float | None, simple: LowOrder | None = None
) -> list[Chart]:
    """Return y's step response with its 95% band; with integrators, then its derivative's too."""
    before, after = min(model.delay, max(len(model.coefficients), 64)) + 1, 2
    step = np.pad(np.pad(model.coefficients.cumsum(), (before, 0)), (0, after), mode="edge")
    spread = None
    if model.step_stderr is not None:
        spread = Z95 * np.pad(np.pad(model.step_stderr, (before, 0)), (0, after), mode="edge")
    unit = sample_time or 1
    times = (model.delay - before + 0.5 + np.arange(len(step))) * unit
    series = [line(step, BLUE, spread=spread)]
    if simple is not None:
        series.append(line(simple.step(times), RED, f"order {simple.order}") | {"dashed": True})
    x = {"label": time_label(sample_time), "start": float(times[0]), "step": unit}
    y = {"label": "output per unit of input", "zero": True}
    chart = {"title": "Step response", "x": x, "y": y, "series": series}
    if not (count := model.integrators):
        return [chart]
    band = None if spread is None else integral(spread, count, 1 / unit)
    own = chart | {"series": [line(integral(step, count, 1 / unit), BLUE, spread=band)]}
    y = {"label": f"output {model.gain_unit} per unit of input", "zero": True}
    return [own, chart | {"title": DERIVATIVES[count].capitalize(), "y": y}]


def static_curve(model: InputModel) -> list[Chart]:
    """Return the input's curve, if it has one, with its 95% band and where the input has been."""
    if model.curve is None:
        return []
    curve, gain = model.curve, lasting_gain(model.coefficients)
    values, shares = curve.seen
    ends = np.concatenate([curve.knees, values])
    room = 0.05 * (np.ptp(ends) or 1.0)
    inputs = np.linspace(ends.min() - room, ends.max() + room, _CURVE_POINTS)
    # The offset takes any constant, so the band is that of the change from one input to another.
    middle = float(values @ shares)
    stderr = curve.stderr_at(inputs, middle if curve(0.0) else 0.0)
    scale = gain or 1.0
    spread = None if stderr is None else Z95 * abs(scale) * stderr
    straight = inputs - middle + curve(values) @ shares
    series = [
        line(scale * curve(inputs), BLUE, spread=spread),
        line(scale * straight, RED, "mean slope") | {"dashed": True},
    ]
    counts, edges = np.histogram(values, _CURVE_BARS, (inputs[0], inputs[-1]), weights=shares)
    heights = np.sqrt(ratio(counts, counts.max()))  # A long rest would hide all else.
    bars = np.column_stack([edges[:-1], edges[1:], heights])[counts > 0]
    x = {
        "label": "input, with bars where it has been",
        "start": inputs[0],
        "step": np.diff(inputs)[0],
    }
    y = {"label": f"lasting output {model.gain_unit}".rstrip() if gain else "what the filter sees"}
    return [{"title": "Curve", "x": x, "y": y, "series": series, "bars": bars.tolist()}]


def bode(model: InputModel, sample_time: float | None, signal: Floats | None) -> list[Chart]:
    """Return gain and phase with their 95% bands, greyed where the ``signal`` had no power."""
    lowest = min(0.01, 0.25 / len(model.coefficients))
    cycles = np.geomspace(lowest, 0.5, int(np.clip(2 * len(model.coefficients), 150, 600)))
    response = frequency_response(model.coefficients[:, None], cycles)[:, 0]
    error = None
    if model.spectrum_stderr is not None:
        error = Z95 * np.interp(cycles, FREQUENCIES, model.spectrum_stderr)
    summed = ((sample_time or 1) / -np.expm1(-2j * np.pi * cycles)) ** model.integrators
    response, error = response * summed, None if error is None else error * np.abs(summed)
    frequencies = cycles / (sample_time or 1)
    silent = [] if signal is None else runs(_powerless(signal, cycles))
    shades = [[frequencies[r.start], frequencies[r.stop - 1], "no power"] for r in silent]
    lag = 360 * (cycles * model.delay + (model.integrators == 2 and np.angle(response[0]) > 2))
    pair = gain_and_phase(response, error, frequencies, sample_time, lag)
    return [each | {"shades": shades} for each in pair]


def gain_and_phase(
    response: Any,
    error: Floats | None,
    frequencies: Floats,
    sample_time: float | None,
    lag: Floats | float = 0.0,
) -> list[Chart]:
    """Return a frequency response that is known to within ``error``, less a ``lag`` in degrees."""
    size = np.maximum(np.abs(response), 1e-9 * np.abs(response).max() + 1e-300)
    gain = line(decibels := 20 * np.log10(size), BLUE)
    degrees, turn = np.degrees(np.unwrap(np.angle(response))) - lag, None
    if error is not None:
        edges = (np.maximum(size - error, 1e-3 * size), size + error)
        gain["band"] = [_packed(20 * np.log10(edge)) for edge in edges]
        turn = np.where(error < size, np.degrees(np.arcsin(np.minimum(error / size, 1))), 180.0)
    x = {
        "label": "frequency (Hz)" if sample_time else "frequency (cycles per sample)",
        "values": [float(f"{each:.4g}") for each in frequencies],
        "log": True,
    }
    levels = [max(decibels.min(), decibels.max() - 60) - 3, decibels.max() + 3]
    phase = line(degrees, BLUE, "", turn)
    return [
        {"title": "Gain", "x": x, "y": {"label": "dB", "range": levels}, "series": [gain]},
        {"title": "Phase", "x": x, "y": {"label": "degrees"}, "series": [phase]},
    ]


def _powerless(signal: Floats, cycles: Floats) -> Floats:
    signal = forward_filled(signal)
    power = np.abs(np.fft.rfft((signal - signal.mean()) * np.hanning(len(signal)))) ** 2
    below = np.append(0.0, np.cumsum(power))
    # The mean over a third of an octave to each side.
    first = np.clip((cycles / 1.26 * len(signal)).astype(int), 0, len(power) - 1)
    last = np.clip(np.ceil(cycles * 1.26 * len(signal)).astype(int) + 1, first + 1, len(power))
    density = (below[last] - below[first]) / (last - first)
    return (density <= _NO_POWER * density.max()) | (cycles * len(signal) < 1)


def _correlation(first: Floats, second: Floats, lags: range) -> Floats:
    """Return the correlation of first(t) with second(t − lag)."""
    size = 1 << (len(first) + _LAGS).bit_length()
    centred = [np.nan_to_num(e - e[np.isfinite(e)].mean()) for e in (first, second)]
    products = np.fft.irfft(np.fft.rfft(centred[0], size) * np.fft.rfft(centred[1], size).conj())
    return ratio(products[np.array(lags)], np.prod(np.linalg.norm(centred, axis=1)))


def correlation(title: str, residual: Floats, signal: Floats | None = None) -> Chart:
    """Return the residual's correlation with a signal or itself, in the band of chance."""
    lags, count = range(1, _LAGS + 1), np.count_nonzero(np.isfinite(residual))
    colour = 1.0
    if signal is not None:
        own = [_correlation(each, each, lags) for each in (residual, signal)]
        colour, lags = max(float(1 + 2 * own[0] @ own[1]), 0.1), range(-_LAGS, _LAGS + 1)
    values = _correlation(residual, residual if signal is None else signal, lags)
    chance = line(0 * values, GREY, "chance", np.full(len(lags), Z95 * np.sqrt(colour / count)))
    x = {"label": "lag (samples)", "start": lags[0], "step": 1}
    series = [line(values, BLUE), chance]
    return {"title": title, "x": x, "y": {"label": "correlation"}, "series": series}


def distribution(residual: Floats) -> Chart:
    """Return the residual's distribution beside the normal one."""
    known = residual[np.isfinite(residual)]
    scores = np.clip(ratio(known - known.mean(), known.std()), -5, 5)
    density, _ = np.histogram(scores, 41, (-5.125, 5.125), density=True)
    normal = np.exp(-(np.linspace(-5, 5, 41) ** 2) / 2) / np.sqrt(2 * np.pi)
    x = {"label": "standard deviations", "start": -5, "step": 0.25}
    series = [line(density, BLUE), line(normal, GREY, "normal") | {"dashed": True}]
    return {"title": "Distribution", "x": x, "y": {"label": "density"}, "series": series}

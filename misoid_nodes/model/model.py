"""The identified model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import files
from ..arrays import Floats
from ..errors import InputError, listing
from ..identification.basis import predict
from ..identification.curve import STRAIGHT, Curve, Range
from ..identification.integrators import (
    Integration,
    derivative,
    integral,
    over_horizon,
)
from ..identification.outliers import outlying_readings
from ..identification.responses import forward_filled, from_rest, lasting_gain
from ..recordings.arrays import named_columns, on_model_grid
from . import model_file
from .characteristics import Characteristics, characterise, zigzags
from .text import curve_text

# Under any other verdict, the coefficients are not a picture of the plant's response.
_DESCRIBED = ("good", "still learning", "poor fit", "nonlinear", "changing", "out of range")


@dataclass(frozen=True)
class Check:
    """One thing that was asked of a filter. A question of yes or no has 1 for yes."""

    name: str
    statistic: float
    threshold: float
    passed: bool


@dataclass(frozen=True, eq=False)
class InputModel:
    """One input's filter: coefficient j multiplies f(u(t − delay − j)). What is unknown is None.

    f is the ``curve``. Without one, f(u) = u.
    """

    coefficients: Floats
    delay: int = 0
    stderr: Floats | None = None
    """Of each coefficient. ±1.96 of these is a 95% interval."""
    step_stderr: Floats | None = None
    """Of each sample of the step response."""
    dead_samples: int | None = None
    """Samples before the output responds, ``delay`` included."""
    verdict: str | None = None
    advice: str | None = None
    feedback: bool | None = None
    """Whether the output acts on it: a controller's law shows, or the residual leads it."""
    activity: float | None = None
    """The input's usual movement, by which a fleet that starts from this model knows a rest."""
    source: Mapping[str, Any] = field(default_factory=dict)
    """Where the signal came from, in the fleet file's keys."""
    automatic: bool = False
    """Whether the response's length was found by ``taps: auto``."""
    instrumented: bool = False
    """Whether it was learned with references."""
    spectrum_stderr: Floats | None = None
    """Of the frequency response, at 61 frequencies from 1/2048 to 1/2 of the sample rate."""
    known_range: Range | None = None
    """The rising intervals, (low, high), in which the input was while it was learned from."""
    known_until: float | None = None
    """Up to this time after a step, the step response's 95% band is within a tenth of its height.
    In seconds, or without a rate in samples."""
    known_band: tuple[float, float] | None = None
    """The widest range of frequencies in which the 95% band is within a fifth of the response.
    In Hz, or without a rate in cycles per sample."""
    checks: tuple[Check, ...] = ()
    """What the verdict rests on, in order."""
    curve: Curve | None = None
    """What the input passes through before the filter. Its mean slope is 1."""
    step_duration: float | None = None
    """How long a step must last to tell the gain; in seconds, or without a rate in samples."""
    direct: bool = False
    """Whether it was learned inside a loop by the direct method, which needs no reference."""
    lateness: float = 0.0
    """By how many seconds more than this input the output arrives after its stamps. A controller
    meets that delay on top of the response."""
    integrators: int = 0
    """Which derivative of y the filter gives."""
    gain_unit: str = ""
    """What that adds to the unit of the gain, such as "per s²"."""

    @property
    def is_biased(self) -> bool:
        """Whether it is under feedback that its estimate has not allowed for."""
        return bool(self.feedback and not (self.instrumented or self.direct))

    @property
    def response(self) -> Floats:
        """The impulse response from lag 0."""
        return np.pad(self.coefficients, (self.delay, 0))

    @property
    def gain(self) -> float:
        """The lasting change in y, or in its derivative, for a unit step; with a curve, a mean."""
        return float(np.sum(self.coefficients))

    @property
    def gain_stderr(self) -> float | None:
        """The static gain's standard error."""
        return None if self.step_stderr is None else float(self.step_stderr[-1])

    @property
    def slope(self) -> float:
        """The lasting change in y for each unit of the input next to 0, or beyond a dead band.

        Unlike ``gain`` under a curve, it does not depend on how hard the plant was driven.
        """
        curve = self.curve or STRAIGHT
        return self.gain * float(curve.leading @ curve.slopes)

    @property
    def slope_stderr(self) -> float | None:
        """Its standard error."""
        if not self.curve or self.gain_stderr is None:
            return self.gain_stderr
        stderr = abs(self.gain) * self.curve.stderr_of(self.curve.leading)
        return stderr if np.isfinite(stderr) else None

    @property
    def dead_band(self) -> tuple[float, float] | None:
        """The inputs about 0 between which it does nothing, if its curve has such."""
        return self.curve.dead_band if self.curve else None

    @property
    def curve_text(self) -> str:
        """The curve in words, with 95% intervals and the output's slopes; empty without one."""
        if self.curve is None:
            return ""
        return curve_text(self.curve, lasting_gain(self.coefficients), self.known_range)

    def bent(self, signal: Any) -> Floats:
        """Return the input as the filter sees it: through the curve, if there is one."""
        return (self.curve or STRAIGHT)(signal)

    def inverse(self, wanted: Any) -> Floats:
        """Undo ``bent``: return the input that the filter sees as ``wanted``, or most nearly so.

        To hold this input's part of the output at y, feed ``inverse(y / gain)`` forward.
        """
        return (self.curve or STRAIGHT).inverse(wanted)


@dataclass(frozen=True, eq=False)
class Model:
    """y(t) = offset + Σᵢ Bᵢ(q) fᵢ(uᵢ(t)). What is unknown is None.

    With ``integrators``, that sum is y's first or second derivative, per second.
    """

    inputs: Mapping[str, InputModel]
    offset: float = 0.0
    sample_time: float | None = None
    """Seconds per sample."""
    method: str | None = None
    samples: int | None = None
    """How many samples it was learned from."""
    fit: Mapping[str, float | None] = field(default_factory=dict)
    """100·(1 − ‖y − ŷ‖ / ‖y − mean y‖) for ``train`` and ``holdout``, or for ``live``."""
    noise: float | None = None
    """The residual's standard deviation."""
    outliers: int | None = None
    """How many readings of y were left out as outliers."""
    dropped: Mapping[str, int] = field(default_factory=dict)
    """How many samples were not learned from, by reason."""
    warnings: tuple[str, ...] = ()
    output: str | None = None
    """The output's name."""
    output_source: Mapping[str, Any] = field(default_factory=dict)
    horizon: float | None = None
    """With integrators, the time over which ``fit`` follows a prediction, before it is drawn back
    to the measured y. In seconds, or without a rate in samples."""
    sensor_noise: float | None = None
    """The standard deviation of y's own noise, such as an encoder's counts."""

    @property
    def integrators(self) -> int:
        """How many lie between the filters and y: 0, 1 or 2."""
        return max((link.integrators for link in self.inputs.values()), default=0)

    def dead_time(self, name: str) -> float | None:
        """Return the seconds before the output responds to an input."""
        samples = self.inputs[name].dead_samples
        return None if samples is None or self.sample_time is None else samples * self.sample_time

    def characteristics(self, name: str) -> Characteristics:
        """Return an input's rise time and the like: in seconds, or without a rate in samples."""
        each = self.inputs[name]
        if each.dead_samples is None or (each.verdict and each.verdict not in _DESCRIBED):
            return Characteristics()
        if each.automatic and zigzags(each.coefficients):  # That is the grid's doing.
            return Characteristics()
        return characterise(
            each.coefficients,
            each.delay,
            each.step_stderr,
            each.spectrum_stderr,
            self.sample_time or 1.0,
        )

    def predict(self, inputs: Any) -> Floats:
        """Return ŷ, shape (N,), with NaN where a regressor reaches before the start or into a gap.

        ``inputs`` maps each name to its signal, or is an array (N, m) in the order of ``inputs``.
        With a pandas time index they are sampled at the model's rate, and each row gets its sample.
        An automatic response has a long, faint tail. Where under 1% of it reaches that far, the
        input is taken to have held its value. So it is for lags beyond the record that it was
        learned from, and for the better half of a short signal.

        An output with integrators starts from rest at 0, and has no NaN: the inputs hold their
        values through gaps. It drifts, since any error in the offset is summed up too.
        """
        signals, rows = on_model_grid(named_columns(inputs, list(self.inputs)), self.sample_time)
        return free_run(self, list(signals.values()))[rows]

    def save(self, path: str | Path) -> None:
        """Write the model file, atomically. It replaces no other kind of file."""
        files.save(Path(path), model_file.encode(model_keys(self)).encode(), files.MODEL)

    @staticmethod
    def load(path: str | Path) -> Model:
        """Read a model file."""
        fields = model_file.read(Path(path))
        if "outputs" in fields:
            raise InputError(f"{path} has several outputs; read it with Network.load")
        return model_from(fields)

    def to_scipy(self) -> dict[str, Any]:
        """Return a ``scipy.signal.dlti`` for each input, without the offset or any curve."""
        from scipy.signal import dlti

        warn_of_curves("to_scipy", self._curved())
        return {
            name: dlti(*_polynomials(each, self.sample_time), dt=self.sample_time or True)
            for name, each in self.inputs.items()
        }

    def to_control(self) -> Any:
        """Return a python-control transfer function of m inputs, likewise."""
        control = python_control()
        warn_of_curves("to_control", self._curved())
        pairs = (_polynomials(link, self.sample_time) for link in self.inputs.values())
        numerators, denominators = zip(*pairs, strict=True)
        names = [name.replace(".", "_") for name in self.inputs]  # It reserves the dot.
        return control.tf(
            [list(numerators)], [list(denominators)], self.sample_time or True, inputs=names
        )

    def _curved(self) -> list[str]:
        return [name for name, each in self.inputs.items() if each.curve]


def warn_of_curves(method: str, names: Sequence[str]) -> None:
    """Tell the caller of a method that it leaves out these curves, if there are any."""
    if names:
        warnings.warn(
            f"{method}() leaves out the curve of {listing(names)}, and has only its mean "
            "slope; give the system inputs[name].bent(u) in place of u",
            stacklevel=3,
        )


def python_control() -> Any:
    """Return that library, or say how to install it."""
    try:
        import control
    except ImportError:
        raise InputError("to_control() needs python-control: pip install control") from None
    return control


def model_from(fields: Mapping[str, Any]) -> Model:
    """Return the model whose fields ``model_file`` has read."""
    inputs = {
        name: InputModel(**each | {"checks": tuple(Check(*own) for own in each["checks"])})
        for name, each in fields["inputs"].items()
    }
    return Model(**{**fields, "inputs": inputs})


def _rate(model: Model) -> float:
    return 1 / (model.sample_time or 1.0)


def integration_of(model: Model) -> Integration:
    """Return its integrators, and its horizon in samples."""
    return Integration(model.integrators, max(round((model.horizon or 0.0) * _rate(model)), 1))


def _over_horizon(model: Model, derivative: Floats) -> Floats:
    return over_horizon(derivative, integration_of(model), _rate(model))


def _from_rest(link: InputModel, signal: Floats) -> Floats:
    return from_rest(link.bent(signal), link.response[:, None])[:, 0] if len(signal) else signal


def as_scored(model: Model, output: Floats) -> Floats:
    """Return what the model is scored on: y, or with integrators its moves over the horizon."""
    if not model.integrators or not (known := np.isfinite(output)).any():
        return output
    jumps = outlying_readings(np.diff(forward_filled(output), prepend=output[known][0]))
    times, sound = np.arange(len(output)), known & ~jumps
    filled = np.interp(times, times[sound], output[sound])
    moved = _over_horizon(model, np.nan_to_num(derivative(filled, model.integrators, _rate(model))))
    return moved + output - filled


def contribution(model: Model, name: str, signal: Floats) -> Floats:
    """Return one input's part of what is scored, with NaN where it cannot be known."""
    link = model.inputs[name]
    part = predict(
        link.bent(signal), link.coefficients, link.delay, link.automatic, model.samples or 0
    )
    return _over_horizon(model, _from_rest(link, signal)) + 0 * part if link.integrators else part


def simulated(model: Model, signals: Sequence[Floats]) -> Floats:
    """Return what is scored, given the inputs in the model's order."""
    parts = (contribution(model, *each) for each in zip(model.inputs, signals, strict=True))
    return sum(parts, _over_horizon(model, np.full(len(signals[0]), model.offset)))


def free_run(model: Model, signals: Sequence[Floats]) -> Floats:
    """Return y from those inputs alone."""
    if not model.integrators:
        return simulated(model, signals)
    parts = map(_from_rest, model.inputs.values(), signals)
    return integral(model.offset + np.sum(list(parts), axis=0), model.integrators, _rate(model))


def model_keys(model: Model) -> dict[str, Any]:
    """Return the content of a model's file."""
    return {
        "format": model_file.FORMAT,
        "method": model.method,
        "sample_time": model.sample_time,
        "samples": model.samples,
        "offset": model.offset,
        "integrators": model.integrators,
        "horizon": model.horizon,
        "inputs": {name: _input_keys(model, name) for name in model.inputs},
        "fit": {"train": None, "holdout": None, **model.fit},
        "noise": model.noise,
        "sensor_noise": model.sensor_noise,
        "outliers": model.outliers,
        "dropped": model.dropped,
        "warnings": model.warnings,
        "output": model.output,
        "output_source": model.output_source,
    }


def _input_keys(model: Model, name: str) -> dict[str, Any]:
    each = model.inputs[name]
    return {
        "delay": each.delay,
        "coefficients": each.coefficients,
        "stderr": each.stderr,
        "gain": each.gain,
        "gain_stderr": each.gain_stderr,
        "gain_unit": each.gain_unit,
        "slope": each.slope,
        "slope_stderr": each.slope_stderr,
        "dead_band": each.dead_band,
        "step_stderr": each.step_stderr,
        "dead_time": model.dead_time(name),
        "dead_samples": each.dead_samples,
        "verdict": each.verdict,
        "advice": each.advice,
        "feedback": each.feedback,
        "activity": each.activity,
        "source": each.source,
        "automatic": each.automatic,
        "instrumented": each.instrumented,
        "direct": each.direct,
        "lateness": each.lateness,
        "spectrum_stderr": each.spectrum_stderr,
        "known_range": each.known_range,
        "known_until": each.known_until,
        "known_band": each.known_band,
        "step_duration": each.step_duration,
        "checks": [asdict(check) for check in each.checks],
        "curve": each.curve and curve_keys(each.curve) | {"description": each.curve_text},
        **asdict(model.characteristics(name)),
    }


def curve_keys(curve: Curve) -> dict[str, Any]:
    """Return a curve's numbers, by the names that the model file and the message have."""
    names = ("knees", "knee_stderr", "slopes", "slope_stderr", "value", "covariance", "seen")
    return {name: getattr(curve, name) for name in names}


def _polynomials(link: InputModel, sample_time: float | None) -> tuple[Floats, Floats]:
    """Return the numerator and the denominator from an input to y, in falling powers of z."""
    count, first = link.integrators, int(np.argmax(link.coefficients != 0))
    numerator = np.pad(link.coefficients[first:], (0, count)) * (sample_time or 1.0) ** count
    return numerator, np.pad(
        np.poly(np.ones(count)).ravel() if count else [1.0], (0, len(link.response) - 1)
    )

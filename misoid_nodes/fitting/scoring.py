"""Scoring a model: on the recording that it came from, on its hold-out, and on another."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats, ratio, regress, varies
from ..errors import InputError
from ..estimation.regression import fit_percent
from ..identification.outliers import robust_std, without_outliers
from ..identification.residuals import is_bend
from ..identification.responses import forward_filled, frequency_response, tail_sums
from ..identification.settings import CHANGED, ROUNDING
from ..identification.window import INPUT_OUTLIERS
from ..model.checks import GOOD, USABLE, Facts, judged
from ..model.model import InputModel, Model, as_scored, contribution, simulated
from ..model.text import has_left, range_text
from ..recordings.load import Recording
from .doubts import with_sensed_terms

_STILL = 0.05  # Of the prediction's spread in training: less movement than this is a rest.
_PARKED = 0.75  # Of the hold-out. A rest this long would leave a score of the noise.
_FEWEST = 20
_WORSE = 2.0  # Times the error in training ...
_VISIBLE = 0.15  # ... and this share of the output's spread: the plant has changed.


def scored(model: Model, recording: Recording, split: int) -> Model:
    """Return the model with its fits, and with what the samples from ``split`` on say of it."""
    predicted = _from_its_start(model, recording, split)
    measured, outliers = without_outliers(recording.output, predicted)
    if outliers.any():
        model = replace(model, outliers=max(model.outliers or 0, int(outliers.sum())))
    known = np.isfinite(measured - predicted)
    trained = known & (np.arange(len(known)) < split)
    error, held_out = _rms((measured - predicted)[trained]), known & ~trained
    fit = {"train": fit_percent(measured[trained], predicted[trained]), "holdout": None}
    model = replace(model, fit=fit, noise=model.noise or error or None)
    noise = error if model.integrators else model.noise or 0.0
    if not held_out.any() or not trained.any():
        return model
    if _is_constant(predicted[known]):
        return model  # A constant, whether or not the inputs rest.
    moving = _moving(predicted, held_out, predicted[trained].std())
    if moving is None:
        warning = "the inputs rest throughout the hold-out, so the fit there is unknown"
        return replace(model, warnings=(*model.warnings, warning))
    model = replace(model, fit=fit | {"holdout": fit_percent(measured[moving], predicted[moving])})
    moving = _worst_end(moving, measured - predicted, noise)
    # A few large errors must not pass for a change, so this goes by the median.
    later = robust_std((measured - predicted)[moving])
    if later <= _WORSE * noise:
        return model
    # Noise may grow with the movement. Errors that only do that say nothing against the model.
    grown = predicted[moving].std() / max(predicted[trained].std(), np.finfo(float).tiny)
    if later <= grown * error:
        return _changed(model, recording, trained, moving, measured - predicted, worse=False)
    if later > _VISIBLE * predicted[trained].std():
        model = _changed(model, recording, trained, moving, measured - predicted, worse=True)
    inputs = {
        name: judged(Facts(link, left_range=True))
        if link.verdict == GOOD and has_left(link.known_range, signal[moving])
        else link
        for (name, link), signal in zip(model.inputs.items(), recording.inputs, strict=True)
    }
    return replace(model, inputs=inputs)


def _from_its_start(model: Model, recording: Recording, split: int) -> Floats:
    """Return the simulated output, with the training rows' own start.

    A slow response is scored before it has forgotten the time before the record. So each
    automatic input is taken to have been at the level that fits those rows best.
    """
    predicted = simulated(model, recording.inputs)
    misfit = (recording.output - predicted)[:split]
    rows = np.flatnonzero(np.isfinite(misfit))
    responses = [link.response for link in model.inputs.values() if link.automatic]
    rows = rows[rows < max(map(len, responses), default=0) - 1]
    if len(rows):
        starts = np.array(
            [np.pad(tail_sums(response)[:-1], (0, rows[-1] + 1))[rows] for response in responses]
        )
        predicted[rows] = recording.output[rows] - regress(starts, misfit[rows])[1]
    return predicted


def at_least_a_constant(model: Model, recording: Recording, split: int) -> Model:
    """Scale down automatic responses that simulate what they learned from worse than a constant.

    They were fitted to the output's quick movements, and with a free start. A plant that drifts or
    integrates can be followed well that way, and yet be simulated badly. Inside a loop that is
    the disturbance's doing, and the model stands.
    """
    inputs = model.inputs.values()
    if not any(input.automatic for input in inputs) or any(map(_in_a_loop, inputs)):
        return model
    if model.integrators:  # Their drift is not scored.
        return model
    if model.dropped.get(INPUT_OUTLIERS):  # The simulation follows those, and the fit did not.
        return model
    predicted = _from_its_start(model, recording, split)[:split]
    pair = np.array([without_outliers(recording.output[:split], predicted)[0], predicted])
    measured, predicted = pair[:, np.isfinite(pair).all(axis=0)]
    if (fit_percent(measured, predicted) or 0.0) >= 0 or _is_constant(predicted):
        return model
    scale = float(np.clip(ratio(np.cov(measured, predicted)[0, 1], predicted.var(ddof=1)), 0, 1))
    warning = (
        f"the responses were scaled to {scale:.0%} and the offset moved, or they would have "
        "simulated the output worse than a constant; it drifts, integrates, or is under feedback"
    )
    return replace(
        model,
        inputs={name: _scaled(link, scale) for name, link in model.inputs.items()},
        offset=float(measured.mean() - scale * (predicted.mean() - model.offset)),
        warnings=(*model.warnings, warning),
    )


def _scaled(model: InputModel, scale: float) -> InputModel:
    """Return a smaller filter, whose error bars reach to the one that it was."""
    cut = (1 - scale) * model.coefficients
    moved = {"stderr": cut, "step_stderr": cut.cumsum()}
    moved["spectrum_stderr"] = np.abs(frequency_response(cut[:, None])[:, 0])
    wider: dict[str, Any] = {
        key: np.hypot(own, by)
        for key, by in moved.items()
        if (own := getattr(model, key)) is not None
    }
    return replace(
        model, coefficients=scale * model.coefficients, known_until=None, known_band=None, **wider
    )


def attenuation(model: Model, recording: Recording) -> float:
    """Return by how many times the inputs in loops have made y's spread smaller.

    They answer the disturbances, so their part of y cancels some of the residual.
    """
    pairs = zip(model.inputs, recording.inputs, strict=True)
    parts = [contribution(model, name, u) for name, u in pairs if _in_a_loop(model.inputs[name])]
    if not parts:
        return 1.0
    predicted = simulated(model, recording.inputs)
    residual = without_outliers(recording.output, predicted)[0] - predicted
    known = np.isfinite(residual)
    if known.sum() < 2:
        return 1.0
    cancelled = -2 * np.cov(np.sum(parts, axis=0)[known], residual[known])[0, 1]
    return float(np.sqrt(1 + ratio(max(cancelled, 0.0), recording.output[known].var())))


def _in_a_loop(link: InputModel) -> bool:
    return link.instrumented or link.direct


def _is_constant(predicted: Floats) -> bool:
    return bool(np.ptp(predicted) <= ROUNDING * np.abs(predicted).max())


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0


def _moving(predicted: Floats, held_out: Flags, spread: float) -> Flags | None:
    """Return the hold-out, less a rest that takes most of it; None if too little is left."""
    values = predicted[held_out]
    resting = np.abs(values - np.median(values)) < _STILL * spread
    if resting.mean() < _PARKED:
        return held_out
    moving = np.zeros(len(held_out), bool)
    # The samples around a movement show where it starts from and returns to.
    moving[held_out] = (
        np.convolve(~resting, np.ones(_FEWEST + 1))[_FEWEST // 2 :][: len(values)] > 0
    )
    enough = (~resting).sum() >= _FEWEST // 2 and predicted[moving].std() > 4 * _STILL * spread
    return moving if enough else None


def _worst_end(rows: Flags, misfit: Floats, noise: float) -> Flags:
    """Return those of some rows from the likeliest moment on at which the errors grew (CUSUM)."""
    places = np.flatnonzero(rows)
    votes = np.where(np.abs(misfit[places]) > _WORSE * noise, 1.0, -0.5)[::-1].cumsum()
    count = int(votes.argmax()) + 1 if votes.max() >= _FEWEST else len(places)
    return rows & (np.arange(len(rows)) >= places[-count])


def _changed(
    model: Model, recording: Recording, trained: Flags, rows: Flags, misfit: Floats, worse: bool
) -> Model:
    """Give their verdict to the inputs whose gain the hold-out's ``rows`` do not bear out.

    If the fit is no ``worse`` there, only such an input is a reason to warn.
    """
    signals = dict(zip(model.inputs, recording.inputs, strict=True))
    parts = np.array([contribution(model, *each)[rows] for each in signals.items()]).T
    parts -= parts.mean(axis=0)
    residual = misfit[rows] - misfit[rows].mean()
    changes = np.linalg.lstsq(parts, residual, rcond=1e-6)[0]
    left, inputs = residual - parts @ changes, dict(model.inputs)
    for (name, link), change, part in zip(model.inputs.items(), changes, parts.T, strict=True):
        # Where the input holds still, its part is only the model's tail.
        clear = varies(signals[name][rows]) and _rms(change * part) > _rms(left) / 2
        if link.verdict in USABLE and clear and abs(change) > CHANGED:
            signal = forward_filled(link.bent(signals[name]))
            if is_bend(signal, link.response, misfit, *map(np.flatnonzero, (trained, rows))):
                inputs[name] = judged(Facts(link, left_range=True))
            else:
                inputs[name] = judged(Facts(link, later_change=change))
    if not worse and all(inputs[name] is link for name, link in model.inputs.items()):
        return model
    warning = (
        "the model predicts the hold-out much worse than the samples that it learned from; "
        "the plant has changed, or is not linear over that range"
    )
    return replace(model, inputs=inputs, warnings=(*model.warnings, warning))


class Score(NamedTuple):
    """How well a model simulates a recording."""

    fit: float
    rms: float
    samples: int
    dropped: int
    outliers: int
    warnings: list[str]
    horizon: float | None = None
    """As in ``Model``."""

    def text(self, horizon: str) -> str:
        """Return it in words, given those for the horizon."""
        unscored = f"; outliers left out: {self.outliers:,}" if self.outliers else ""
        rms = f"; rms error {self.rms:.4g}"
        return f"fit {self.fit:.1f}% on {self.samples:,} samples{horizon}{rms}{unscored}"

    def on(self, model: Model) -> Model:
        """Return the model with this in place of what its own recording said."""
        changes: dict[str, Any] = {"fit": {"validation": self.fit}, "outliers": self.outliers}
        unknown = {"before the filters had filled, or in gaps": self.dropped - self.outliers}
        return replace(model, warnings=tuple(self.warnings), dropped=unknown, **changes)


def validated(model: Model, recording: Recording) -> Score:
    """Return the score."""
    predicted = simulated(model, recording.inputs)
    measured, outliers = without_outliers(as_scored(model, recording.output), predicted)
    errors = measured - predicted
    errors = errors[np.isfinite(errors)]
    score = fit_percent(measured, predicted)
    if score is None:
        raise InputError(
            "too few samples, or a constant output: nothing to score on; "
            "use a longer recording in which the output moves"
        )
    warnings = [*recording.warnings, *(e.text for e in recording.doubts if not e.if_instant)]
    warnings += with_sensed_terms(replace(model, warnings=()), recording).warnings
    for (name, link), signal in zip(model.inputs.items(), recording.inputs, strict=True):
        if link.known_range and has_left(link.known_range, signal):
            known = range_text(link.known_range)
            warnings.append(f"{name} has left the range that the model knows, {known}")
    if score <= 1:
        warnings.append("the model predicts this recording no better than a constant")
    rms, dropped = float(np.sqrt(np.mean(errors**2))), len(predicted) - len(errors)
    return Score(score, rms, len(errors), dropped, int(outliers.sum()), warnings, model.horizon)

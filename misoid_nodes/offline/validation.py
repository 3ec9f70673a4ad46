"""Scoring a saved model on a recording that it has not seen."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..estimation.regression import fit_percent
from ..recordings.load import Recording
from ..results.levels import has_left, range_text
from ..results.model import Model, simulated
from ..results.wild import without_wild
from .copies import with_sensed_terms


class Score(NamedTuple):
    """How well a model simulates a recording."""

    fit: float
    rms: float
    samples: int
    dropped: int
    outliers: int
    warnings: list[str]

    def __str__(self) -> str:
        unscored = f"; wild readings left out: {self.outliers:,}" if self.outliers else ""
        return (
            f"fit {self.fit:.1f}% on {self.samples:,} samples; rms error {self.rms:.4g}{unscored}"
        )

    def on(self, model: Model) -> Model:
        """Return the model with this in place of what its own recording said."""
        changes: dict[str, Any] = {"fit": {"validation": self.fit}, "outliers": self.outliers}
        unknown = {"before the filters had filled, or in gaps": self.dropped - self.outliers}
        return replace(model, warnings=tuple(self.warnings), dropped=unknown, **changes)


def validated(model: Model, recording: Recording) -> Score:
    """Return the score."""
    predicted = simulated(model, recording.inputs)
    measured, wild = without_wild(recording.output, predicted)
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
    for (name, each), signal in zip(model.inputs.items(), recording.inputs, strict=True):
        if each.known_range and has_left(each.known_range, signal):
            known = range_text(each.known_range)
            warnings.append(f"{name} has left the range that the model knows, {known}")
    if score <= 1:
        warnings.append("the model predicts this recording no better than a constant")
    rms, dropped = float(np.sqrt(np.mean(errors**2))), len(predicted) - len(errors)
    return Score(score, rms, len(errors), dropped, int(wild.sum()), warnings)

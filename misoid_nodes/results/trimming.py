"""Where a response begins and ends."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..estimation.arrays import Floats
from .model import InputModel


def trimmed(model: InputModel) -> InputModel:
    """Cut an automatic response to as long as it lasts. Its last tap keeps the gain as it was."""
    if not model.automatic:
        return model
    response, step = model.coefficients, model.coefficients.cumsum()
    height, peak = np.abs(step).max(), np.abs(response).max()
    unknown = 0.0 if model.step_stderr is None else model.step_stderr[-1]
    unsettled = np.abs(step[-1] - step) > np.clip(unknown, 1e-4 * height, 2e-2 * height)
    lasting = np.flatnonzero(unsettled | (np.abs(response) > 3e-3 * peak))
    end = min(lasting.max(initial=0) + 2, len(response))
    first = int(np.argmax(np.abs(step[:end]) > 2e-3 * height))
    kept = np.append(step[first], response[first + 1 : end])
    kept[-1] += step[-1] - kept.sum()
    model = replace(model, coefficients=kept, delay=model.delay + first)
    if model.stderr is None or model.step_stderr is None:
        return model
    step_stderr = np.append(model.step_stderr[first : end - 1], model.step_stderr[-1])
    return replace(model, stderr=model.stderr[first:end], step_stderr=step_stderr)


def with_dead_time(model: InputModel) -> InputModel:
    """Find the first tap at which the impulse or the step response clearly leaves zero."""

    def clear(response: Floats, stderr: Floats | None) -> Floats:
        size = np.abs(response)
        return size > np.maximum(0.1 * size.max(), 0.0 if stderr is None else 3 * stderr)

    begun = clear(model.coefficients, model.stderr)
    begun |= clear(np.cumsum(model.coefficients), model.step_stderr)
    return replace(model, dead_samples=model.delay + int(begun.argmax())) if begun.any() else model

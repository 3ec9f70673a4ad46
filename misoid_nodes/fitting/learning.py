"""Learning a model from whole signals, in this process."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..estimation.estimators import CentralRLS, batch_estimate
from ..estimation.regression import regressors, usable_samples
from ..identification.settings import Module, Rules
from ..identification.window import OUTPUT_OUTLIERS
from ..model.checks import describe, with_dead_time
from ..model.model import InputModel, Model
from ..protocol.in_process import InProcessFleet
from ..recordings.series import Progress, no_progress

_PIECE = 4096

Learn = Callable[[Sequence[Module], Rules, Sequence[Floats], Floats, Progress], Model]
"""Turns inputs and an output into a model that is not yet scored."""
_MOST_PARAMETERS = 8192
_DIFFUSE = 1e6  # Σ(0) for standardised signals: a prior worth a millionth of a sample.


def learn_in_memory(
    modules: Sequence[Module],
    rules: Rules,
    inputs: Sequence[Floats],
    output: Floats,
    progress: Progress = no_progress,
) -> Model:
    """Run the fleet's cores in this process."""
    fleet = InProcessFleet(modules, rules)
    for first in range(0, len(output), _PIECE):
        progress("learning", first / len(output))
        piece = slice(first, first + _PIECE)
        fleet.feed([signal[piece] for signal in inputs], output[piece])
    if rules.method == "paper" and any(each.learner.breakdowns for each in fleet.estimators):
        raise InputError(
            "the paper's recursion lost its precision on signals of this size; "
            "lower initial_covariance, or use method auto"
        )
    estimates, fusion = fleet.estimates(), fleet.fusion
    auto, account = rules.method == "auto", fusion.account()
    return Model(
        inputs={each.module.name: describe(each, rules) for each in estimates},
        offset=fusion.combiner.level - sum(each.baseline for each in estimates),
        samples=account.learned,
        dropped=account.dropped,
        noise=fusion.combiner.noise if auto else None,
        outliers=account.dropped.get(OUTPUT_OUTLIERS, 0) if auto else None,
        warnings=tuple(fusion.coordinator.warnings),
    )


def learn_centrally(
    modules: Sequence[Module],
    rules: Rules,
    inputs: Sequence[Floats],
    output: Floats,
    progress: Progress,
) -> Model:
    """Fit the filters and an offset. ``batch`` adds error bars, which assume white noise."""
    taps, delays = [each.width for each in modules], [each.delay for each in modules]
    parameters = sum(taps) + 1
    if parameters > _MOST_PARAMETERS:
        raise InputError(
            f"method {rules.method} takes up to {_MOST_PARAMETERS} coefficients; use method auto"
        )
    rows = np.flatnonzero(usable_samples(inputs, output, taps, delays))
    means = np.repeat([np.nanmean(signal) for signal in inputs], taps)
    scales = np.repeat([np.nanstd(signal) or 1.0 for signal in inputs], taps)
    level = float(output[rows].mean())
    views = [regressors(*each) for each in zip(inputs, taps, delays, strict=True)]

    def pieces() -> Iterator[Floats]:
        """Yield standardised rows of [Φ, 1, y]."""
        stride = max(4 * parameters, 4096)
        for first in range(0, len(rows), stride):
            progress("learning", first / len(rows))
            chosen = rows[first : first + stride]
            block = (np.hstack([view[chosen] for view in views]) - means) / scales
            yield np.column_stack([block, np.ones(len(chosen)), output[chosen] - level])

    if rules.method == "batch":
        estimate, covariance = _batch(pieces(), parameters, len(rows))
        covariance = covariance[:-1, :-1] / np.outer(scales, scales)
    else:
        recursion = CentralRLS(parameters, sigma=1.0, covariance=_DIFFUSE)
        for piece in pieces():
            recursion.update(piece[:, :-1], piece[:, -1])
        estimate, covariance = recursion.coefficients, None
    coefficients, filters = estimate[:-1] / scales, {}
    for module, end in zip(modules, np.cumsum(taps), strict=True):
        own = slice(end - module.width, end)
        stderr = step_stderr = None
        if covariance is not None:
            stderr = np.sqrt(covariance[own, own].diagonal())
            step_stderr = np.sqrt(np.abs(covariance[own, own].cumsum(0).cumsum(1).diagonal()))
        filters[module.name] = with_dead_time(
            InputModel(coefficients[own], module.delay, stderr, step_stderr)
        )
    return Model(filters, float(level + estimate[-1] - means @ coefficients), samples=len(rows))


def _batch(pieces: Iterator[Floats], parameters: int, samples: int) -> tuple[Floats, Floats]:
    # The triangle of a QR factorisation has the same least-squares solution as all the rows.
    triangle = np.zeros((parameters + 1, parameters + 1))
    for piece in pieces:
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, piece]), mode="r"))
    sigma = abs(triangle[-1, -1]) / np.sqrt(max(samples - parameters, 1))
    try:
        return batch_estimate(triangle[:, :-1], triangle[:, -1], sigma)
    except ValueError:
        raise InputError(
            "method batch has no unique answer here: an input is constant, or copies others; "
            "method auto says which"
        ) from None

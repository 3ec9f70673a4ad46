"""Learning a model from whole signals, in this process."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count

import numpy as np

from ..arrays import Floats, lower_triangle
from ..errors import InputError
from ..estimation.recursion import CentralRLS, batch_estimate, fuse
from ..estimation.regression import regressors, usable_samples
from ..identification.coordinator import Coordinator, run_directly, window_length
from ..identification.learner import Learner, Offer
from ..identification.settings import Module, Rules
from ..identification.window import OUTPUT_OUTLIERS, OutputRows
from ..model.model import InputModel, Model
from ..model.verdict import describe, with_dead_time
from ..recordings.series import Progress, no_progress
from ..signals.sampling import Buffer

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
    """Return the model that a fleet would learn from a recording, with its inputs in one group."""
    learner, coordinator = Learner(modules, rules), Coordinator(rules)
    if rules.method == "paper":
        _run_recursion(learner, rules, inputs, output, progress)
        return Model(_described(learner, rules), samples=learner.samples)
    limit, solution = window_length(rules, learner.parameters), None
    for offer, readings in _offers(
        learner, rules, inputs, output, lambda: coordinator.samples_until_due(limit)
    ):
        rows, end = np.flatnonzero(offer.wanted), offer.start + len(readings)
        if len(rows):
            first, faults = learner.samples, np.zeros(len(rows), np.uint8)
            learner.accept(offer, np.empty(0), first, limit)
            new = OutputRows(
                first + np.arange(len(rows)), offer.start + rows, readings[rows], faults
            )
            coordinator.add(new, np.zeros(len(rows)), limit)
        if end == len(output) or not coordinator.samples_until_due(limit):
            tick = _ticker(progress, len(coordinator.window), end, len(output))
            if refined := run_directly(coordinator, learner, end == len(output), tick):
                solution = refined
    dropped, (integrators, horizon) = dict(coordinator.window.dropped), coordinator.integration
    baseline = sum(estimate.baseline for estimate in learner.estimates())
    return Model(
        inputs=_described(learner, rules),
        offset=(solution.level if solution else 0.0) - baseline,
        samples=coordinator.window.learned,
        dropped=dropped,
        noise=solution.noise if solution else None,
        outliers=dropped.get(OUTPUT_OUTLIERS, 0),
        warnings=tuple(coordinator.warnings),
        horizon=horizon / rules.rate if integrators else None,
        sensor_noise=coordinator.sensor_noise if solution else None,
    )


def _described(learner: Learner, rules: Rules) -> dict[str, InputModel]:
    return {estimate.module.name: describe(estimate, rules) for estimate in learner.estimates()}


def _ticker(progress: Progress, rows: int, end: int, length: int) -> Callable[[], None]:
    """Return what moves the bar with each call of a refinement, whose number is not known."""
    calls = count(1)
    return lambda: progress("learning", (end - rows * 0.98 ** next(calls)) / length)


def _offers(
    learner: Learner,
    rules: Rules,
    inputs: Sequence[Floats],
    output: Floats,
    most: Callable[[], int],
) -> Iterator[tuple[Offer, Floats]]:
    """Yield the recording in blocks of at ``most`` some samples, each with its readings of y."""
    start, begun, readings = 0, False, Buffer(1, 2 * rules.backlog)
    while start < len(output):
        size = min(max(most(), 1), rules.backlog, len(output) - start)
        if readings.end < start + size:
            piece = slice(readings.end, readings.end + rules.backlog)
            for row, signal in enumerate(inputs):
                learner.buffer.write(row, piece.start, signal[piece])
            readings.write(0, piece.start, output[piece])
        known = np.isfinite(block := readings.read(start, size)[0])
        offer = learner.offer(start, known)
        learned = known & offer.whole
        if rules.on_missing == "continue":
            learned, begun = (
                known & (begun | np.maximum.accumulate(learned)),
                begun or learned.any(),
            )
        yield (offer if (learned == known).all() else learner.offer(start, learned)), block
        start += size


def _run_recursion(
    learner: Learner, rules: Rules, inputs: Sequence[Floats], output: Floats, progress: Progress
) -> None:
    """Run the paper's recursion alone."""
    for offer, readings in _offers(learner, rules, inputs, output, lambda: rules.block):
        progress("learning", offer.start / len(output))
        if learner.breakdowns:
            raise InputError(
                "the paper's recursion lost its precision on signals of this size; "
                "lower initial_covariance, or use method auto"
            )
        if offer.wanted.any():
            coupling = np.zeros((len(readings), len(readings)))
            coupling[lower_triangle(len(readings))] = offer.coupling
            learner.accept(
                offer, fuse(readings - offer.values, coupling, rules.sigma, offer.wanted)[1]
            )


def learn_centrally(
    modules: Sequence[Module],
    rules: Rules,
    inputs: Sequence[Floats],
    output: Floats,
    progress: Progress,
) -> Model:
    """Fit the filters and an offset. ``batch`` adds error bars, which assume white noise."""
    taps, delays = [module.width for module in modules], [module.delay for module in modules]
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

"""The numbers behind an input's error bars and verdict."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers, ratio, traces
from .ambiguity import drift_error, open_cycle, slow_lag_error, unseen_resonance
from .basis import Linearised, ResponseBasis
from .hammerstein import covariance_of
from .residuals import Findings, check_residual
from .responses import REACH, frequency_response, time_to
from .settings import BOOTSTRAP_SAMPLES, CHANGED, DRIVEN
from .snapshot import Snapshot, activity
from .solver import Fit
from .window import Prior

_FEW_EVENTS = 10


@dataclass(frozen=True)
class Diagnostics:
    """What a refinement found out about m inputs; each field has one entry or row per input."""

    stderr: Floats
    step_stderr: Floats
    """Of the step response. Its last tap is the static gain."""
    spectrum_stderr: Floats
    """Of the frequency response at ``FREQUENCIES``: the root of its expected squared error."""
    rank: Integers
    """How many independent directions of the filter the input has excited."""
    inflation: Floats
    contribution: Floats
    """The standard deviation of Bᵢuᵢ, as a share of the output's."""
    uncertainty: Floats
    """The same for the error in Bᵢuᵢ."""
    truncated: Floats
    feedback: Floats
    unsettled: Floats
    distortion: Floats
    curable: Floats
    hysteresis: Floats
    change: Floats
    strayed: Floats
    even: Floats
    hidden: Floats
    horizon: Floats
    """From ``truncated`` to here are the ``Findings``."""
    output_spread: Floats
    unexplained: Floats
    """The residual's standard deviation, as a share of the output's."""
    instrumented: Floats
    """How much of what the references seem to explain of the input is real; −1 with none."""
    activity: Floats
    samples_per_parameter: Floats
    curve_covariance: Floats
    """As in ``Curve``; of no size without a curve."""
    law: Floats
    """The ``Law`` by which it follows from the output."""
    cycle: Floats
    """The samples after which it repeats, if a dead time that much longer fits as well; or 0."""

    def of(self, module: int) -> Diagnostics:
        """Return one input's entries."""
        return Diagnostics(*(getattr(self, field.name)[module] for field in fields(self)))

    def findings(self, module: int) -> Findings:
        """Return what the residual showed about one input."""
        return Findings(*(getattr(self, name)[module] for name in Findings._fields))


class Summary(NamedTuple):
    """What is known of a solution as a whole."""

    widening: float
    """The factor that makes ±1.96 standard errors a 95% interval."""
    noise: float
    """The residual's standard deviation."""
    misfit: float
    """The same, as it counts against ``output_spread``."""
    output_spread: float
    samples_per_parameter: float


def diagnose(
    snapshot: Snapshot,
    fit: Fit,
    residual: Floats,
    summary: Summary,
    laws: Floats,
    earlier: Diagnostics | None,
    forgets: bool,
) -> Diagnostics:
    """Return what a solution, its bootstrap samples and its residual show.

    Of an input that rests, what was found ``earlier`` stands. So does a bend, whose rows may have
    left the window, unless the model ``forgets`` those or has a curve.
    """
    equations, known, basis = fit.equations, fit.posterior(), fit.equations.basis
    powers = traces(equations.gram) / equations.weights.sum() * known.samples
    rests = (powers < DRIVEN * traces(known.gram)) & (snapshot.shrinkage == 1)
    count, findings = len(rests), []
    if snapshot.direct:
        cancelling = _cancelling(fit, residual)
        summary = summary._replace(widening=summary.widening / np.sqrt(1 - cancelling))
    aligned = snapshot.aligned(residual), snapshot.aligned(equations.weights)
    for index in range(count):
        if earlier and rests[index]:
            findings.append(earlier.findings(index))
            continue
        found = _check(snapshot, fit, *aligned, index)
        if earlier and equations.prior.samples[index] and not (forgets or snapshot.curve.bends):
            bend = (found.distortion, found.curable)
            distortion, curable = max(bend, (earlier.distortion[index], earlier.curable[index]))
            found = found._replace(distortion=distortion, curable=curable)
        findings.append(found)
    strength = np.full(count, snapshot.instruments.strength if snapshot.instruments else -1.0)
    errors = _errors(snapshot, fit, known, residual, summary.widening)
    acting, of_curve = basis.is_response.copy(), np.empty((count, 0, 0))
    if isinstance(basis, Linearised):
        acting[basis.size :], response = True, basis.responses(known.mean)[0, :, 0]
        of_curve = covariance_of(basis, response, known.bootstrap[0], errors[0])[None]
        of_curve *= summary.widening**2
    variance, step_variance = (np.square(e).sum(axis=2) for e in (errors, errors.cumsum(axis=1)))
    # A fit bends to meet the few samples around a rare step, which leaves no residual there for
    # the bootstrap samples to work with. The white-noise formula is a floor for such inputs.
    rare = np.array([_events(each) < _FEW_EVENTS for each in snapshot.steady])
    if rare.any():
        white = basis.responses(summary.noise * rare[:, None, None] * equations.roots.inverse)
        variance = np.maximum(variance, np.square(white).sum(axis=2))
        step_variance = np.maximum(step_variance, np.square(white.cumsum(axis=1)).sum(axis=2))
    spectrum_variance = np.square(np.abs(frequency_response(errors))).sum(axis=2)
    cycle = np.zeros(count)
    if basis.automatic:
        # What the rows before the window have ruled out stays so.
        past = earlier if equations.prior.samples[0] else None
        spectrum_variance += _unseen(snapshot, fit, aligned[0], past) ** 2 / summary.widening**2
        if snapshot.integrators:
            fading = slow_lag_error(snapshot.steady[0], snapshot.newest, fit, residual)[:, None]
            fading /= 4 if snapshot.instruments else 2  # As many as a band has standard errors.
            if past and past.spectrum_stderr.size:
                fading *= min(float(ratio(past.spectrum_stderr[0, 0], abs(fading.sum()))), 1.0)
            spectrum_variance += np.abs(frequency_response(fading)[:, 0]) ** 2
            # The gain is the plateau's, by when some of that has happened.
            plateau = 3 * time_to(basis.responses(fit.solution)[0, :, 0], 0.63) + 3
            step_variance += np.cumsum(fading[:, 0] * (np.arange(REACH) < plateau)) ** 2
        if past is None or past.cycle[0]:
            cycle += open_cycle(snapshot.measured[0], snapshot.newest, fit, residual)
        cycle = past.cycle if past and rests[0] else cycle
    covariance = known.gram * np.outer(acting, acting) / known.samples[:, None, None]

    def share_of_output(vectors: Floats) -> Floats:
        power = np.einsum("ijc,ijc->i", vectors, covariance @ vectors) / vectors.shape[2]
        return ratio(np.sqrt(np.abs(power)), summary.output_spread)

    return Diagnostics(
        stderr=summary.widening * np.sqrt(variance),
        step_stderr=summary.widening * np.sqrt(step_variance),
        spectrum_stderr=summary.widening * np.sqrt(spectrum_variance),
        rank=_rank(snapshot, fit),
        inflation=known.inflation,
        contribution=share_of_output(known.mean),
        uncertainty=share_of_output(known.bootstrap),
        unexplained=np.full(count, ratio(summary.misfit, summary.output_spread)),
        output_spread=np.full(count, summary.output_spread),
        instrumented=earlier.instrumented if earlier and rests[0] else strength,
        activity=np.maximum(known.activity, activity(snapshot.faultless())),
        samples_per_parameter=np.full(count, summary.samples_per_parameter),
        curve_covariance=of_curve,
        law=laws,
        cycle=cycle,
        **dict(zip(Findings._fields, np.array(findings, float).T, strict=True)),
    )


def _errors(
    snapshot: Snapshot, fit: Fit, known: Prior, residual: Floats, widening: float
) -> Floats:
    """Return responses, (m, taps, k), whose squares sum to the variance; the bootstrap's first."""
    responses = fit.equations.basis.responses
    errors = [responses(known.bootstrap) / np.sqrt(BOOTSTRAP_SAMPLES)]
    errors.append(responses(drift_error(fit, residual)) / widening)
    if fit.equations.basis.automatic:  # What comes later than the record can show is half a guess.
        late = np.arange(REACH)[:, None] >= _lags_seen(snapshot, fit)
        errors.append(late * responses(known.mean) / 2)
    if snapshot.direct:  # Lag 0 is left out or biased, and may have half of the next one's effect.
        # Behind integrators, the later lags have made up for that.
        lags = np.eye(REACH, 1) - np.eye(REACH, 1, -1) * (snapshot.integrators > 0)
        errors.append(lags * responses(known.mean)[:, 1:2] / 2)
    return np.concatenate(errors, axis=2)


def _cancelling(fit: Fit, residual: Floats) -> float:
    """Return the share of an input's effect that is only its controller's answer to the noise.

    The bootstrap takes the noise model as known. As it is not, only the rest of the input's
    movement informs (Ljung, System Identification, on closed loops).
    """
    effect, weights = fit.equations.effect(fit.solution), fit.equations.weights
    effect -= np.average(effect, weights=weights)
    return float(np.clip(-ratio(weights @ (effect * residual), weights @ effect**2), 0, 0.9))


def _unseen(snapshot: Snapshot, fit: Fit, residual: Floats, past: Diagnostics | None) -> Floats:
    """Return ``unseen_resonance`` for an automatic input, given the aligned residual."""
    sizes = np.abs(frequency_response(fit.equations.basis.responses(fit.solution))[0, :, 0])
    rows = slice(snapshot.newest[0], None)
    unseen = unseen_resonance(snapshot.measured[0, rows], residual[rows], sizes)
    known = past is not None and past.spectrum_stderr.size
    return np.minimum(unseen, past.spectrum_stderr[0]) if past and known else unseen


def _rank(snapshot: Snapshot, fit: Fit) -> Integers:
    basis, rank = fit.equations.basis, fit.equations.roots.rank
    if isinstance(basis, Linearised):  # Its moves have a prior, so all of them are counted in.
        rank = rank - len(basis.moves)
        basis = basis.inner
    if isinstance(basis, ResponseBasis):
        return np.array([REACH * bool(basis.columns.any() or np.ptp(snapshot.steady))])
    return rank


def _check(
    snapshot: Snapshot, fit: Fit, residual: Floats, row_weights: Floats, index: int
) -> Findings:
    """Test the residual against one input. It and the rows' weights are aligned with that."""
    basis, prior, weights = fit.equations.basis, fit.equations.prior, fit.solution
    response, own = basis.responses(weights)[index, :, 0], weights[index, :, 0]
    found = check_residual(
        snapshot.steady[index],
        snapshot.still[index],
        response[: basis.lengths(weights[:, :, 0], 0.99)[index]],
        residual,
        row_weights,
        np.sqrt(abs(ratio(own @ prior.gram[index] @ own, prior.samples[index]))),
        fit.equations.weighting.whitener if snapshot.direct else None,
    )
    if not basis.automatic:
        return found
    # Its taps never run out, but it may still be moving where the record no longer shows it.
    step, seen = response.cumsum(), _lags_seen(snapshot, fit)
    moving = np.abs(step[seen:] - step[-1]).max() > CHANGED * np.abs(step).max()
    return found._replace(truncated=0.0, unsettled=float(found.unsettled or moving))


def _lags_seen(snapshot: Snapshot, fit: Fit) -> int:
    """Return how far a record shows an automatic response: for a third of its own length."""
    return int(min(snapshot.held.sum() / 3 + fit.equations.prior.samples[0], 0.4 * REACH))


def _events(signal: Floats) -> float:
    """Return the number of equal steps that the signal's movement amounts to."""
    power = np.square(np.diff(signal))
    power /= power.max(initial=0.0) or 1.0
    return float(ratio(power.sum() ** 2, power @ power))

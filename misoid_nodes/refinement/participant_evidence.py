"""The numbers behind an input's error bars and verdict."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ..estimation.arrays import Floats, Integers, ratio
from ..estimation.regression import lagged
from .messages import Summary

_SIGNIFICANT = 4.5  # Standard deviations: chance reaches it once in 150,000 tries.
_MATERIAL = 0.02  # Of the largest coefficient.
_LEADS = 10
_WHITENING_ORDER = 8
_FEW_EVENTS = 10


@dataclass(frozen=True)
class Evidence:
    """What a refinement found out about m inputs; each field has one entry or row per input."""

    stderr: Floats
    step_stderr: Floats
    """Of the step response. Its last tap is the static gain."""
    rank: Integers
    """How many independent directions of the filter the input has excited."""
    inflation: Floats
    contribution: Floats
    """The standard deviation of Bᵢuᵢ, as a share of the output's."""
    uncertainty: Floats
    """The same for the error in Bᵢuᵢ."""
    truncated: Floats
    """1 if the response goes on past the last tap."""
    feedback: Floats
    """1 if the residual correlates with the input's future."""
    activity: Floats
    samples_per_parameter: Floats

    def of(self, module: int) -> Evidence:
        """Return one input's entries."""
        return Evidence(*(getattr(self, each.name)[module] for each in fields(self)))


def gather_evidence(
    *,
    series: Floats,
    residual: Floats,
    taps: Integers,
    coefficients: Floats,
    replicas: Floats,
    covariance: Floats,
    inverse_scatter: Floats,
    rank: Integers,
    inflation: Floats,
    activity: Floats,
    summary: Summary,
) -> Evidence:
    """Combine a solution, its replicas (m, n, c) and its residual, which is aligned with the tape.

    ``covariance`` is that of each input's regressors, (m, n, n).
    """
    variance = np.square(replicas).mean(axis=2)
    step_variance = np.square(replicas.cumsum(axis=1)).mean(axis=2)
    # A fit bends to meet the few samples around a rare step, which leaves no residual there for
    # the replicas to work with. The white-noise formula is a floor for such inputs.
    floor = summary.noise**2 * np.array([_events(each) < _FEW_EVENTS for each in series])[:, None]
    summed = inverse_scatter.cumsum(axis=1).cumsum(axis=2)
    variance = np.maximum(variance, floor * np.einsum("ijj->ij", inverse_scatter))
    step_variance = np.maximum(step_variance, floor * np.einsum("ijj->ij", summed))

    def share_of_output(vectors: Floats) -> Floats:
        power = np.einsum("ijc,ijc->i", vectors, covariance @ vectors) / vectors.shape[2]
        return ratio(np.sqrt(np.abs(power)), summary.output_spread)

    stderr = summary.widening * np.sqrt(variance)
    findings = [
        _check_residual(signal, residual, own[:count], errors[:count], summary)
        for signal, own, errors, count in zip(series, coefficients, stderr, taps, strict=True)
    ]
    truncated, feedback = np.array(findings, float).T
    return Evidence(
        stderr=stderr,
        step_stderr=summary.widening * np.sqrt(step_variance),
        rank=rank,
        inflation=inflation,
        contribution=share_of_output(coefficients[:, :, None]),
        uncertainty=share_of_output(replicas),
        truncated=truncated,
        feedback=feedback,
        activity=activity,
        samples_per_parameter=np.full(len(series), summary.samples_per_parameter),
    )


def _events(signal: Floats) -> float:
    """Return the number of equal steps that the signal's movement amounts to."""
    power = np.square(np.diff(signal))
    power = ratio(power, power.max(initial=0.0))
    return float(ratio(power.sum() ** 2, power @ power))


def _check_residual(
    signal: Floats, residual: Floats, coefficients: Floats, stderr: Floats, summary: Summary
) -> tuple[bool, bool]:
    """Return whether the response outlasts the taps, and whether the residual leads the input."""
    if summary.noise <= 1e-7 * summary.output_spread or len(signal) <= 4 * _WHITENING_ORDER:
        return False, False  # The residual is rounding error.
    taps, news = len(coefficients), _innovations(signal)
    ahead, _ = _correlate(residual, news, -_LEADS, _LEADS)
    behind, implied_taps = _correlate(residual, news, taps, int(np.clip(taps, 10, 64)))
    peak = np.abs(coefficients).max()
    goes_on = ((behind > _SIGNIFICANT) & (implied_taps > _MATERIAL * peak)).any()
    # A slow input has too little news for that test. There, the last tap stands in for the
    # missing ones, and leaves a slow residual.
    piled_up = abs(coefficients[-1]) > max(3 * stderr[-1], 0.5 * peak) and taps > 1
    slow = summary.residual_correlation > 0.5 and news @ news < 0.25 * (signal @ signal)
    return bool(goes_on or (piled_up and slow)), bool((ahead > _SIGNIFICANT).any())


def _innovations(signal: Floats) -> Floats:
    """Return what the signal's own past does not predict, so that lags can be tested apart."""
    block = lagged(signal[-50_000:], _WHITENING_ORDER + 1).copy()
    products = block @ block.T
    weights = np.linalg.lstsq(products[1:, 1:], products[1:, 0], rcond=1e-10)[0]
    news = np.convolve(signal, np.append(1.0, -weights), "valid")
    return np.concatenate([np.zeros(_WHITENING_ORDER), news])


def _correlate(residual: Floats, news: Floats, first: int, lags: int) -> tuple[Floats, Floats]:
    """Return |z-score| and |slope| of residual(t) on news(t − lag), for lags from ``first``."""
    last = first + lags - 1
    padded = np.pad(news, (max(last, 0), max(-first, 0)))[max(-last, 0) :]
    padded = padded[: len(residual) + lags - 1]
    products = np.abs(np.correlate(padded, residual, "valid"))
    spread = np.sqrt(np.correlate(padded**2, residual**2, "valid"))
    return ratio(products, spread), ratio(products, news @ news)

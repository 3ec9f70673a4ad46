"""The numbers behind an input's error bars and verdict."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Flags, Floats, Integers, ratio, traces
from ...models.responses import frequency_response
from ..data.past import Past, square_roots
from ..messages import Summary
from .findings import Findings

_FEW_EVENTS = 10


@dataclass(frozen=True)
class Evidence:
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
    change: Floats
    strayed: Floats
    even: Floats
    hidden: Floats
    horizon: Floats
    """From ``truncated`` to here are the ``Findings``."""
    output_spread: Floats
    unexplained: Floats
    """The residual's standard deviation, as a share of the output's."""
    onset: Floats
    """The dead time of a low-order response; −1 if there is none."""
    instrumented: Floats
    """How much of what the references seem to explain of the input is real; −1 with none."""
    activity: Floats
    samples_per_parameter: Floats

    def of(self, module: int) -> Evidence:
        """Return one input's entries."""
        return Evidence(*(getattr(self, each.name)[module] for each in fields(self)))

    def findings(self, module: int) -> Findings:
        """Return what the residual showed about one input."""
        return Findings(*(getattr(self, name)[module] for name in Findings._fields))


class Solved(NamedTuple):
    """A group's solution, with its replicas."""

    series: Floats
    responses: Callable[[Floats], Floats]
    """Turns coefficients into impulse responses."""
    known: Past
    """The past and the window as one."""
    genuine: Flags
    """Which coefficients are part of a response."""
    inverse: Floats
    """Of each input's block of the equations."""
    rank: Integers
    activity: Floats
    instrumented: float


def gather_evidence(solved: Solved, findings: Sequence[Findings], summary: Summary) -> Evidence:
    """Combine a solution with what the residual showed."""
    known, count = solved.known, len(findings)
    replicas = solved.responses(known.replicas)
    variance = np.square(replicas).mean(axis=2)
    step_variance = np.square(replicas.cumsum(axis=1)).mean(axis=2)
    # A fit bends to meet the few samples around a rare step, which leaves no residual there for
    # the replicas to work with. The white-noise formula is a floor for such inputs.
    rare = np.array([_events(each) < _FEW_EVENTS for each in solved.series])
    if rare.any():
        white = solved.responses(
            summary.noise * rare[:, None, None] * square_roots(solved.inverse)[0]
        )
        variance = np.maximum(variance, np.square(white).sum(axis=2))
        step_variance = np.maximum(step_variance, np.square(white.cumsum(axis=1)).sum(axis=2))
    spectrum_variance = np.square(np.abs(frequency_response(replicas))).mean(axis=2)
    covariance = (
        known.scatter * np.outer(solved.genuine, solved.genuine) / known.samples[:, None, None]
    )

    def share_of_output(vectors: Floats) -> Floats:
        power = np.einsum("ijc,ijc->i", vectors, covariance @ vectors) / vectors.shape[2]
        return ratio(np.sqrt(np.abs(power)), summary.output_spread)

    return Evidence(
        stderr=summary.widening * np.sqrt(variance),
        step_stderr=summary.widening * np.sqrt(step_variance),
        spectrum_stderr=summary.widening * np.sqrt(spectrum_variance),
        rank=solved.rank,
        inflation=ratio(traces(known.scatter), traces(known.stiffness)),
        contribution=share_of_output(known.mean),
        uncertainty=share_of_output(known.replicas),
        unexplained=np.full(count, ratio(summary.noise, summary.output_spread)),
        output_spread=np.full(count, summary.output_spread),
        onset=np.full(count, -1.0),
        instrumented=np.full(count, solved.instrumented),
        activity=solved.activity,
        samples_per_parameter=np.full(count, summary.samples_per_parameter),
        **dict(zip(Findings._fields, np.array(findings, float).T, strict=True)),
    )


def _events(signal: Floats) -> float:
    """Return the number of equal steps that the signal's movement amounts to."""
    power = np.square(np.diff(signal))
    power /= power.max(initial=0.0) or 1.0
    return float(ratio(power.sum() ** 2, power @ power))

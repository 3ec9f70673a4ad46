"""What a fleet file meant up to release 0.6, so that the checkpoints of that time still resume.

Its inputs had 10 taps and no curve unless it said otherwise, and its outputs had its ``timeout``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..protocol.settings import Rules
from .fleet import Input, Problem
from .identity import fingerprint
from .sources import Signal


def former_filters(inputs: Sequence[Input]) -> tuple[Input, ...]:
    """Return the inputs with the defaults that their filters had."""

    def former(each: Input) -> Input:
        taps = 10 if "taps" in each.unset and not each.linked else each.module.taps
        curve = "none" if "curve" in each.unset else each.module.curve
        return replace(each, module=replace(each.module, taps=taps, curve=curve))

    return tuple(map(former, inputs))


def former_fingerprints(
    rules: Rules, problem: Problem, timeouts: Mapping[str, float | str]
) -> tuple[str, ...]:
    """Return those that a problem may have had. ``timeouts`` are the outputs' inherited ones.

    There are two, since ``taps: auto`` and ``curve: auto`` may have been dropped from the file.
    """

    def held(signal: Signal) -> Signal:
        return replace(signal, timeout=timeouts.get(signal.name, signal.timeout))

    inputs = [replace(e, signal=held(e.signal)) if e.linked else e for e in problem.inputs]
    output = held(problem.output)
    former = {fingerprint(rules, output, each) for each in (inputs, former_filters(inputs))}
    return tuple(sorted(former - {fingerprint(rules, problem.output, problem.inputs)}))

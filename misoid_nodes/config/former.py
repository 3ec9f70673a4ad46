"""What a fleet file meant up to release 0.6, so that the checkpoints of that time still resume.

Its inputs had 10 taps and no curve unless it said otherwise, and its outputs had its ``timeout``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..protocol.settings import AUTO, Rules
from .fleet import Input, Problem
from .identity import fingerprint
from .sources import Signal


def former_filters(inputs: Sequence[Input]) -> list[tuple[Input, ...]]:
    """Return the inputs as they are, and then with each set of filters that they may have had.

    Keys that are now the default may have been dropped from the file since.
    """

    def former(each: Input, taps: int | str) -> Input:
        if each.linked or "taps" not in each.unset or not each.module.automatic:
            taps = each.module.taps
        curve = "none" if "curve" in each.unset else each.module.curve
        return replace(each, module=replace(each.module, taps=taps, curve=curve))

    return [tuple(inputs), *(tuple(former(e, taps) for e in inputs) for taps in (AUTO, 10))]


def former_fingerprints(
    rules: Rules, problem: Problem, timeouts: Mapping[str, float | str]
) -> tuple[str, ...]:
    """Return those that a problem may have had. ``timeouts`` are the outputs' inherited ones."""

    def held(signal: Signal) -> Signal:
        return replace(signal, timeout=timeouts.get(signal.name, signal.timeout))

    inputs = [replace(e, signal=held(e.signal)) if e.linked else e for e in problem.inputs]
    output = held(problem.output)
    former = {fingerprint(rules, output, each) for each in former_filters(inputs)}
    return tuple(sorted(former - {fingerprint(rules, problem.output, problem.inputs)}))

"""The settings on which the meaning of a model depends.

Its inputs had 10 taps and no curve unless it said otherwise, and its outputs had its ``timeout``.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..identification.settings import AUTO, Rules
from .fleet import Input, Subsystem
from .sources import Signal


def identity(rules: Rules, output: Signal | None, inputs: Sequence[Input]) -> dict[str, Any]:
    """Return them for a fleet, or for as much of it as one node knows.

    Stored checkpoints are compared with this, so a key keeps its form once it is released.
    """
    signals = [*(each.signal for each in inputs), *([output] if output else [])]
    return {
        "rate": rules.rate,
        "method": rules.method,
        "topology": rules.topology,
        "inputs": [_filter(each, rules) for each in inputs],
        "output": output and output.meaning,
        "sampling": [[each.clock, each.timeout, each.sample_rate] for each in signals],
    }


def _filter(each: Input, rules: Rules) -> list[Any]:
    module = each.module
    values: list[Any] = [each.signal.meaning, module.name, module.taps, module.delay]
    if rules.method == "paper":
        values += [module.gamma, module.initial_covariance]
    values += ["curve"] * module.curved
    return values + [signal.meaning for signal in each.references]


def fingerprint(rules: Rules, output: Signal, inputs: Sequence[Input]) -> str:
    """Return a short text that stands for a whole problem, in whatever order its inputs are."""
    return digest(identity(rules, output, sorted(inputs, key=lambda each: each.module.name)))


def digest(values: Any) -> str:
    """Return a short text that stands for some plain values."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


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
    rules: Rules, problem: Subsystem, timeouts: Mapping[str, float | str]
) -> tuple[str, ...]:
    """Return those that a problem may have had. ``timeouts`` are the outputs' inherited ones."""

    def held(signal: Signal) -> Signal:
        return replace(signal, timeout=timeouts.get(signal.name, signal.timeout))

    inputs = [replace(e, signal=held(e.signal)) if e.linked else e for e in problem.inputs]
    output = held(problem.output)
    former = {fingerprint(rules, output, each) for each in former_filters(inputs)}
    return tuple(sorted(former - {fingerprint(rules, problem.output, problem.inputs)}))

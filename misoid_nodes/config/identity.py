"""The settings on which the meaning of a model depends."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from ..protocol.settings import Rules
from .fleet import Input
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

"""Running a fleet over a recording, in this process."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..errors import InputError
from ..estimation.arrays import Floats
from ..protocol.roles.in_process import InProcessFleet
from ..protocol.settings import Module, Rules
from ..recordings.series import Progress, no_progress
from ..refinement.data.outputs import WILD_OUTPUT
from ..results.model import Model
from ..results.verdict import describe

_PIECE = 4096

Learn = Callable[[Sequence[Module], Rules, Sequence[Floats], Floats, Progress], Model]
"""Turns inputs and an output into a model that is not yet scored."""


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
        outliers=account.dropped.get(WILD_OUTPUT, 0) if auto else None,
        warnings=tuple(fusion.coordinator.warnings),
    )

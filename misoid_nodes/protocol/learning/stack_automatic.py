"""The recursion for one input with ``taps: auto``.

Between refinements the paper's recursion goes on unchanged, on the input as each column of its
shape filters it. So ε stays an output error.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...estimation.arrays import Flags, Floats
from ...estimation.recursion import Bank
from ...estimation.regression import lagged
from ...models.responses import bridged
from ...refinement.automatic import AutomaticGroup
from ...refinement.handover import Saved
from ..settings import Module, Rules
from .stack import Stack, seed_of

_MATERIAL = 0.1  # The share of the response that may rest on a gap.


class AutomaticStack(Stack):
    """A gap is bridged by the last value. Refinement leaves out the rows that this misleads."""

    group: AutomaticGroup

    def __init__(self, modules: Sequence[Module], rules: Rules) -> None:
        super().__init__(modules, rules)
        self.basis = self.group.shape.basis
        """The shape that the recursion's coefficients belong to."""
        self.starting = True
        """Whether nothing has been learned of the time before the oldest sample."""

    def _make_group(self) -> AutomaticGroup:
        (module,) = self.modules
        return AutomaticGroup(seed_of(module), module.references)

    def seed(self, index: int, saved: Saved) -> None:
        self.group.seed(index, saved)
        self.take_basis(self.group.shape.basis)
        self.bank.coefficients = self.group.start

    def take_basis(self, basis: Floats) -> None:
        """Change the basis, and forget the coefficients."""
        self.starting = False
        self.basis, size = basis, basis.shape[1]
        self.centre, self.bank = (
            np.zeros((1, size)),
            Bank(np.zeros((1, size)), np.zeros((1, size, size))),
        )

    def _whole(self, missing: Flags) -> Flags:
        whole = ~missing[:, self.width - 1 :]
        self.starting &= bool(missing[0, 0])
        gaps = missing[0].copy()
        if self.starting:  # Refinement has a coefficient for the time before the start.
            gaps[: np.argmin(gaps)] = False
        if gaps.any() and not self._rules.result_only:
            size = np.abs(self._responses()[0])
            whole &= np.convolve(gaps, size, "valid") <= _MATERIAL * size.sum()
        return whole

    def _regressors(self, series: Floats) -> Floats:
        lags = np.ascontiguousarray(lagged(bridged(series[0]), self.width))
        return (self.basis.T @ lags - self.centre.T)[None]

    def adopt(self) -> None:
        super().adopt()
        self.basis = self.group.shape.basis

    def _responses(self) -> Floats:
        return self.bank.coefficients @ self.basis.T

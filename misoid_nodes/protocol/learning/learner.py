"""The filters that one node carries."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Flags, Floats
from ...estimation.recursion import lower_triangle
from ...refinement.handover import Saved
from ...refinement.participant import Participant
from ...signals.buffer import Buffer
from ..settings import MOST_BLOCK, Module, Rules, channels
from .stack import Estimate, Part, Stack, Terms

_NONE = np.empty(0)
_GUESSED = 1e30  # The leverage of a guess: no node learns from its error, or calls y wild for it.


class Offer(NamedTuple):
    """Predictions for a block, and what learning from it will take."""

    start: int
    values: Floats
    baseline: float
    whole: Flags
    coupling: Floats
    """The lower triangle, row by row; empty if nothing is to be learned."""
    wanted: Flags
    parts: list[Part]
    terms: Terms | None
    """For the change alarm, which only a live fleet has."""


class Learner:
    """Sums the work of a node's stacks. ``buffer`` has a row for each of their ``channels``."""

    def __init__(self, modules: Sequence[Module], rules: Rules) -> None:
        self._configured, self._rules = tuple(modules), rules
        self._channels = channels(modules)
        self._delays = np.zeros(sum(map(len, self._channels)), int)
        for module, rows in zip(modules, self._channels, strict=True):
            self._delays[rows] = module.delay
        reach = max(module.width + module.delay for module in modules)
        self.buffer = Buffer(len(self._delays), 2 * rules.backlog + MOST_BLOCK + reach)
        self.reset()

    def reset(self, modules: Sequence[Module] = ()) -> None:
        """Forget all that was learned. Any ``modules`` replace its own until the next time."""
        modules = self.modules = tuple(modules) or self._configured
        plain = [index for index, module in enumerate(modules) if module.plain]
        self._members = [plain] if plain else []
        self._members += [[index] for index, module in enumerate(modules) if not module.plain]
        """For each stack, the indices of its inputs."""
        self._order = np.argsort(np.concatenate(self._members))
        self._rows = [np.concatenate([self._channels[i] for i in own]) for own in self._members]
        self.parameters = sum(module.size for module in modules)
        self.samples = 0
        self.stacks = [
            Stack([self.modules[i] for i in each], self._rules) for each in self._members
        ]
        groups = [stack.group for stack in self.stacks if stack.group is not None]
        self.participant = Participant(groups) if groups else None

    @property
    def breakdowns(self) -> int:
        """Blocks for which rounding left no gains to compute."""
        return sum(stack.breakdowns for stack in self.stacks)

    def seed(self, index: int, saved: Saved) -> None:
        """Start one input from a saved model."""
        for stack, members in zip(self.stacks, self._members, strict=True):
            if index in members:
                stack.seed(members.index(index), saved)

    def flush(self) -> None:
        """Forget the waiting samples, after a jump in time."""
        self.buffer.flush()
        for stack in self.stacks:
            stack.taped_until = -1

    def offer(
        self, start: int, wanted: Flags, coasting: bool = False, output_range: float = np.inf
    ) -> Offer:
        """Predict the samples from ``start``, and prepare to learn from the ``wanted`` ones.

        While ``coasting``, only refinement will learn from them. ``output_range`` is y's so far.
        """
        count, parts, taught = len(wanted), [], wanted & (not coasting)
        for stack, rows in zip(self.stacks, self._rows, strict=True):
            history = stack.width - 1
            series = self.buffer.read(start - history, count + history, self._delays[rows], rows)
            parts.append(stack.offer(series, taught, output_range))
        baseline = float(sum(stack.baselines.sum() for stack in self.stacks))
        values = sum((part.shares.sum(axis=0) for part in parts), np.full(count, baseline))
        whole = np.logical_and.reduce([part.whole for part in parts])
        couplings = [part.proposal.coupling for part in parts if part.proposal is not None]
        if not coasting and any(part.guessed for part in parts):
            couplings.append(_GUESSED * np.eye(count))
        coupling = sum(couplings[1:], couplings[0])[lower_triangle(count)] if couplings else _NONE
        terms = None if self._rules.recording else self._terms(parts)
        return Offer(start, values, baseline, whole, coupling, wanted, parts, terms)

    def _terms(self, parts: Sequence[Part]) -> Terms:
        found = [stack.terms(part) for stack, part in zip(self.stacks, parts, strict=True)]
        return Terms(*(np.concatenate(each)[self._order] for each in zip(*found, strict=True)))

    def accept(self, offer: Offer, weights: Floats, first_row: int = 0, window: int = 0) -> None:
        """Learn from an offer. Its wanted samples become rows ``first_row`` on of the window."""
        self.samples += int(np.count_nonzero(offer.wanted))
        for stack, part in zip(self.stacks, offer.parts, strict=True):
            if part.proposal is not None:
                stack.bank.accept(part.proposal, weights)
            stack.tape(part.series, offer.start, offer.wanted, first_row, window)

    def adopt(self) -> None:
        """Restart the recursion from the last refinement's result."""
        for stack in self.stacks:
            stack.adopt()

    def newest(self, count: int) -> Floats:
        """Return each input's last samples, (m, count)."""
        return self.buffer.read(self.buffer.end - count, count)[: len(self.modules)]

    def estimates(self) -> list[Estimate]:
        """Return each input's filter as it stands, in the order of the inputs."""
        found = [each for stack in self.stacks for each in stack.estimates()]
        return [found[index] for index in self._order]

"""The filters that one node carries, from samples to coefficients."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..estimation.arrays import Flags, Floats
from ..estimation.recursion import Bank, Proposal, lower_triangle
from ..estimation.regression import lagged, whole_regressors
from ..refinement.messages import REPLICAS
from ..refinement.participant import Participant
from ..refinement.participant_evidence import Evidence
from ..refinement.participant_group import Group, Refined
from ..signals.buffer import Buffer
from .settings import MOST_BLOCK, Module, Rules


class Offer(NamedTuple):
    """Predictions for a block, and what learning from it will take."""

    start: int
    values: Floats
    baseline: float
    whole: Flags
    coupling: Floats
    """The lower triangle, row by row; empty if nothing is to be learned."""
    wanted: Flags
    series: Floats
    proposal: Proposal | None


class Estimate(NamedTuple):
    """One input's filter. ``baseline`` is its output at the input's operating point."""

    module: Module
    coefficients: Floats
    baseline: float
    evidence: Evidence | None


class Learner:
    """Runs the recursion for some inputs and, under ``method: auto``, keeps their window."""

    def __init__(self, modules: Sequence[Module], rules: Rules) -> None:
        self.modules, self._rules = tuple(modules), rules
        self._taps = np.array([module.taps for module in modules])
        self._width = int(self._taps.max())
        self._live_taps = np.arange(self._width) < self._taps[:, None]
        delays = np.array([module.delay for module in modules])
        self._delays = delays if delays.any() else None
        reach = self._width + int(delays.max())
        self.buffer = Buffer(len(modules), 2 * rules.backlog + MOST_BLOCK + reach)
        self.parameters = int(self._taps.sum())
        self.breakdowns = 0
        """Blocks for which rounding left no gains to compute."""
        self.reset()

    def reset(self) -> None:
        """Forget all that was learned."""
        self.samples = 0
        self.centre: Floats = np.zeros(self._live_taps.shape)
        self._taped_until: int | None = None
        self.group: Group | None = None
        self.participant: Participant | None = None
        if self._rules.method == "auto":
            # Σ = 0 holds θ still until the first refinement has seen the signals' scale.
            gammas, variances = [1.0] * len(self.modules), [0.0] * len(self.modules)
            seeds = [zlib.crc32(module.name.encode(errors="replace")) for module in self.modules]
            self.group = Group(list(self._taps), seeds, self._rules.memory_samples)
            self.participant = Participant([self.group])
        else:
            gammas = [module.gamma for module in self.modules]
            variances = [module.initial_covariance for module in self.modules]
        self._gamma = np.array(gammas)[:, None]
        diagonals = np.array(variances)[:, None] * self._live_taps
        self.bank = Bank(np.zeros(diagonals.shape), diagonals[:, :, None] * np.eye(self._width))

    def seed(
        self, index: int, coefficients: Floats, stderr: Floats | None, noise: float, activity: float
    ) -> None:
        """Start one input from a saved filter, trusted as far as its error bars say."""
        taps = len(coefficients)
        self.bank.coefficients[index, :taps] = coefficients
        if self.group is None:
            return
        self.group.start[index, :taps] = self.group.past.mean[index, :taps, 0] = coefficients
        if stderr is not None and noise > 0 and (stderr > 0).all():
            draws = np.random.default_rng(index).standard_normal((taps, REPLICAS))
            for block in (self.group.past.scatter, self.group.past.stiffness):
                block[index, :taps, :taps] = np.diag((noise / stderr) ** 2)
            self.group.past.replicas[index, :taps] = stderr[:, None] * draws
            self.group.past.activity[index] = activity

    def flush(self) -> None:
        """Forget the waiting samples, after a jump in time."""
        self.buffer.flush()
        self._taped_until = None

    def offer(self, start: int, wanted: Flags) -> Offer:
        """Predict the samples from ``start``, and prepare to learn from the ``wanted`` ones."""
        count, history = len(wanted), self._width - 1
        series = self.buffer.read(start - history, count + history, self._delays)
        missing = np.isnan(series)
        gaps = missing.any()
        regressors = np.empty((len(series), self._width, count))
        known = np.where(missing, 0.0, series) if gaps else series
        np.subtract(lagged(known, self._width), self.centre[:, :, None], out=regressors)
        if self.parameters < self._live_taps.size:
            regressors *= self._live_taps[:, :, None]
        whole: Flags = np.ones(count, bool)
        if gaps:
            each_whole = whole_regressors(missing, self._taps)
            regressors *= each_whole[:, None, :]
            whole &= each_whole.all(axis=0)
        proposal = self._propose(regressors, wanted) if wanted.any() else None
        baseline = float(self.centre.ravel() @ self.bank.coefficients.ravel())
        if proposal is None:
            values, coupling = self.bank.predict(regressors), np.empty(0)
        else:
            values, coupling = proposal.predictions, proposal.coupling[lower_triangle(count)]
        return Offer(start, values + baseline, baseline, whole, coupling, wanted, series, proposal)

    def _propose(self, regressors: Floats, wanted: Flags) -> Proposal | None:
        try:
            proposal = self.bank.propose(regressors, self._gamma, wanted)
            leverage = proposal.coupling.diagonal()
            if leverage.min() >= 0 and np.isfinite(leverage.sum()):
                return proposal
        except np.linalg.LinAlgError:
            pass
        self.breakdowns += 1
        return None

    def accept(self, offer: Offer, weights: Floats, first_row: int = 0, window: int = 0) -> None:
        """Learn from an offer. Its wanted samples become rows ``first_row`` on of the window."""
        if offer.proposal is not None:
            self.bank.accept(offer.proposal, weights)
        self.samples += int(np.count_nonzero(offer.wanted))
        if self.group is not None:
            tape = self.group.window
            known = 0
            if self._taped_until is not None and offer.start >= self._taped_until:
                known = max(self._taped_until - (offer.start - self._width + 1), 0)
            tape.append(offer.series, offer.wanted, first_row, known)
            self._taped_until = offer.start + len(weights)
            if window and tape.count > 4 * window + MOST_BLOCK:  # Refinement is not keeping up.
                tape.drop_oldest(tape.count - 3 * window)

    def adopt(self, refined: Refined) -> None:
        """Restart the recursion from a refinement's result."""
        assert self.group is not None
        self.group.start, self.centre = refined.coefficients, refined.centre
        self.bank = Bank(refined.coefficients, refined.covariance)

    def estimates(self) -> list[Estimate]:
        """Return each input's filter as it stands."""
        evidence = self.group.evidence if self.group else None
        return [
            Estimate(module, own[: module.taps], float(own @ centre), evidence and evidence.of(i))
            for i, (module, own, centre) in enumerate(
                zip(self.modules, self.bank.coefficients, self.centre, strict=True)
            )
        ]

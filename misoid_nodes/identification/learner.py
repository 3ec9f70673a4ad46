"""A node's filters, and the recursion that moves them between refinements."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, lower_triangle
from ..estimation.recursion import Bank, Proposal
from ..signals.sampling import Buffer
from .basis import Basis, ResponseBasis, Taps
from .curve import STRAIGHT, Curve, Range, ends_of, points_of, range_of
from .diagnostics import Diagnostics
from .group import Group
from .responses import forward_filled
from .settings import EXTRAPOLATION, MOST_BLOCK, ROUNDING, Module, Rules, channels
from .stack import Saved, Stack

_SETTLED, _FAR = 0.002, 0.3  # Of the distance from an input's least value to its most.
_FOREIGN = 100.0  # The leverage φᵀΣφ at which a prediction's error is ten times the noise.
_NONE = np.empty(0)
_GUESSED = 1e30  # The leverage of a guess: no node learns from its error, or blames y for it.


class Estimate(NamedTuple):
    """One input's filter. ``baseline`` is its output at the input's operating point."""

    module: Module
    coefficients: Floats
    baseline: float
    diagnostics: Diagnostics | None
    known_range: Range
    curve: Curve = STRAIGHT
    integrators: int = 0


class PartialOffer(NamedTuple):
    """One stack's share of an offer."""

    series: Floats
    whole: Flags
    shares: Floats
    """Each input's predictions, about its baseline; (m, L)."""
    proposal: Proposal | None = None
    guessed: bool = False
    """Whether the block lies so far from all that was learned that its predictions are a guess."""


class Terms(NamedTuple):
    """What the change alarm is told of m inputs, for L samples."""

    shares: Floats
    """Each input's predictions, about its baseline; (m, L)."""
    levels: Floats
    """Each input as the output feels it, which is its prediction over its gain; NaN where the
    filter has been learned on nothing like it."""
    gains: Floats
    """(m,)."""
    baselines: Floats
    """(m,)."""
    bends: Floats
    """What a curve adds to each share, beyond its mean slope; (m, L). The alarm has a map of its
    own for bends, and leaves these out, or a curve that is learned anew would be a change."""

    @property
    def transients(self) -> Floats:
        """What each input predicts beyond its gain times its level, and its bend."""
        return (
            self.shares - self.bends + (self.baselines[:, None] - self.gains[:, None] * self.levels)
        )


def _seed_of(module: Module) -> int:
    """Return a number for an input's random draws, which differs from the other inputs'."""
    return zlib.crc32(module.name.encode(errors="replace"))


def _within(part: PartialOffer, most: Floats) -> PartialOffer:
    """Hold back predictions that go far beyond anything that their filters were learned on.

    A filter that has seen only jitter, or only smooth movement, fits noise with huge coefficients,
    and the first real step multiplies those. The recursion would make the same mistake within one
    block, so such a block is left to refinement.
    """
    foreign = part.proposal is not None and part.proposal.coupling.diagonal().max() > _FOREIGN
    if not foreign and (np.abs(part.shares) <= most).all():
        return part
    return part._replace(shares=np.clip(part.shares, -most, most), proposal=None, guessed=True)


class Predictor:
    """Runs the recursion for m inputs, padded to n taps, and under ``auto`` fills their window."""

    def __init__(self, modules: Sequence[Module], rules: Rules) -> None:
        self.modules, self._rules = tuple(modules), rules
        first = modules[0]
        self.basis: Basis = (
            ResponseBasis.rigid(np.zeros(1))
            if first.automatic
            else Taps([module.width for module in modules])
        )
        """What the recursion's weights stand for. Refinement may have gone on to another."""
        self.curve = STRAIGHT
        """What those weights see the input through."""
        self.integrators = 0
        """Which derivative of y they predict."""
        self.width, live = self.basis.width, self.basis.live
        self.stack = None
        if rules.method == "auto":
            seeds = list(map(_seed_of, modules))
            delays = [module.delay for module in modules]
            self.stack = Stack(self.basis, seeds, first.references, first.curved, delays)
            # Σ = 0 holds θ still until the first refinement has seen the signals' scale.
            self._gamma, variances = np.ones((len(modules), 1)), np.zeros(live.shape)
        else:
            self._gamma = np.array([[module.gamma] for module in modules])
            variances = np.array([[module.initial_covariance] for module in modules]) * live
        self.centre: Floats = np.zeros(variances.shape)
        covariance = variances[:, :, None] * np.eye(len(variances.T))
        self.bank = Bank(np.zeros(variances.shape), covariance)
        self._starting = first.automatic
        self.breakdowns = 0
        """Blocks for which rounding left no gains to compute."""
        self.buffered_until = -1
        """The grid index at which the window's buffer ends; −1 if that is not known."""

    def take_basis(self, basis: Basis) -> None:
        """Change the basis, and forget the weights."""
        self._starting = False
        self.basis, self.centre = basis, np.zeros(basis.live.shape)
        self.bank = Bank(self.centre.copy(), np.zeros(self.centre.shape + self.centre.shape[1:]))

    @property
    def baselines(self) -> Floats:
        """Each input's prediction at its operating point."""
        return np.sum(self.centre * self.bank.coefficients, axis=1)

    def seed(self, index: int, saved: Saved) -> None:
        """Start one input from a saved filter, trusted as far as its error bars say."""
        if self.stack is None:
            self.bank.coefficients[index, : len(saved.response)] = saved.response
        else:
            self.stack.seed(index, saved)
            self._starting, self.curve, self.integrators = False, saved.curve, saved.integrators
            self.basis, self.bank.coefficients[index] = self.stack.basis, self.stack.start[index]

    def offer(self, series: Floats, wanted: Flags, output_range: float) -> PartialOffer:
        """Predict a block, given with ``width − 1`` samples of history, and prepare to learn."""
        own = series[: len(self.modules)]
        missing = np.isnan(own)
        self._starting &= bool(missing[0, 0])
        if self._starting:  # Refinement has weights for the time before the start.
            missing[0, : np.argmin(missing[0]) if not missing.all() else 0] = False
            missing[:, self.width - 1 :] = np.isnan(own[:, self.width - 1 :])
        each_whole = self.basis.whole(missing, self.bank.coefficients)
        whole = np.logical_and.reduce(each_whole)
        if self._rules.result_only:
            return PartialOffer(series, whole, np.zeros((1, len(wanted))))
        regressors = self.basis.regressors(self.curve(own))
        regressors -= self.centre[:, :, None]
        if not whole.all():
            regressors *= each_whole[:, None, :]
        proposal = self._propose(regressors, wanted) if wanted.any() else None
        part = PartialOffer(
            series, whole, (self.bank.coefficients[:, None] @ regressors)[:, 0], proposal
        )
        if self.stack is None:
            return part
        return _within(part, EXTRAPOLATION * np.maximum(self.stack.swing, output_range)[:, None])

    def terms(self, part: PartialOffer) -> Terms:
        """Return a block's predictions input by input."""
        responses = self._responses()
        steps = responses.cumsum(axis=1)
        gains, baselines = steps[:, -1], self.baselines
        # A response that returns to zero holds no level, so there the newest sample stands for it.
        holds = np.abs(gains) > np.abs(steps).max(axis=1) / 2
        newest, bends = part.series[: len(gains), self.width - 1 :], np.zeros(part.shares.shape)
        if self.curve.bends:
            given = forward_filled(part.series[0])
            bends[0] = np.convolve(self.curve(given) - given, responses[0], "valid")
        felt = (part.shares - bends + baselines[:, None]) / np.where(holds, gains, 1.0)[:, None]
        levels = np.where(holds[:, None], felt, newest)
        if self.stack is not None:
            least, most = ends_of(self.stack.histograms)
            # A faint tail would keep the level of a resting input from ever coming to rest.
            levels = np.where(np.abs(levels - newest) < _SETTLED * (most - least), newest, levels)
            beyond = np.maximum(least - newest, newest - most) > _FAR * (most - least)
            levels[part.guessed | beyond] = np.nan
        return Terms(part.shares, levels, gains, baselines, bends)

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

    def store(self, series: Floats, start: int, learned: Flags, first_row: int, limit: int) -> None:
        """Put a block's learned samples into the window, as the rows from ``first_row`` on."""
        if self.stack is None:
            return
        known, window = 0, self.stack.window
        window.expected = 0 if limit else self._rules.recording + self.width
        if 0 <= self.buffered_until <= start:
            known = max(self.buffered_until - (start - self.width + 1), 0)
        window.append(series, learned, first_row, known)
        self.buffered_until = start + len(learned)
        if limit and window.count > 4 * limit + MOST_BLOCK:  # Refinement is not keeping up.
            window.drop_oldest(window.count - 3 * limit)

    def adopt(self) -> None:
        """Restart the recursion from the last refinement's result."""
        assert self.stack is not None and self.stack.refined is not None
        refined = self.stack.refined
        self.centre, self.bank = refined.centre, Bank(refined.coefficients, refined.covariance)
        self.basis, self.curve = self.stack.basis, refined.curve
        self.integrators = self.stack.integrators
        self.stack.adopt()

    def estimates(self) -> list[Estimate]:
        """Return each input's filter as it stands."""
        diagnostics = self.stack.diagnostics if self.stack else None
        baselines, curve = self.baselines, self.curve
        if self.stack and curve.bends:
            curve = replace(curve, seen=points_of(self.stack.histograms[0]))
        return [
            Estimate(
                module,
                own[: module.width],
                float(baselines[i]),
                diagnostics and diagnostics.of(i),
                range_of(self.stack.histograms[i]) if self.stack else (),
                curve,
                self.integrators,
            )
            for i, (module, own) in enumerate(zip(self.modules, self._responses(), strict=True))
        ]

    def _responses(self) -> Floats:
        """Return each input's impulse response."""
        return self.basis.responses(self.bank.coefficients[:, :, None])[:, :, 0]


class Offer(NamedTuple):
    """Predictions for a block, and what learning from it will take."""

    start: int
    values: Floats
    baseline: float
    whole: Flags
    coupling: Floats
    """The lower triangle, row by row; empty if nothing is to be learned."""
    wanted: Flags
    parts: list[PartialOffer]
    terms: Terms | None
    """For the change alarm, which only a live fleet has."""
    unmoved: int = 0
    """Live, for how many samples up to the block's last no input has changed."""


def _stacked(modules: Sequence[Module], by_width: bool) -> list[list[int]]:
    """Return the indices of each stack's inputs. Stacks ``by_width`` waste little on padding."""
    stacks: list[list[int]] = []
    plain = [index for index, module in enumerate(modules) if module.plain]
    for index in sorted(plain, key=lambda index: -modules[index].width * by_width):
        widest = modules[stacks[-1][0]].width if stacks else np.inf
        if not stacks or (by_width and widest > max(2 * modules[index].width, 16)):
            stacks.append([])
        stacks[-1].append(index)
    return stacks + [[index] for index, module in enumerate(modules) if not module.plain]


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
        self._members = _stacked(modules, by_width=self._rules.recording > 0)
        """For each stack, the indices of its inputs."""
        self._order = np.argsort(np.concatenate(self._members))
        self._rows = [np.concatenate([self._channels[i] for i in own]) for own in self._members]
        self.parameters = sum(module.size for module in modules)
        self.samples = 0
        self._still_since = -1
        """The grid index from which no input has changed; −1 if that is not known."""
        self.predictors = [
            Predictor([self.modules[i] for i in member], self._rules) for member in self._members
        ]
        stacks = [predictor.stack for predictor in self.predictors if predictor.stack is not None]
        self.group = Group(stacks)

    @property
    def breakdowns(self) -> int:
        """Blocks for which rounding left no gains to compute."""
        return sum(predictor.breakdowns for predictor in self.predictors)

    def seed(self, index: int, saved: Saved) -> None:
        """Start one input from a saved model."""
        for predictor, members in zip(self.predictors, self._members, strict=True):
            if index in members:
                predictor.seed(members.index(index), saved)

    def flush(self) -> None:
        """Forget the waiting samples, after a jump in time."""
        self.buffer.flush()
        for predictor in self.predictors:
            predictor.buffered_until = -1

    def offer(
        self, start: int, wanted: Flags, skips_update: bool = False, output_range: float = np.inf
    ) -> Offer:
        """Predict the samples from ``start``, and prepare to learn from the ``wanted`` ones.

        If it ``skips_update``, only refinement learns from them. ``output_range`` is y's so far.
        """
        count, parts, taught = len(wanted), [], wanted & (not skips_update)
        for predictor, rows in zip(self.predictors, self._rows, strict=True):
            history = predictor.width - 1
            series = self.buffer.read(start - history, count + history, self._delays[rows], rows)
            parts.append(predictor.offer(series, taught, output_range))
        baseline = float(sum(predictor.baselines.sum() for predictor in self.predictors))
        values = sum((part.shares.sum(axis=0) for part in parts), np.full(count, baseline))
        whole = np.logical_and.reduce([part.whole for part in parts])
        couplings = [part.proposal.coupling for part in parts if part.proposal is not None]
        if not skips_update and any(part.guessed for part in parts):
            couplings.append(_GUESSED * np.eye(count))
        coupling = sum(couplings[1:], couplings[0])[lower_triangle(count)] if couplings else _NONE
        offer = Offer(start, values, baseline, whole, coupling, wanted, parts, None)
        if self._rules.recording:
            return offer
        return offer._replace(terms=self._terms(parts), unmoved=self._unmoved(start, count))

    def _unmoved(self, start: int, count: int) -> int:
        """A controller's command never rests, but tells nothing new while its references do."""
        rows = np.concatenate([own[1:] or own for own in self._channels])
        samples = self.buffer.read(start - 1, count + 1, self._delays[rows], rows)
        same = np.abs(np.diff(samples)) <= ROUNDING * np.abs(samples[:, 1:])
        moved = np.flatnonzero(~same.all(axis=0))
        if len(moved) or not 0 <= self._still_since <= start + count:
            self._still_since = start + int(moved.max(initial=-1)) + 1
        return start + count - self._still_since

    def _terms(self, parts: Sequence[PartialOffer]) -> Terms:
        found = [
            predictor.terms(part) for predictor, part in zip(self.predictors, parts, strict=True)
        ]
        return Terms(*(np.concatenate(each)[self._order] for each in zip(*found, strict=True)))

    def accept(self, offer: Offer, weights: Floats, first_row: int = 0, window: int = 0) -> None:
        """Learn from an offer. Its wanted samples become rows ``first_row`` on of the window."""
        self.samples += int(np.count_nonzero(offer.wanted))
        for predictor, part in zip(self.predictors, offer.parts, strict=True):
            if part.proposal is not None:
                predictor.bank.accept(part.proposal, weights)
            predictor.store(part.series, offer.start, offer.wanted, first_row, window)

    def adopt(self) -> None:
        """Restart the recursion from the last refinement's result."""
        for predictor in self.predictors:
            predictor.adopt()

    def newest(self, count: int) -> Floats:
        """Return each input's last samples, (m, count)."""
        return self.buffer.read(self.buffer.end - count, count)[: len(self.modules)]

    def estimates(self) -> list[Estimate]:
        """Return each input's filter as it stands, in the order of the inputs."""
        found = [estimate for predictor in self.predictors for estimate in predictor.estimates()]
        return [found[index] for index in self._order]

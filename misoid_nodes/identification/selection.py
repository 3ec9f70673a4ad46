"""Automatic taps: from inputs and their share of the output to the bases of their responses.

A response is a sum of *parts*, which each ``ResponseKind`` offers. None is chosen or dropped. Each
has a size, which is averaged over its posterior, and the basis is the parts at those sizes. The
evidence for a part is the marginal likelihood with every other part of every input left free.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers, convolved, lag_one, ratio, regress, usual_step
from .basis import ResponseBasis
from .pilot import Evidence
from .regressors import Weighting
from .residuals import View
from .responses import REACH, impulse_response, lags_of, tail_sums, time_to
from .settings import LONGEST, SIGNIFICANT
from .window import Prior

# Before the data, every decade of a part's size is as likely as the next, from a thirtieth of
# the plausible size up to that. Beyond it, the chance falls with the cube.
_SIZES = np.geomspace(0.03, 300, 33)
_SPACING = 2.5  # Between the lags' time constants. Their mixes come near any lag in between.
_TAIL = 0.25  # Of the step response's height: the plausible gain of a lag. Drives show about that.
_DRIFTS = 12  # Half periods of the fastest drift.
_SWEEPS = (3, 2, 2)  # Over all the sizes. The noise is worked out anew after each number of them.
_MOST_TOGETHER = 8  # Inputs. The cost grows with the cube of this.
_GROWTH = 1.9  # A basis is selected again when there is this much more to learn from.
_PAST_WORTH = 0.1  # Selection sees only the window, so the past adds little to that.
_EARLY = 8  # A pilot's priors decay from its first lag, so they suit an onset within this many.


class PilotPrior(NamedTuple):
    """A pilot model's prior on a response: ``root.T @ pulses``, times standard normals."""

    first: int
    """The earliest lag."""
    pulses: Floats
    """The response to a pulse at each lag from there on, (k, REACH)."""
    root: Floats
    """Of the covariance of those lags' coefficients, (k, k)."""


class AutomaticInput(NamedTuple):
    """An input whose basis is to be selected, and what is known of it."""

    signal: Floats
    newest: Integers
    """Where in the signal each row's own sample lies."""
    effect: Floats
    """What the last solution has it do to each row."""
    response: Floats
    """A first estimate, (REACH,)."""
    start: int | None = 0
    """The sample at which the record begins; None if that was long ago."""
    priors: Sequence[PilotPrior] = ()
    trusted: Sequence[Floats] = ()
    """Responses that the basis must hold, however little these rows show of them."""
    earliest: int = 0
    """The first lag at which it can act."""
    integrated: bool = False
    """Whether y integrates the response, and so shows next to nothing of its quickest part."""


class Part(NamedTuple):
    """Responses, (k, REACH), that share one unknown size, of which ``plausible`` is the scale.

    Sizes under ``least`` times that are ruled out. Parts may overlap, and their variances add up.
    """

    columns: Floats
    plausible: float = 1.0
    least: float = 0.0


class Clues(NamedTuple):
    """What the kinds of response go by."""

    input: AutomaticInput
    spread: float
    """The input's standard deviation."""
    dead_time: int
    samples: int
    """The length of the record."""
    lags: Floats
    """First-order lags of a plausible height from the dead time on, the slowest first."""


class ResponseKind(ABC):
    """Something that a response may hold. Every subclass takes part in every selection."""

    is_transient = False
    """Whether it is laid from the record's start, and is no response to the input."""

    @abstractmethod
    def parts(self, clues: Clues) -> Iterator[Part]:
        """Yield its parts for one input."""


class SlowTails(ResponseKind):
    """Each lag shares its size with all the slower ones, which the data sees less well."""

    def parts(self, clues: Clues) -> Iterator[Part]:
        # In a record of a few time constants, the other inputs could hide a tail.
        lasting = time_to(clues.input.response[clues.dead_time :], 0.63) + 1
        least, slow = min(30 * (lasting / clues.samples) ** 2, 5.0), max(len(clues.lags) - 3, 1)
        for count in (*range(1, slow, 2), slow):
            yield Part(clues.lags[:count], _TAIL, least)


class QuickLags(ResponseKind):
    """These have a size of their own, since a quick response implies no slow one."""

    def parts(self, clues: Clues) -> Iterator[Part]:
        yield Part(clues.lags[-4:])


class PilotResponses(ResponseKind):
    """What the pilot model's prior allows. Lags before the dead time may stay silent."""

    def parts(self, clues: Clues) -> Iterator[Part]:
        for first, pulses, root in clues.input.priors:
            early = max(clues.dead_time - first, 0)
            for lags, hint in ((slice(early), 1.0), (slice(early, None), 10.0)):  # Of the scale.
                columns = _compact(root[lags].T @ pulses[lags])
                most = float(ratio(abs(clues.lags[0].sum()), np.linalg.norm(columns)))
                # Behind integrators, no frequency plausibly stands far above the gain.
                yield Part(columns, min(hint, most) if most and clues.input.integrated else hint)


class Resonance(ResponseKind):
    """A mode at the first estimate's peak, which may ring for longer than that has it."""

    def parts(self, clues: Clues) -> Iterator[Part]:
        response, times = clues.input.response, np.arange(REACH - clues.dead_time)
        sizes = np.abs(np.fft.rfft(response))
        if sizes.max() > 2 * sizes[0]:
            turn, lasting = 2 * np.pi * sizes.argmax() / REACH, time_to(response, 0.63) + 1
            modes = np.exp((1j * turn - 1 / (lasting * np.array([[1], [3]]))) * times)
            columns = np.pad(np.vstack([modes.real, modes.imag]), ((0, 0), (clues.dead_time, 0)))
            yield Part(np.abs(response).max() * columns, 0.1)


class TrustedResponses(ResponseKind):
    """What other rows have shown."""

    def parts(self, clues: Clues) -> Iterator[Part]:
        for response in clues.input.trusted:
            yield Part(response[None] * (np.arange(REACH) >= clues.input.earliest), 3.0, 1.0)


class InitialConditions(ResponseKind):
    """Before the start, the input may have been at another level, or have moved about."""

    is_transient = True

    def parts(self, clues: Clues) -> Iterator[Part]:
        yield Part(clues.spread * tail_sums(clues.input.response)[None])
        yield Part(clues.spread * tail_sums(clues.lags), _TAIL)


class Selection(NamedTuple):
    """An input's basis, and the best guess of its weights."""

    basis: ResponseBasis
    weights: Floats
    onsets: list[int]
    """The lags at which clear effects begin: the response's, and any that it still lacks."""


def select(
    inputs: Sequence[AutomaticInput], residual: Floats, weighting: Weighting, reach: float
) -> list[Selection]:
    """Return each input's basis, given the last solution's residual.

    ``reach`` is how far any one input may move y. Inputs are weighed together if they move much
    in the same rows, of which a long record gives only a few thousand.
    """
    movements = [_movement_ahead(input.signal[input.newest], weighting.weights) for input in inputs]
    selections: dict[int, Selection] = {}
    while waiting := [index for index in range(len(inputs)) if index not in selections]:
        first = int(movements[waiting[0]].argmax())
        lively = (e for e in waiting if 2 * movements[e][first] >= movements[e].max())
        together = list(islice(lively, _MOST_TOGETHER))
        rows = first + np.flatnonzero(weighting.used[first : first + LONGEST])
        chosen = _select_together([inputs[e] for e in together], rows, residual, weighting, reach)
        selections.update(zip(together, chosen, strict=True))
    return [selections[index] for index in range(len(inputs))]


def _movement_ahead(signal: Floats, weights: Floats) -> Floats:
    """Return how much a signal moves in ``LONGEST`` rows from each on; −1 from an unused one."""
    moved = np.cumsum(np.abs(np.diff(signal, prepend=signal[0])) * weights)
    ahead = np.append(moved[LONGEST - 1 :], np.full(LONGEST - 1, moved[-1]))[: len(moved)] - moved
    return np.where(weights > 0, ahead, -1.0)


def _select_together(
    inputs: Sequence[AutomaticInput],
    rows: Integers,
    residual: Floats,
    window: Weighting,
    reach: float,
) -> list[Selection]:
    weighting = Weighting(np.ones(len(rows)), window.whitener)
    dictionaries = [
        _Dictionary(input, rows, residual, window.weights, weighting, reach) for input in inputs
    ]
    view = dictionaries[0].view
    share = view.centred(residual[rows] + sum(input.effect[rows] for input in inputs))
    # A drift competes for what looks like a slow tail, and is then left to the residual.
    halves, size = np.arange(1, _DRIFTS + 1)[:, None], np.mean([e.noise for e in dictionaries])
    drifts = 3 * size * np.cos(np.pi * halves * np.linspace(0, 1, len(rows))) / halves
    effects = np.vstack([*(each.effects for each in dictionaries), view.centred(drifts), share])
    effects -= (effects @ weighting.shares)[:, None]
    whitened, share, effects = weighting.whitened(effects), effects[-1], effects[:-1]

    # A column that lies in several parts is weighed once in each.
    starts = np.cumsum([0, *(len(dictionary.effects) for dictionary in dictionaries)])
    parts = [*(part for dictionary in dictionaries for part in dictionary.parts), Part(drifts)]
    pairs = zip(starts, dictionaries, strict=False)
    columns = np.concatenate(
        [*(s + e.places for s, e in pairs), np.arange(starts[-1], len(effects))]
    )
    gram = (whitened @ whitened.T)[np.ix_([*columns, -1], [*columns, -1])]
    sizes = np.array([part.plausible / 3 for part in parts])
    counts, floor = [len(part.columns) for part in parts], 1e-12 * np.mean(share**2) + 1e-300
    variance = max(min(dictionary.variance for dictionary in dictionaries), floor)
    for sweeps in _SWEEPS:  # The sizes depend on the noise, and the noise on what they leave.
        sizes, root_mean_squares = _averaged_sizes(gram / variance, parts, sizes, sweeps)
        scales = np.repeat(sizes, counts)
        weights = np.bincount(columns, scales * _posterior(gram / variance, scales)[0])
        left = share - weights @ effects
        variance = max(weighting.variance(left), floor)

    scales, doubts = (
        np.sqrt(np.bincount(columns, np.repeat(each, counts) ** 2))
        for each in (sizes, root_mean_squares)
    )
    selections = []
    for each, own in zip(dictionaries, map(slice, starts, starts[1:]), strict=True):
        prior_std = (doubts / scales)[own] * each.is_response
        basis = ResponseBasis(each.columns.T * scales[own], each.is_response, prior_std, variance)
        onsets = each.onsets + each.onset(left, variance)
        selections.append(Selection(basis, (weights / scales)[own], onsets))
    return selections


class _Dictionary:
    """One input's parts, their different ``columns``, and the ``effects`` of those on some rows."""

    def __init__(
        self,
        input: AutomaticInput,
        rows: Integers,
        residual: Floats,
        weights: Floats,
        weighting: Weighting,
        reach: float,
    ) -> None:
        newest, share = input.newest[rows], residual[rows] + input.effect[rows]
        view = self.view = View(input.signal, newest, share, weights[rows], REACH)
        since_start = np.full(len(rows), REACH) if input.start is None else newest - input.start
        since_start[(since_start < 0) | (since_start > REACH)] = REACH

        def laid(transients: Floats) -> Floats:
            return view.centred(np.pad(transients, ((0, 0), (0, 1)))[:, since_start])

        effect = view.through(input.response)
        left = regress(laid(tail_sums(input.response)[None]), view.residual - effect)[1]
        self.noise = float(left.std())
        self.variance = max(weighting.variance(left), 1e-12 * np.mean(view.residual**2) + 1e-300)
        self._weighting, self._latest = weighting, min(len(view) // 4, REACH // 2)
        # The whitener runs over the rows, which may be several samples apart.
        whitener = np.kron(weighting.whitener, np.eye(usual_step(newest))[0])
        self._explained = view.delayed(_whitened_shapes(whitener), self._latest)
        self.onsets = self.onset(effect + left, self.variance)
        clues = _clues(input, newest, max([input.earliest, *self.onsets]), reach)

        kinds = sorted(ResponseKind.__subclasses__(), key=lambda kind: kind.is_transient)
        offered = [(kind, e) for kind in kinds for e in kind().parts(clues) if len(e.columns)]  # type: ignore[abstract]
        keys = [(kind.is_transient, e.tobytes()) for kind, part in offered for e in part.columns]
        places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
        self.parts = [part for _, part in offered]
        self.places = np.array([places[key] for key in keys])
        """Of each part's columns among the different ones."""
        self.columns = np.array([np.frombuffer(column) for _, column in places])
        self.is_response = np.array([not is_transient for is_transient, _ in places])
        responses, transients = self.columns[self.is_response], self.columns[~self.is_response]
        self.effects = np.vstack([view.through(responses), laid(transients)])

    def onset(self, target: Floats, variance: float) -> list[int]:
        """Return the dead time of the lag that explains most of a target, if that is clear."""
        scores = self._explained(self._weighting.whitened(target))
        # Of so many tries, chance gives the best this much more than it gives one.
        clear = scores.max() > (SIGNIFICANT**2 + 2 * np.log(self._latest + 1)) * variance
        return [int(scores.max(axis=0).argmax())] if clear else []


def _whitened_shapes(whitener: Floats) -> Floats:
    """Return lags of first and of second order, behind which every dead time is tried."""
    constants, times = 2.0 ** np.arange(-1, 7)[:, None], np.arange(REACH // 2)
    decays = np.exp(-times / constants)
    shapes = np.vstack([decays, (times + 1) * decays[:-2]])
    return np.array([np.convolve(shape, whitener)[: len(times)] for shape in shapes])


def _clues(input: AutomaticInput, newest: Integers, dead_time: int, reach: float) -> Clues:
    samples, spread = int(newest[-1] - newest[0] + 1), float(input.signal[newest].std())
    # An input that has shown little so far may still do as much as the others.
    span = _EARLY if input.integrated else 1
    step = np.convolve(input.response.cumsum(), np.full(span, 1 / span))
    height = max(np.abs(step).max(), ratio(reach, spread))
    slowest = min(samples / 4, REACH / 3)
    count = int(np.log(max(3 * slowest, 1)) / np.log(_SPACING)) + 1
    lags = height * lags_of(slowest / _SPACING ** np.arange(count), dead_time)
    return Clues(input, spread, dead_time, samples, lags)


def _posterior(gram: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the covariance of θ / scales, given the Gram matrix of X and then y."""
    precision = scales[:, None] * gram[:-1, :-1] * scales
    # Exact data would leave the 1 to rounding.
    covariance = np.linalg.inv(precision + np.diag(1 + 1e-13 * precision.diagonal()))
    return covariance @ (scales * gram[-1, :-1]), covariance


def _averaged_sizes(
    gram: Floats, parts: Sequence[Part], sizes: Floats, sweeps: int
) -> tuple[Floats, Floats]:
    """Return each part's size, averaged by the evidence: its mean, and its root mean square.

    A part that the data cannot see keeps the average of what is plausible. One that it rules out
    shrinks to what could still hide (Tipping and Faul, 2003).
    """
    counts = [len(part.columns) for part in parts]
    edges, plausible, least = np.cumsum([0, *counts]), *np.transpose([part[1:] for part in parts])
    tried, prior = (
        plausible[:, None] * _SIZES,
        -np.log1p(_SIZES**3) - (least[:, None] / _SIZES) ** 2,
    )
    for sweep in range(sweeps):
        mean, covariance = _posterior(gram, np.repeat(sizes, counts))
        # Dividing a part's prior out of its posterior leaves what the data says of it.
        values, moments = np.zeros((2, len(parts), max(counts)))
        for index, own in enumerate(map(slice, edges, edges[1:])):
            left, vectors = np.linalg.eigh(covariance[own, own])
            left = np.clip(left, 1e-15, 1)
            values[index, : len(left)] = 1 / left - 1
            moments[index, : len(left)] = mean[own] @ vectors / left
        chances = Evidence(values, (tried / sizes[:, None]) ** 2)(moments) + prior
        chances = np.exp(chances - chances.max(axis=1, keepdims=True))
        means, squares = (np.average(tried**power, 1, chances) for power in (1, 2))
        # All the parts move at once, and each would take what the others leave.
        sizes = means if sweep == sweeps - 1 else np.sqrt(sizes * means)
    return sizes, np.sqrt(squares)


def _compact(responses: Floats) -> Floats:
    """Return fewer responses, (k, REACH), whose random sums are all but the same."""
    values, vectors = np.linalg.eigh(responses @ responses.T)
    return vectors[:, values > 1e-7 * values.max(initial=0.0)].T @ responses


@dataclass
class BasisHistory:
    """What an automatic input keeps between selections. Movement is the sum of squared steps."""

    dead_time: int = 0
    selected_on: float = 0.0
    """How much the input had moved by the last selection."""
    past_movement: float = 0.0
    strained: bool = False
    """Whether the residual has since become much larger or smaller."""

    def movement(self, signal: Floats) -> float:
        """Return all that there is to select on, given the input in the window."""
        return float(np.sum(np.diff(signal) ** 2)) + _PAST_WORTH * self.past_movement

    def is_outdated(self, signal: Floats) -> bool:
        """Return whether the basis is to be selected again."""
        return self.strained or self.movement(signal) > _GROWTH * self.selected_on


def first_lags(earlier: Sequence[int], onsets: Sequence[int]) -> list[int]:
    """Return the first lag of each polynomial that a pilot model needs, to cover some onsets too.

    An input that moves with a late one claims the same lags. That does no harm, since the pilot
    model gives each polynomial no more than its own evidence bears out.
    """
    firsts = list(earlier)
    for onset in onsets:
        if not any(0 <= onset - first <= _EARLY for first in firsts):
            firsts.append(0 if onset <= _EARLY else onset - _EARLY // 3)
    return firsts


def carried_over(prior: Prior, old: ResponseBasis, new: ResponseBasis, signal: Floats) -> Prior:
    """Return the past in a new basis, for an input of this signal's colour."""
    if not prior.samples[0]:
        return prior.mapped(np.zeros((1, len(old.is_response), len(new.is_response))))
    pole = np.clip(lag_one(signal - signal.mean()), 0.0, 0.99)
    smoothing = impulse_response(np.ones(1), np.array([1.0, -pole]))
    before, after = (convolved(smoothing, each.columns * each.is_response) for each in (old, new))
    # Each new column is taken for the mix of old ones that is nearest to it in effect.
    scales = ratio(1.0, np.linalg.norm(before, axis=0))
    mapping = scales[:, None] * np.linalg.lstsq(before * scales, after, rcond=1e-5)[0]
    return prior.mapped(mapping[None])

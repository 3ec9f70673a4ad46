"""Automatic taps: from an input and its share of the output to the basis of its response.

For y = Xθ + e, with unit white noise and θ ~ N(0, s²I), and with XᵀX = V diag(v) Vᵀ and q = VᵀXᵀy,

    log evidence(s) = ½ Σₖ s²qₖ² / (1 + s²vₖ) − log(1 + s²vₖ),

beside that of θ = 0 (Tipping and Faul, 2003).

The response is a sum of parts: what a pilot model proposes, and first-order lags from a fraction
of a sample to a quarter of the record. None of them is chosen or dropped. Each has a size that
``sizes`` averages by the evidence, and the basis is the parts at those sizes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, convolved, lag_one, ratio, regress, usual_step
from .basis import ResponseBasis
from .pilot import Pilot, log_evidence
from .residuals import View
from .responses import REACH, impulse_response, lags_of, pulse_responses, tail_sums, time_to
from .settings import SIGNIFICANT
from .snapshot import Snapshot
from .solver import WHITE, Weighting
from .window import Prior

# Before the data, every decade of a part's size is as likely as the next, from a thirtieth of
# the plausible size up to that. Beyond it, the chance falls with the cube.
_SIZES = np.geomspace(0.03, 300, 33)
_SPACING = 2.5  # Between the lags' time constants. Their mixes come near any lag in between.
_TAIL = 0.25  # Of the step response's height: the plausible gain of a lag. Drives show about that.
_DRIFTS = 12  # Half periods of the fastest drift.
_GROWTH = 1.9  # A basis is selected again when there is this much more to learn from.
_PAST_WORTH = 0.1  # Selection sees only the window, so the past adds little to that.
_EARLY = 8  # A pilot's priors decay from its first lag, so they suit an onset within this many.


class Part(NamedTuple):
    """Some columns that share one unknown size, of which ``plausible`` is the scale.

    Sizes under ``least`` times that are ruled out. Parts may overlap, and their variances add up.
    """

    columns: slice
    plausible: float = 1.0
    least: float = 0.0


def posterior(gram: Floats, moments: Floats, sizes: Floats) -> Floats:
    """Return the mean of θ / sizes, (n, c), given XᵀX, Xᵀy as (n, c), and the prior's sizes."""
    precision = sizes[:, None] * gram * sizes
    # Exact data would leave the 1 to rounding.
    precision += np.diag(1 + 1e-13 * precision.diagonal())
    return np.linalg.solve(precision, sizes[:, None] * moments)


def averaged_sizes(gram: Floats, moments: Floats, parts: Sequence[Part]) -> tuple[Floats, Floats]:
    """Return each column's size, averaged by the evidence: its mean, and its root mean square.

    Each part is weighed in turn, twice, with the others at their mean sizes. One that the data
    cannot see keeps the average of what is plausible. One that it rules out shrinks to what could
    still hide.
    """
    means, squares = np.zeros((2, len(parts), len(moments)))
    for own, part in zip(means, parts, strict=True):
        own[part.columns] = part.plausible / 3
    for number, (columns, plausible, least) in list(enumerate(parts)) * 2:
        means[number] = 0.0
        others = np.linalg.norm(means, axis=0)
        # What the other parts leave of this one's columns, and of y.
        joint = np.column_stack([gram[:, columns], moments])
        left = joint[columns] - (gram[columns] * others) @ posterior(gram, joint, others)
        values, vectors = np.linalg.eigh(left[:, :-1])
        values = np.maximum(values, 1e-13 * gram.diagonal()[columns].max())
        sizes = plausible * _SIZES
        chances = log_evidence(values, left[:, -1] @ vectors, sizes**2)
        chances -= np.log1p(_SIZES**3) + (least / _SIZES) ** 2
        chances = np.exp(chances - chances.max())
        means[number, columns] = np.average(sizes, weights=chances)
        squares[number, columns] = np.average(sizes**2, weights=chances)
    return np.linalg.norm(means, axis=0), np.sqrt(squares.sum(axis=0))


class PilotPrior(NamedTuple):
    """A pilot model's prior on the response: ``root.T @ responses``, times standard normals."""

    first: int
    """The earliest lag."""
    responses: Floats
    """To a pulse at each lag from there on, (k, REACH)."""
    root: Floats
    """Of the covariance of those lags' coefficients, (k, k)."""


class Knowledge(NamedTuple):
    """What is known beside the input and its share."""

    response: Floats
    """A first estimate, (REACH,)."""
    output_spread: float
    """How far each of the other inputs would move y if they made all its spread."""
    proposals: Sequence[PilotPrior] = ()
    whitener: Floats = WHITE
    trusted: Sequence[Floats] = ()
    """Responses that the basis must hold, however little these samples show of them."""


class Selection(NamedTuple):
    """A basis, and this input's own best guess of its weights."""

    basis: ResponseBasis
    weights: Floats
    onsets: list[int]
    """The lags at which clear effects begin: the response's, and any that it still lacks."""


def select(
    signal: Floats, share: Floats, weights: Floats, known: Knowledge, start: int | None = 0
) -> Selection:
    """Return the basis for one input.

    Args:
        signal: The input, (N,).
        share: The output less the other inputs' parts, (N,).
        weights: How much each sample of that counts, (N,); 0 where there is none.
        known: See there.
        start: The sample at which the record begins; None if that was long ago.
    """
    view = View(signal, share, weights, REACH)
    weighting, share = Weighting(np.ones(len(view)), known.whitener), view.residual
    floor = 1e-12 * np.mean(share**2) + 1e-300

    def laid(transients: Floats) -> Floats:
        whole = np.zeros((len(transients), len(signal) + REACH))
        if start is not None:
            whole[:, start : start + REACH] = transients
        return view.centred(whole[:, view.span.stop - len(view.signal) + view.rows])

    effect = view.through(known.response)
    left = regress(laid(tail_sums(known.response)[None]), share - effect)[1]
    variance = max(weighting.variance(left), floor)
    onsets = _onset(view, weighting, effect + left, variance)
    responses, transients, parts = _dictionary(known, onsets[0] if onsets else 0, view)
    # A drift competes for what looks like a slow tail, and is then left to the residual.
    count, halves = len(responses) + len(transients), np.arange(1, _DRIFTS + 1)[:, None]
    drifts = 3 * left.std() * np.cos(np.pi * halves * np.linspace(0, 1, len(view))) / halves
    parts.append(Part(slice(count, None)))
    effects = np.vstack([view.through(responses), laid(transients), view.centred(drifts)])
    effects, share = (each - (each @ weighting.shares)[..., None] for each in (effects, share))
    whitened = weighting.whitened(effects)
    gram, moments = whitened @ whitened.T, whitened @ weighting.whitened(share)
    for _ in range(3):  # The sizes depend on the noise, and the noise on what they leave.
        sizes, prior_std = averaged_sizes(gram / variance, moments / variance, parts)
        guess = posterior(gram / variance, moments[:, None] / variance, sizes)[:, 0]
        left = share - (sizes * guess) @ effects
        variance = max(weighting.variance(left), floor)
    columns = np.vstack([responses, transients]).T * sizes[:count]
    is_response = np.arange(count) < len(responses)
    basis = ResponseBasis(columns, is_response, (prior_std / sizes)[:count] * is_response, variance)
    return Selection(basis, guess[:count], onsets + _onset(view, weighting, left, variance))


def _dictionary(known: Knowledge, onset: int, view: View) -> tuple[Floats, Floats, list[Part]]:
    """Return the responses and the start's transients, (k, REACH) each, and their parts."""
    samples = view.rows[-1] - view.rows[0] + 1
    spread = view.signal[view.rows].std()
    # An input that has shown little so far may still do as much as the others.
    height = max(np.abs(known.response.cumsum()).max(), ratio(known.output_spread, spread))
    slowest = min(samples / 4, REACH / 3)
    count = int(np.log(max(3 * slowest, 1)) / np.log(_SPACING)) + 1
    lags = height * lags_of(slowest / _SPACING ** np.arange(count), onset)
    # This evidence takes the other inputs' parts as known. In a record of a few time constants
    # they are not, and could hide a tail, so small ones are not believed there.
    least = min(30 * ((time_to(known.response[onset:], 0.63) + 1) / samples) ** 2, 5.0)
    # Each lag shares its size with all the slower ones, which the data sees less well. The
    # quickest have a size of their own, since a quick response implies no slow one.
    slow = max(count - 3, 1)
    parts = [Part(slice(end), _TAIL, least) for end in (*range(1, slow, 2), slow)]
    parts.append(Part(slice(max(count - 4, 0), count)))
    blocks = [lags]

    def add(block: Floats, plausible: float = 1.0, least: float = 0.0) -> None:
        first = sum(map(len, blocks))
        blocks.append(block)
        if len(block):
            parts.append(Part(slice(first, first + len(block)), plausible, least))

    for first, pulses, root in known.proposals:
        # Lags before the onset are a part of their own, so that they can stay silent.
        early = max(onset - first, 0)
        add(_compact(root[:early].T @ pulses[:early]))
        add(_compact(root[early:].T @ pulses[early:]), 10.0)  # The pilot's scale is only a hint.
    for response in known.trusted:
        add(response[None], 3.0, 1.0)
    is_response = sum(map(len, blocks))
    # Before the start, the input may have been at another level, or have moved about.
    add(spread * tail_sums(known.response)[None])
    add(spread * tail_sums(lags[::2]), _TAIL)
    columns = np.vstack(blocks)
    return columns[:is_response], columns[is_response:], parts


def _compact(responses: Floats) -> Floats:
    """Return fewer responses, (k, REACH), whose random sums are all but the same."""
    values, vectors = np.linalg.eigh(responses @ responses.T)
    return vectors[:, values > 1e-7 * values.max(initial=0.0)].T @ responses


def _onset(view: View, weighting: Weighting, target: Floats, variance: float) -> list[int]:
    """Return the dead time of the lag that explains most of a target, if that is clear.

    The lags are of first and of second order. A correlation tries every dead time at once.
    """
    longest = min(len(view) // 4, REACH // 2)
    constants, times = 2.0 ** np.arange(-1, 7)[:, None], np.arange(REACH // 2)
    decays = np.exp(-times / constants)
    shapes = np.vstack([decays, (times + 1) * decays[:-2]])
    # The whitener runs over the rows, which may be several samples apart.
    whitener = np.kron(weighting.whitener, np.eye(usual_step(view.rows))[0])
    shapes = np.array([np.convolve(each, whitener)[: len(times)] for each in shapes])
    scores = view.explained(weighting.whitened(target), shapes, longest)
    # Of so many tries, chance gives the best this much more than it gives one.
    clear = scores.max() > (SIGNIFICANT**2 + 2 * np.log(longest + 1)) * variance
    return [int(scores.max(axis=0).argmax())] if clear else []


class BasisHistory:
    """Follows one input from refinement to refinement. Movement is the sum of its squared steps."""

    def __init__(self) -> None:
        self.dead_time = 0
        """At the last selection."""
        self.shaped_on = 0.0
        """How much the input had moved by then."""
        self.past_movement = 0.0
        self.strained = False
        """Whether the residual has since become much larger or smaller."""
        self.firsts = [0]
        """The first lag of each of the input's polynomials in the next pilot model."""
        self.proposals: list[PilotPrior] = []
        self.response: Floats = np.zeros(REACH)
        """The last pilot model's."""

    def begin(self, snapshot: Snapshot) -> bool:
        """Start a refinement, and return whether the basis is out of date."""
        self.firsts = [_first_lag(self.dead_time)]
        return self.strained or self.movement(snapshot) > _GROWTH * self.shaped_on

    def movement(self, snapshot: Snapshot) -> float:
        """Return all that there is to select on."""
        return float(np.sum(np.diff(snapshot.still[0]) ** 2)) + _PAST_WORTH * self.past_movement

    def propose(self, pilots: Sequence[Pilot], denominator: Floats) -> ResponseBasis:
        """Keep the pilot model's priors. Return its response as a basis."""
        self.proposals = [
            PilotPrior(each.lags[0], pulse_responses(denominator, each.lags), each.root)
            for each in pilots
        ]
        pairs = zip(pilots, self.proposals, strict=True)
        self.response = np.sum([pilot.polynomial @ each.responses for pilot, each in pairs], 0)
        return ResponseBasis.rigid(self.response)

    def locate(self, onsets: Sequence[int]) -> bool:
        """Take a selection's onsets, and return whether the pilot model needs further lags.

        An input that moves with a late one claims the same lags. That does no harm, since the
        pilot model gives each polynomial no more than its own evidence bears out.
        """
        count, self.dead_time = len(self.firsts), onsets[0] if onsets else 0
        for onset in onsets:
            if not any(0 <= onset - first <= _EARLY for first in self.firsts):
                self.firsts.append(_first_lag(onset))
        return len(self.firsts) > count

    def fold(self, snapshot: Snapshot, rows: int, kept: float) -> None:
        """Note that the first rows leave the window, and that a share of the past is ``kept``."""
        leaving = snapshot.faultless()[0, REACH - 1 : snapshot.newest[rows - 1]]
        self.past_movement = kept * self.past_movement + float(np.sum(np.diff(leaving) ** 2))
        self.shaped_on = min(self.shaped_on, self.movement(snapshot))


def _first_lag(onset: int) -> int:
    return 0 if onset <= _EARLY else onset - _EARLY // 3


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

"""From one input and its share of the output to the basis of its response. No state, no messages.

The response is a sum of parts: what a pilot model proposes, and first-order lags from a fraction
of a sample to a quarter of the record. None of them is chosen or dropped. Each has a size that
``sizes`` averages by the evidence, and the basis is the parts at those sizes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats, ratio, usual_step
from ...models.basis import Directions
from ...models.responses import REACH, lags_of, still_to_come, time_to
from ..data.view import View, regress
from ..settings import SIGNIFICANT
from ..solve.weighting import WHITE, Weighting
from .sizes import Part, averaged_sizes, posterior

_SPACING = 2.5  # Between the lags' time constants. Their mixes come near any lag in between.
_TAIL = 0.25  # Of the step response's height: the plausible gain of a lag. Drives show about that.
_DRIFTS = 12  # Half periods of the fastest drift.


class Proposal(NamedTuple):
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
    proposals: Sequence[Proposal] = ()
    whitener: Floats = WHITE
    trusted: Sequence[Floats] = ()
    """Responses that the basis must hold, however little these samples show of them."""


class Selection(NamedTuple):
    """A basis, and this input's own best guess of its weights."""

    basis: Directions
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
    left = regress(laid(still_to_come(known.response)[None]), share - effect)[1]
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
        sizes, doubts = averaged_sizes(gram / variance, moments / variance, parts)
        guess = posterior(gram / variance, moments[:, None] / variance, sizes)[:, 0]
        left = share - (sizes * guess) @ effects
        variance = max(weighting.variance(left), floor)
    columns = np.vstack([responses, transients]).T * sizes[:count]
    genuine = np.arange(count) < len(responses)
    basis = Directions(columns, genuine, (doubts / sizes)[:count] * genuine, variance)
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
    genuine = sum(map(len, blocks))
    # Before the start, the input may have been at another level, or have moved about.
    add(spread * still_to_come(known.response)[None])
    add(spread * still_to_come(lags[::2]), _TAIL)
    columns = np.vstack(blocks)
    return columns[:genuine], columns[genuine:], parts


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

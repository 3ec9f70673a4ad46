"""Whether an input's gain is the same in the later rows as in the earlier ones."""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats, Integers, convolved, lag_one, ratio
from ...models.responses import correlation_time
from ..data.view import KNEES, LONGEST, regress
from ..settings import CHANGED, SIGNIFICANT

_REMAINING = 0.3  # Of what a change explains: what bends must leave for it to be one.
_BLOCKS = 32


class Change(NamedTuple):
    """By which share of itself the gain is higher in the later rows; 0 unless that is clear."""

    share: float = 0.0
    by_level: bool = False
    """Whether the input has only gone to other levels, where the gain is another."""


def gain_change(
    signal: Floats,
    response: Floats,
    effect: Floats,
    residual: Floats,
    weights: Floats,
    past_spread: float,
) -> Change:
    """Look for a change within the window, or between it and the past.

    The signal, its effect through the response, the residual and the weights are aligned.
    ``past_spread`` is the standard deviation that the effect has had before the window, or 0.
    """
    rows = np.flatnonzero(weights)
    effect = effect[rows]
    share, first = _likeliest_change(signal[rows], effect, residual[rows], weights[rows])
    if not share:
        return Change()
    if first:
        return Change(share, is_bend(signal, response, residual, rows[:first], rows[first:]))
    return Change(share, not past_spread / 2 < effect.std() < 2 * past_spread)


def is_bend(
    signal: Floats, response: Floats, residual: Floats, earlier: Integers, later: Integers
) -> bool:
    """Return whether bends in the input account for another gain in the ``later`` samples."""
    parts = [each[:: len(each) // LONGEST + 1] for each in (earlier, later)]
    rows, is_later = np.concatenate(parts), np.repeat([0.0, 1.0], [len(each) for each in parts])
    # Quantiles alone would put none among large movements that are rare.
    evenly = signal[rows].min() + np.ptp(signal[rows]) * np.array(KNEES)
    knees = np.concatenate([evenly, *(np.quantile(signal[each], KNEES) for each in parts)])
    effect, *bends = (
        convolved(each - each[0], response[:, None])[rows, 0]
        for each in (signal, *(np.maximum(signal - knee, 0.0) for knee in knees))
    )
    effect -= effect.mean()
    straight, changed = [np.ones(len(rows)), effect], [is_later, effect * is_later]

    def gained_by_a_change(columns: list[Floats]) -> float:
        left = (regress(np.array(each), residual[rows])[1] for each in (columns, columns + changed))
        return float(np.subtract(*(each @ each for each in left)))

    return gained_by_a_change(straight + bends) < _REMAINING * gained_by_a_change(straight)


def _likeliest_change(
    signal: Floats, effect: Floats, residual: Floats, weights: Floats
) -> tuple[float, int]:
    """Return the change in gain that some moment's two sides call for, and the first row after."""
    starts = np.linspace(0, len(effect), _BLOCKS, endpoint=False).astype(int)
    terms = combinations_with_replacement((1.0, effect, residual), 2)
    blocks = np.array([np.add.reduceat(weights * one * other, starts) for one, other in terms])
    colour = lag_one(residual - residual.mean()) * lag_one(effect - effect.mean())
    if colour > 0:
        colour = min(correlation_time(each - each.mean()) for each in (residual, effect)) - 1
    early = blocks.cumsum(axis=1)[:, 1:-2]
    noise = blocks[-1].sum() / blocks[0].sum()
    sides = [_slopes(sums, noise) for sums in (early, blocks.sum(axis=1)[:, None] - early)]
    (before, before_variance), (after, after_variance) = sides
    # The model may rest on a past that has left the window, so no change within it is needed.
    whole, whole_variance = _slopes(blocks.sum(axis=1)[:, None], noise)
    changes = np.append(after - before, whole)
    variances = np.append(before_variance + after_variance, whole_variance) * (1 + max(colour, 0))
    scores = ratio(changes**2, variances)
    # Where the input holds still, the effect is only the model's tail, and tells nothing of a gain.
    steps, moments = np.flatnonzero(np.diff(signal)) + 1, starts[2:-1]
    scores[:-1] *= (steps.min(initial=len(signal)) < moments) & (moments <= steps.max(initial=0))
    best = scores.argmax()
    clear = scores[best] > SIGNIFICANT**2 and abs(changes[best]) > CHANGED
    return (float(changes[best]) if clear else 0.0), int(np.append(moments, 0)[best])


def _slopes(sums: Floats, noise: float) -> tuple[Floats, Floats]:
    """Return the slope of the residual on the effect and its variance, from sums over rows."""
    count, effect, residual, energy, product, power = sums
    energy, product = energy - effect**2 / count, product - effect * residual / count
    slope = ratio(product, energy)
    variance = np.maximum((power - residual**2 / count - slope * product) / count, noise)
    return slope, np.where(energy > 1e-12 * sums[3], ratio(variance, energy), np.inf)

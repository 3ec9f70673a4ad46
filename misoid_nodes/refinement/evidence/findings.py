"""Asking the residual whether one input's filter is of the right kind.

Each check offers the residual something that the filter cannot do. It fires when that is both
clear, given the residual's colour, and large enough to matter to the gain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Flags, Floats, as_index, convolved, lag_one, ratio
from ...estimation.regression import lagged
from ...models.responses import REACH, boxes, correlation_time
from ..data.view import KNEES, LONGEST, View, clearly_explained, regress
from ..settings import FEWEST, MATERIAL, SIGNIFICANT
from ..solve.weighting import MOST_OVERLAP
from .change import gain_change
from .late import scan

_FAINT = 0.02  # Of the largest coefficient.
_LEADING = 0.15  # The correlation with the input's future that counts.
_SLIGHT = 0.2  # Of the input's effect, and of its first taps.
_LEADS, _SMEARED = 10, 3
_AS_WELL = 0.8  # Of an effect, which is two thirds of its power.


class Findings(NamedTuple):
    """But for the last two, all are 0 for a filter of the right kind."""

    truncated: float = 0.0
    """How many taps it seems to need, if the response goes on past the last."""
    feedback: float = 0.0
    """1 if the residual correlates with the input's future."""
    unsettled: float = 0.0
    """1 if the output follows the input's integral."""
    distortion: float = 0.0
    """What a nonlinear function of the input explains, as a share of the input's effect."""
    curable: float = 0.0
    """The same, if bends before the filter do that about as well as any after it."""
    change: float = 0.0
    """By which share of itself the gain is higher in the later rows than before."""
    strayed: float = 0.0
    """The same, where that is only because the input has gone to other levels."""
    even: float = 0.0
    """1 if the output follows the input's size, though hardly its sign."""
    hidden: float = np.inf
    """The largest gain that a late or slow effect could have without showing."""
    horizon: float = 0.0
    """The longest dead time, in samples, that this holds for."""


def check_residual(
    signal: Floats, response: Floats, residual: Floats, weights: Floats, past_spread: float
) -> Findings:
    """Return the findings for one input. The arguments are as in ``gain_change``."""
    if np.count_nonzero(weights) < FEWEST or np.ptp(signal) == 0:
        return Findings()
    rows = as_index(weights > 0)
    effect = convolved(signal, response[:, None])[:, 0]
    noise, size = residual[rows].std(), effect[rows].std()
    if noise <= 1e-6 * size:  # The residual is rounding error.
        return Findings()
    # Each piece is checked by itself, so that sound data cannot drown what another part shows.
    pieces, reach = _pieces(effect, residual, weights), REACH + len(response)
    # More pieces are more tries, and chance is to get no more from all than from one.
    significant = np.sqrt(SIGNIFICANT**2 + 2 * np.log(max(len(pieces), 1)))
    found = [Findings()]
    for piece in pieces:
        seen = slice(max(piece.start - reach, 0), piece.stop)
        own = np.append(np.zeros(piece.start - seen.start), weights[piece])
        view = View(signal[seen], residual[seen], own, reach)
        found.append(_check_piece(view, response, significant))
    worst = Findings(*np.max(found, axis=0))
    if noise > MATERIAL * size:
        worst = _with_late_effects(worst, signal, residual, weights > 0, response)
    if noise > size:
        sizes = np.abs(signal - np.median(signal[rows]))
        worst = worst._replace(even=float(scan(sizes, residual, weights > 0).gain != 0))
    change = gain_change(signal, response, effect, residual, weights, past_spread)
    return worst._replace(**{"strayed" if change.by_level else "change": change.share})


def _with_late_effects(
    found: Findings, signal: Floats, residual: Floats, used: Flags, response: Floats
) -> Findings:
    late = scan(signal, residual, used, len(response))
    missed = abs(late.gain) > MATERIAL * np.abs(response.cumsum()).max()
    truncated = found.truncated if found.unsettled else max(found.truncated, late.lasts * missed)
    return found._replace(truncated=truncated, hidden=late.hidden, horizon=late.horizon)


def _pieces(effect: Floats, residual: Floats, weights: Floats) -> list[slice]:
    """Cut the rows into views. Those in which the input is lost in the noise are left out."""
    rows = np.flatnonzero(weights)
    edges = np.linspace(rows[0], rows[-1] + 1, (rows[-1] - rows[0]) // LONGEST + 2).astype(int)
    pieces = [e for e in map(slice, edges, edges[1:]) if np.count_nonzero(weights[e]) >= FEWEST]
    if len(pieces) < 2:
        return pieces
    powers, noises = ([own[e][weights[e] > 0].var() for e in pieces] for own in (effect, residual))
    least = min(min(noises), max(powers) / 2)
    return [each for each, power in zip(pieces, powers, strict=True) if power >= least]


def _check_piece(view: View, response: Floats, significant: float) -> Findings:
    beyond, feedback = _correlations(view, response, significant)
    truncated, unsettled = 0.0, False
    # What is slow and missing leaves a slow residual.
    if correlation_time(view.residual) > 1.3:
        truncated, unsettled = _slow_tail(view, response)
    return Findings(max(truncated, beyond), feedback, unsettled, *_distortion(view, response))


def _offer(view: View, own: Floats, extra: Floats) -> tuple[Floats, Floats, bool]:
    """Fit the residual by more columns. Return all weights, what is left, and if it is clear."""
    pole = max(lag_one(view.residual), 0.0)
    columns, target = (
        view.whitened(np.vstack([own, extra]), pole),
        view.whitened(view.residual, pole),
    )
    before = regress(columns[: len(own)], target)[1]
    weights, left = regress(columns, target)
    return weights, left, clearly_explained(before - left, left, len(extra))


def _own_directions(response: Floats) -> Floats:
    """Return a few responses, (k, taps), that stand for what the filter can do already."""
    early = boxes(min(len(response), 256))
    return np.vstack([response, np.pad(early, ((0, 0), (0, len(response) - early.shape[1])))])


def _slow_tail(view: View, response: Floats) -> tuple[float, bool]:
    """Return the taps that a slow tail needs, and whether an integral explains even more."""
    taps, spans = len(response), np.array([4.0, 16.0, 64.0, 256.0])
    directions = np.pad(_own_directions(response), ((0, 0), (0, REACH)))
    own = view.through(directions)
    # About the input's mean, an integral is a ramp besides.
    ramps = np.array(
        [np.cumsum(view.signal - view.signal[view.rows].mean()), range(len(view.signal))]
    )
    _, left_by_integral, integrates = _offer(view, own, view.centred(ramps[:, view.rows]))
    tails = np.pad(np.exp(-np.arange(REACH) / spans[:, None]), ((0, 0), (taps, 0)))
    tails = tails[spans <= max(len(view) / 8, 4)]
    weights, left, goes_on = _offer(view, own, view.through(tails))
    if integrates and left_by_integral @ left_by_integral < left @ left:
        drift = view.residual - regress(view.centred(ramps[:, view.rows]), view.residual)[1]
        if np.linalg.norm(drift) > MATERIAL * np.linalg.norm(own[0]):
            return 0.0, True
    step = np.cumsum(directions[0] + weights @ np.vstack([directions, tails]))
    unfinished = ratio(np.abs(step - step[-1]), np.abs(step).max())
    if not goes_on or unfinished[taps - 1 :].max() < MATERIAL:
        return 0.0, False
    return float(np.flatnonzero(unfinished > 0.02)[-1] + 1), False


def _distortion(view: View, response: Floats) -> tuple[float, float]:
    """Offer bends in the input, as a dead band or a limit makes, and in its effect."""
    linear = view.filtered(response)
    effect = view.centred(linear[view.rows])
    if view.residual.std() <= MATERIAL * effect.std():
        return 0.0, 0.0
    own = view.through(_own_directions(response))
    before = view.through(response, _bends(view.signal, view.signal[view.rows]))
    after = view.centred(_bends(linear[view.rows], linear[view.rows]))
    found, alone = [], regress(own, view.residual)[1]
    for extra in (before, after):
        left = regress(np.vstack([own, extra]), view.residual)[1]
        share = float(ratio(np.linalg.norm(alone - left), np.linalg.norm(effect)))
        found.append(
            share * (share > MATERIAL and clearly_explained(alone - left, left, len(extra)))
        )
    return max(found), found[0] * (found[0] > _AS_WELL * found[1])


def _bends(values: Floats, seen: Floats) -> Floats:
    knees = np.quantile(seen, KNEES)
    return np.maximum(values - knees[:, None], 0.0)


def _correlations(view: View, response: Floats, significant: float) -> tuple[float, bool]:
    """Return the taps that lags past the last call for, and whether the residual leads."""
    taps, news, residual = len(response), _innovations(view.signal), view.scattered(view.residual)
    scores, slopes = _correlate(residual, news, -_LEADS, _LEADS)
    strong = slopes * np.linalg.norm(news) > _LEADING * np.linalg.norm(residual)
    # The next samples show, less and less, how late in this one the input stepped. Jitter in the
    # stamps moves a little of the first taps there too. Beside a small residual, that is all it is.
    if view.residual.std() < _SLIGHT * view.through(response).std():
        smeared = (np.arange(_LEADS) < _SMEARED) | (slopes < slopes[0])
        strong &= ~smeared | (slopes > _SLIGHT * np.abs(response[:2]).max())
    leads = bool(np.any((scores > significant) & strong))
    scores, slopes = _correlate(residual, news, taps, 64)
    found = np.flatnonzero((scores > significant) & (slopes > _FAINT * np.abs(response).max()))
    # The lags come latest first.
    return float(taps + 64 - found[0]) if len(found) else 0.0, leads


def _innovations(signal: Floats) -> Floats:
    """Return what the signal's own past does not predict, so that lags can be tested apart."""
    block = lagged(signal - signal.mean(), MOST_OVERLAP + 1).copy()
    news = regress(block[1:], block[0])[1]
    return np.concatenate([np.zeros(MOST_OVERLAP), news])


def _correlate(residual: Floats, news: Floats, first: int, lags: int) -> tuple[Floats, Floats]:
    """Return |z-score| and |slope| of residual(t) on news(t − lag), for lags from ``first``."""
    last = first + lags - 1
    padded = np.pad(news, (max(last, 0), max(-first, 0)))[max(-last, 0) :]
    padded = padded[: len(residual) + lags - 1]
    products = np.abs(np.correlate(padded, residual, "valid"))
    spread = np.sqrt(np.correlate(padded**2, residual**2, "valid"))
    return ratio(products, spread), ratio(products, news @ news)

"""Residual analysis: whether an input's filter is of the right kind.

The residual and an input's own contribution add up to what y would be if the other inputs were
still. So with the residual in hand, an input's questions about its own response are local.

Every first-order lag of a few time constants is tried behind every dead time, all at once, as a
cross-correlation. Its standard error comes from the two signals' spectra, so coloured noise counts.

Each check offers the residual something that the filter cannot do. It fires when that is both
clear, given the residual's colour, and large enough to matter to the gain.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate, combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arrays import (
    Flags,
    Floats,
    Integers,
    as_index,
    convolved,
    fast_size,
    lag_one,
    ratio,
    regress,
    through_spectrum,
    usual_step,
)
from ..estimation.regression import lagged
from .regressors import Weighting, whitener_for
from .responses import REACH, boxes, correlation_time, from_rest, lags_of
from .settings import CHANGED, FEWEST, LONGEST, MATERIAL, MOST_OVERLAP, SIGNIFICANT

KNEES = (0.08, 0.25, 0.4, 0.6, 0.75, 0.92)
"""The quantiles of an input at which bends are tried."""
_LATEST, _SLOWEST = 4, 16  # The record is this many of the longest dead time, and time constant.
_TIME_CONSTANTS = 5
_FREEDOM = 9  # The best of some thousand tries fits by chance as so many columns would.
_REMAINING = 0.3  # Of what a change explains: what bends must leave for it to be one.
_BLOCKS = 32
_FAINT = 0.02  # Of the largest coefficient.
_LEADING = 0.15  # The correlation with the input's future that counts.
_SLIGHT = 0.2  # Of the input's effect, and of its first taps.
_LEADS, _SMEARED, _BEYOND = 10, 3, 64  # Lags.
_SLOW = 1.3  # The correlation time from which a residual counts as slow.
_PLAYS = np.array([0.08, 0.15, 0.25, 0.4])  # Of the input's range.
_SPANS = np.array([4.0, 16.0, 64.0, 256.0])  # Time constants of tails.
_AS_WELL = 0.8  # Of an effect, which is two thirds of its power.


class View:
    """The rows of one input, weighted and centred.

    Args:
        signal: The input, as in its buffer.
        rows: Where each row's own sample lies in that.
        residual: Of those rows.
        weights: Likewise; all above 0.
        reach: The longest response that will be tried.
    """

    def __init__(
        self, signal: Floats, rows: Integers, residual: Floats, weights: Floats, reach: int
    ) -> None:
        first = rows[0] - (reach - 1)
        self.signal = np.pad(signal[max(first, 0) : rows[-1] + 1], (max(-first, 0), 0), "edge")
        self.rows = rows - first
        """Where each row lies in ``signal``."""
        self._roots, self._shares = np.sqrt(weights), weights / weights.sum()
        self._size = fast_size(len(self.signal))
        self.residual = self.centred(residual)

    def __len__(self) -> int:
        return len(self.rows)

    def centred(self, values: Floats) -> Floats:
        """Return values for the rows, (..., rows), about their mean and weighted."""
        result = values - (values @ self._shares)[..., None]
        result *= self._roots
        return result

    def filtered(self, responses: Floats, signals: Floats | None = None) -> Floats:
        """Return the input, or other signals, through responses (..., taps), at every sample."""
        spectra = np.fft.rfft(self.signal if signals is None else signals, self._size)
        return through_spectrum(responses, spectra, self._size)

    def through(self, responses: Floats, signals: Floats | None = None) -> Floats:
        """Return the same for the rows, centred; (..., rows)."""
        return self.centred(self._on_rows(self.filtered(responses, signals)))

    def _on_rows(self, values: Floats) -> Floats:
        first, last = self.rows[0], self.rows[-1]
        unbroken = last - first == len(self) - 1
        return values[..., first : last + 1] if unbroken else values[..., self.rows]

    def delayed(self, responses: Floats, latest: int) -> Callable[[Floats], Floats]:
        """Return what gives the squares of a target that each response explains at each delay."""
        filtered = self.filtered(responses, self.signal - self.signal[self.rows].mean())
        spectra, weights = np.fft.rfft(filtered).conj(), self._roots**2

        def products(values: Floats, spectra: Floats) -> Floats:
            spectrum = np.fft.rfft(self.scattered(values), self._size)
            return np.fft.irfft(spectrum * spectra, self._size)[:, : latest + 1]

        energies = products(weights, np.fft.rfft(filtered**2).conj())
        rounding = 1e-9 * energies.max(axis=1, keepdims=True)
        energies += rounding - products(weights, spectra) ** 2 / weights.sum()

        def explained(target: Floats) -> Floats:
            weighted = target * self._roots
            return ratio(products(weighted - self._shares * weighted.sum(), spectra) ** 2, energies)

        return explained

    def whitened(self, values: Floats, pole: float) -> Floats:
        """Return values for the rows less ``pole`` times those of the row before."""
        result = -pole * values[..., :-1]
        result += values[..., 1:]
        result[..., np.diff(self.rows) > usual_step(self.rows)] = 0.0
        return result

    def scattered(self, values: Floats) -> Floats:
        """Return values for the rows at their places in ``signal``, and 0 elsewhere."""
        result = np.zeros(len(self.signal))
        result[self.rows] = values
        return result


def clearly_explained(fitted: Floats, left: Floats, freedom: int) -> bool:
    """Return whether a fit of the residual with this many columns is more than chance."""
    size = 1 << (2 * len(left) - 1).bit_length()
    overlap = np.abs(np.fft.rfft(fitted, size) * np.fft.rfft(left, size)) ** 2
    # Coloured noise fakes a fit where the two spectra overlap; noise in bursts, where it strikes.
    coloured = 2 * overlap.sum() / size / len(left)
    bursts = np.sum((fitted * left) ** 2)
    return bool((fitted @ fitted) ** 2 > (2 * freedom + SIGNIFICANT**2) * max(coloured, bursts))


class LateEffects(NamedTuple):
    """What the residual shows of effects that begin within ``horizon`` samples."""

    horizon: int
    hidden: float
    """The largest gain that such an effect could have, at 95%."""
    gain: float = 0.0
    """That of the clearest one, if any is clear."""
    lasts: int = 0
    """The lag by which that one has died away."""


def scan(signal: Floats, residual: Floats, used: Flags, taps: int = 0) -> LateEffects:
    """Return what the residual in the ``used`` samples owes to a signal that is aligned with it.

    An effect that lies mostly within the ``taps`` is a misfit of the filter, and does not count.
    """
    first, count = int(used.argmax()), int(np.count_nonzero(used))
    horizon = min(count // _LATEST, 2 * REACH)
    signal, left = (each[first:] - each[used].mean() for each in (signal, residual))
    left *= used[first:]
    size, lags = fast_size(len(signal) + 4 * horizon), np.arange(-2 * horizon, 2 * horizon + 1)
    # From here on only these few lags matter, however long the record is.
    own, cross, chance = _correlations_at(signal, left, size, lags)
    best, hidden = (0.0, 0.0, 0, 1.0), 0.0
    for constant in np.geomspace(0.5, max(min(count / _SLOWEST, REACH), 1), _TIME_CONSTANTS):
        response = _lag(constant, horizon)
        overlap, middle = np.correlate(response, response, "full"), slice(horizon, 3 * horizon + 1)
        energy = overlap @ own[middle] * count / len(signal)
        if not energy > 0:
            return LateEffects(horizon, np.inf)
        stderr = np.sqrt(abs(overlap @ chance[middle]) / len(signal)) / energy
        gains = np.correlate(cross[2 * horizon :], response, "valid") / energy
        delay = int(np.abs(gains).argmax())
        hidden = max(hidden, abs(gains[delay]) + 2 * stderr)
        best = max(best, (abs(gains[delay]) * np.sqrt(energy), gains[delay], delay, constant))
    _, gain, delay, constant = best
    if delay + constant < taps:
        return LateEffects(horizon, hidden)
    # The effect that explains most is no part of the noise that it is tested against.
    effect = gain * convolved(signal, np.pad(_lag(constant, horizon), (delay, 0))[:, None])[:, 0]
    effect *= used[first:]
    if not clearly_explained(effect, left - effect, _FREEDOM):
        return LateEffects(horizon, hidden)
    return LateEffects(horizon, hidden, gain, delay + round(4 * constant))


def _correlations_at(signal: Floats, noise: Floats, size: int, lags: Integers) -> Iterator[Floats]:
    """Yield a signal's correlation with itself, that with some noise, and the latter's own."""
    spectrum = np.fft.rfft(signal, size).conj()
    yield np.fft.irfft(np.abs(spectrum) ** 2, size)[lags]
    spectrum *= np.fft.rfft(noise, size)
    yield np.fft.irfft(spectrum, size)[lags]
    yield np.fft.irfft(np.abs(spectrum) ** 2, size)[lags]


def _lag(constant: float, horizon: int) -> Floats:
    response = np.exp(-np.arange(horizon + 1) / constant)
    return response / response.sum()


class GainChange(NamedTuple):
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
) -> GainChange:
    """Look for a change within the window, or between it and the past.

    The signal, its effect through the response, the residual and the weights are aligned.
    ``past_spread`` is the standard deviation that the effect has had before the window, or 0.
    """
    used = as_index(weights > 0)
    effect = effect[used]
    share, first = _likeliest_change(signal[used], effect, residual[used], weights[used])
    if not share:
        return GainChange()
    if first:
        rows = np.flatnonzero(weights)
        return GainChange(share, is_bend(signal, response, residual, rows[:first], rows[first:]))
    return GainChange(share, not past_spread / 2 < effect.std() < 2 * past_spread)


def is_bend(
    signal: Floats, response: Floats, residual: Floats, earlier: Integers, later: Integers
) -> bool:
    """Return whether bends in the input account for another gain in the ``later`` samples."""
    parts = [each[:: len(each) // LONGEST + 1] for each in (earlier, later)]
    rows, is_later = np.concatenate(parts), np.repeat([0.0, 1.0], [len(part) for part in parts])
    # Quantiles alone would put none among large movements that are rare.
    evenly = signal[rows].min() + np.ptp(signal[rows]) * np.array(KNEES)
    knees = np.concatenate([evenly, *(np.quantile(signal[part], KNEES) for part in parts)])
    effect, *bends = (
        from_rest(each, response[:, None])[rows, 0]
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
    moved, moments = (
        np.logical_or.reduceat(np.diff(signal, prepend=signal[0]) != 0, starts),
        starts[2:-1],
    )
    scores[:-1] *= (moved.cumsum() > 0)[1:-2] & (moved[::-1].cumsum() > 0)[::-1][2:-1]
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
    hysteresis: float = 0.0
    """The same for backlash, stiction or a rate limit, beyond what any bend explains."""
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
    signal: Floats,
    unbent: Floats,
    response: Floats,
    residual: Floats,
    weights: Floats,
    past_spread: float,
    whitener: Floats | None,
) -> Findings:
    """Return the findings for one input, which is ``unbent`` before any curve.

    Inside a loop the input answers the residual, and only what the noise's ``whitener`` leaves of
    that is independent of the input's past. The other arguments are as in ``gain_change``.
    """
    used = weights > 0
    if np.count_nonzero(used) < FEWEST or np.ptp(signal) == 0:
        return Findings()
    rows = as_index(used)
    effect = convolved(signal, response[:, None])[:, 0]
    noise, size = residual[rows].std(), effect[rows].std()
    if noise <= 1e-6 * size:  # The residual is rounding error.
        return Findings()
    # Each piece is checked by itself, so that sound data cannot drown what another part shows.
    pieces, reach = _pieces(effect, residual, used), REACH + len(response)
    # More pieces are more tries, and chance is to get no more from all than from one.
    significant = np.sqrt(SIGNIFICANT**2 + 2 * np.log(max(len(pieces), 1)))
    found = [Findings()]
    for own in pieces:
        view = View(signal, own, residual[own], weights[own], reach)
        piece = _check_piece(view, response, effect[own], significant)
        if view.residual.std() > MATERIAL * view.centred(effect[own]).std():
            command = View(unbent, own, residual[own], weights[own], reach).signal
            in_a_loop = whitener is not None
            bend, curable, lag = _distortion(view, command, response, effect[own], in_a_loop)
            piece = piece._replace(distortion=bend, curable=curable, hysteresis=lag)
        found.append(piece)
    worst = Findings(*np.max(found, axis=0))
    if noise > MATERIAL * size:
        worst = _with_late_effects(worst, signal, residual, used, response)
    if noise > size:
        sizes = np.abs(signal - np.median(signal[rows]))
        worst = worst._replace(even=float(scan(sizes, residual, used).gain != 0))
    if whitener is not None:
        white = Weighting(used.astype(float), whitener).whitened
        effect, residual = white(effect - response[0] * signal), white(residual)
    change = gain_change(signal, response, effect, residual, weights, past_spread)
    if change.by_level and whitener is not None:  # A setpoint that rests looks the same.
        return worst
    return worst._replace(**{"strayed" if change.by_level else "change": change.share})


def _with_late_effects(
    found: Findings, signal: Floats, residual: Floats, used: Flags, response: Floats
) -> Findings:
    late = scan(signal, residual, used, len(response))
    missed = abs(late.gain) > MATERIAL * np.abs(response.cumsum()).max()
    truncated = found.truncated if found.unsettled else max(found.truncated, late.lasts * missed)
    return found._replace(truncated=truncated, hidden=late.hidden, horizon=late.horizon)


def _pieces(effect: Floats, residual: Floats, used: Flags) -> list[Integers]:
    """Cut the rows into views. Those in which the input is lost in the noise are left out."""
    first, end = int(used.argmax()), len(used) - int(used[::-1].argmax())
    edges = np.linspace(first, end, (end - 1 - first) // LONGEST + 2).astype(int)
    pieces = [start + np.flatnonzero(used[start:stop]) for start, stop in pairwise(edges)]
    pieces = [rows for rows in pieces if len(rows) >= FEWEST]
    if len(pieces) < 2:
        return pieces
    powers, noises = ([signal[rows].var() for rows in pieces] for signal in (effect, residual))
    least = min(min(noises), max(powers) / 2)
    return [rows for rows, power in zip(pieces, powers, strict=True) if power >= least]


def _check_piece(view: View, response: Floats, effect: Floats, significant: float) -> Findings:
    misfit = float(ratio(view.residual.std(), view.centred(effect).std() + 1e-300))
    beyond, feedback = _correlations(view, response, significant, misfit < _SLIGHT)
    truncated, unsettled = 0.0, False
    # What is slow and missing leaves a slow residual.
    if correlation_time(view.residual) > _SLOW:
        truncated, unsettled = _slow_tail(view, response)
    return Findings(max(truncated, beyond), feedback, unsettled)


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
    taps = len(response)
    directions = np.pad(_own_directions(response), ((0, 0), (0, REACH)))
    own = view.through(directions)
    # About the input's mean, an integral is a ramp besides.
    ramps = np.array(
        [np.cumsum(view.signal - view.signal[view.rows].mean()), range(len(view.signal))]
    )
    _, left_by_integral, integrates = _offer(view, own, view.centred(ramps[:, view.rows]))
    tails = np.pad(np.exp(-np.arange(REACH) / _SPANS[:, None]), ((0, 0), (taps, 0)))
    tails = tails[max(len(view) / 8, 4) >= _SPANS]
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


def _distortion(
    view: View, command: Floats, response: Floats, effect: Floats, in_a_loop: bool
) -> tuple[float, float, float]:
    """Offer bends in the input, as a dead band or a limit makes; in its effect; and hysteresis.

    The ``command`` is the view's signal before any curve, which may have hidden a part of it.
    """

    def through(responses: Floats, signals: Floats | None = None) -> Floats:
        """Inside a loop, the residual acts on the input at lag 0."""
        return view.through(responses * (np.arange(responses.shape[-1]) >= in_a_loop), signals)

    def share(own: Floats, extra: Floats, whitened: bool) -> float:
        """Whitened, the residual owes nothing to the input's past, even inside a loop."""
        found = _share(view.residual, own, extra, size)
        if not (found and whitened):
            return found
        white = Weighting(np.ones(len(view)), whitener_for(view.residual, direct=True)).whitened
        return found * bool(_share(white(view.residual), white(own), white(extra), 1e-9 * size))

    own, size = through(_own_directions(response)), np.linalg.norm(view.centred(effect))
    bends = through(response, _bends(command, command[view.rows]))
    before = share(own, bends, in_a_loop)
    after, hysteresis = share(own, view.centred(_bends(effect, effect)), in_a_loop), 0.0
    # It is slow to work out, and would leave a slow residual. All else gets the first say.
    if correlation_time(view.residual) > _SLOW and np.linalg.norm(view.residual) < 2 * size:
        own = np.vstack([own, bends, through(lags_of(_SPANS), command)])
        # The filter has taken some of it for a lag, which its derivative gives back.
        responses = np.array([response, np.diff(response, prepend=0)])[:, None]
        kinds = (through(responses, e).reshape(-1, len(view)) for e in _hysteretic(command))
        hysteresis = max(share(own, extra, True) for extra in kinds)
    return max(before, after), before * (before > _AS_WELL * after), hysteresis


def _share(residual: Floats, own: Floats, extra: Floats, size: Any) -> float:
    """Return what more columns explain, over an effect's ``size``, if that is clear and matters."""
    alone, left = (regress(e, residual)[1] for e in (own, np.vstack([own, extra])))
    share = float(ratio(np.linalg.norm(alone - left), size))
    return share * (share > MATERIAL and clearly_explained(alone - left, left, len(extra)))


def _hysteretic(signal: Floats) -> Floats:
    """Return a signal under backlash, stiction and rate limits, each of some sizes; (3, k, N)."""
    values, span = signal.tolist(), float(np.ptp(signal))

    def backlash(play: float, held: float, new: float) -> float:
        return new - play if held < new - play else new + play if held > new + play else held

    def stiction(least: float, held: float, new: float) -> float:
        return new if abs(new - held) > least else held

    def rate_limit(most: float, held: float, new: float) -> float:
        return backlash(most, new, held)

    kinds = {backlash: _PLAYS / 2, stiction: _PLAYS, rate_limit: _PLAYS**2 / 2}
    return np.array(
        [
            [list(accumulate(values, partial(step, size))) for size in (span * sizes).tolist()]
            for step, sizes in kinds.items()
        ]
    )


def _bends(values: Floats, seen: Floats) -> Floats:
    knees = np.quantile(seen, KNEES)
    return np.maximum(values - knees[:, None], 0.0)


def _correlations(
    view: View, response: Floats, significant: float, fits_closely: bool
) -> tuple[float, bool]:
    """Return the taps that lags past the last call for, and whether the residual leads."""
    taps, news, residual = len(response), _innovations(view.signal), view.scattered(view.residual)
    padded, power = np.pad(news, (taps + _BEYOND, _LEADS)), news @ news

    def slopes(first: int, count: int, least: float) -> tuple[Floats, Flags]:
        """Return |slope| of residual(t) on news(t − lag), latest first, and which are clear."""
        shifted = padded[taps + _BEYOND - first - count + 1 :][: len(news) + count - 1]
        products = np.abs(np.correlate(shifted, residual, "valid"))
        clear = products > least * power
        if clear.any():
            variances = np.correlate(shifted**2, residual**2, "valid")
            clear &= products**2 > significant**2 * variances
        return ratio(products, power), clear

    ahead, leads = slopes(-_LEADS, _LEADS, _LEADING * math.sqrt(ratio(residual @ residual, power)))
    # The next samples show, less and less, how late in this one the input stepped. Jitter in the
    # stamps moves a little of the first taps there too. Beside a small residual, that is all it is.
    if fits_closely:
        smeared = (np.arange(_LEADS) < _SMEARED) | (ahead < ahead[0])
        leads &= ~smeared | (ahead > _SLIGHT * np.abs(response[:2]).max())
    late = slopes(taps, _BEYOND, _FAINT * np.abs(response).max())[1]
    return float(taps + _BEYOND - late.argmax()) if late.any() else 0.0, bool(leads.any())


def _innovations(signal: Floats) -> Floats:
    """Return what the signal's own past does not predict, so that lags can be tested apart."""
    block = lagged(signal - signal.mean(), MOST_OVERLAP + 1).copy()
    return np.append(np.zeros(MOST_OVERLAP), regress(block[1:], block[0])[1])

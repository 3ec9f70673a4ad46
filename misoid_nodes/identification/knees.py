"""From what each segment of an input's range does to the output, to a curve of few knees.

For N independent samples a curve's merit is, but for the factor N, an information criterion:

    −log(squared error) − _CLEAR · (numbers) / N.

The range is cut into cells. With the filter held, the squared error is quadratic in the cells'
slopes, so trying a curve takes no pass over the samples. No state, no messages.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, fast_size, ratio, through_spectrum
from .curve import Curve, ramps
from .regressors import Weighting
from .settings import LONGEST
from .snapshot import Snapshot
from .window import square_roots

AMPLE = 400
"""The most samples that count. A real residual is mostly misfit, which more do not average out."""

_CLEAR = 6.0  # What a number must explain, in units of the noise's variance. A knee has two.
_STEEP = 1.0  # The standard deviation of a slope about 1, before the data.
_FAINT = 0.03  # Of the input's effect: an error under which a further knee is hardly worth having.
CELLS = 64
MOST_KNEES = 6
"""A dead band and two limits take four. Six follow a square law to a percent."""

_APART = 2  # Cells from a knee to the next. Closer ones would make a jump.
_OUTER = 3  # Cells from a knee to the range's end. The outer slope goes on, and must be sound.
_COVERED = 0.1  # Of a segment's width: the spread of the samples from which it was seen as such.
_MOVES, _SPELL = 3, 8  # A slope needs so many moves of the input, each of up to so many samples.
_STEPS = 6  # Of Gauss and Newton.


@dataclass(frozen=True)
class Merit:
    """Weighs curves beside the one that is in use.

    Attributes:
        squares: The squared error that this one leaves.
        explained: The squares that it explains, as ``Cells`` counts them.
        prior_curve: That of the rows which have left the window. Those have made its numbers
            clear, so as many need only be worth having.
        moves: What ``moves_of`` gave for the input; None if earlier rows have vouched for it.
        samples: N.
    """

    squares: float
    explained: float
    prior_curve: Curve
    moves: Floats | None
    samples: float = AMPLE

    @property
    def faint(self) -> float:
        """The squared error that counts as none."""
        return _FAINT**2 * self.explained + 1e-300

    def __call__(self, curve: Curve, explained: float) -> float:
        """Return the merit of a curve that explains so much."""
        if curve.bends and self.moves is not None and _rests_on_one_step(curve, self.moves):
            return -np.inf
        error = max(self.squares + self.explained - explained, 0.0) + self.faint
        kept = min(_numbers(curve), _numbers(self.prior_curve))
        cost = _CLEAR * (_numbers(curve) - kept) / self.samples
        if not kept:
            cost += np.sum((curve.slopes - 1) ** 2) * curve.bends / _STEEP**2 / self.samples
        cost += _CLEAR * kept / AMPLE * self.faint / (self.squares + self.faint)
        return float(-np.log(error) - cost)


def moves_of(signal: Floats) -> Floats | None:
    """Return the least and the most value of each spell in which an input moves; None if many."""
    padded = np.pad(signal, (0, (1 - len(signal)) % _SPELL), "edge")
    ends = np.array([padded[:-1], padded[1:]]).reshape(2, -1, _SPELL)
    moves = np.array([ends.min(axis=(0, 2)), ends.max(axis=(0, 2))])
    moves = moves[:, moves[1] > moves[0]]
    return moves if 0 < moves.shape[1] < AMPLE else None


def _rests_on_one_step(curve: Curve, moves: Floats) -> bool:
    """Return whether it has a notch that few moves have crossed. One step can go astray anyhow.

    Friction makes one at 0 plausible beforehand.
    """
    lows, highs = (ramps(ends, curve.knees)[1:-1] for ends in moves)
    counts = (highs - lows > np.ptp(moves) / CELLS).sum(axis=1)
    return bool(((counts < _MOVES) & (curve.knees[:-1] * curve.knees[1:] > 0)).any())


def _numbers(curve: Curve) -> int:
    """Count the knees and the slopes that are not 0. A straight line's is the filter's gain."""
    return len(curve.knees) + int(np.count_nonzero(curve.slopes)) if curve.bends else 0


@dataclass(frozen=True)
class Cells:
    """For slopes w, the squared error is a constant + wᵀ gram w − 2 wᵀ moments."""

    edges: Floats
    """(CELLS + 1,). The outer cells go on beyond theirs."""
    gram: Floats
    moments: Floats

    def shares(self, knees: Floats) -> Floats:
        """Return how much of each cell lies in each segment between some knees; (k + 1, CELLS)."""
        above = self.above(np.concatenate([[-np.inf], knees, [np.inf]]))
        return above[:-1] - above[1:]

    def above(self, levels: Floats) -> Floats:
        """Return how much of each cell lies above each level; (k, CELLS)."""
        return ((self.edges[1:] - levels[:, None]) / self._widths).clip(0.0, 1.0)

    @cached_property
    def _widths(self) -> Floats:
        return np.diff(self.edges)

    def solved(self, columns: Floats) -> tuple[Floats, float]:
        """Return the best weights of some sets of slopes, and the squares that they explain."""
        gram, moments = columns @ self.gram @ columns.T, columns @ self.moments
        weights = np.linalg.solve(gram + self.rounding * np.eye(len(gram)), moments)
        return weights, float(weights @ moments)

    @cached_property
    def rounding(self) -> float:
        """Information that is too little to count."""
        return 1e-9 * abs(float(self.gram.trace())) + 1e-300

    @cached_property
    def search(self) -> _Search:
        """For the best knees on the edges."""
        return _Search(self)

    def fitted(self, knees: Floats, flat: Flags) -> tuple[Curve, float]:
        """Return the best curve with these knees and flat segments, and what it explains.

        It never falls. Inputs that move alike could otherwise cancel each other's steep slopes.
        """
        slopes = np.zeros(len(flat))
        slopes[~flat], explained = self.solved(self.shares(knees)[~flat])
        if slopes.min() < 0:
            return self.fitted(knees, flat | (slopes == slopes.min()))
        return Curve(knees, slopes), explained


def edges_for(low: float, high: float, knees: Floats) -> Floats:
    """Return even edges, but for the nearest to each knee, so that its curve is held exactly.

    Under ``memory``, the range may have shrunk from knees that the fading past still calls for.
    """
    if ((knees < low) | (knees > high)).any():
        room = 2 * _OUTER / CELLS * np.ptp([low, high, *knees])
        low, high = min(low, knees[0] - room), max(high, knees[-1] + room)
    edges = np.linspace(low, high, CELLS + 1)
    nearest = np.abs(edges - knees[:, None]).argmin(axis=1)
    inside = (nearest > 0) & (nearest < CELLS)
    edges[nearest[inside]] = knees[inside]
    return edges


def best_curve(cells: Cells, merit: Merit, seen: Floats) -> tuple[Curve, float]:
    """Return the curve of most merit, and what it explains. ``seen`` is as in ``Curve``."""
    tried = []
    for count in range(MOST_KNEES + 1):
        knees = cells.edges[cells.search.best(count)]
        tried.append(cells.fitted(knees, np.zeros(len(knees) + 1, bool)))
        curve, _ = max(tried, key=lambda each: merit(*each))
        if len(knees) >= len(curve.knees) + 4:  # A dead band and its limits may only gain as one.
            break
    # A knee between two edges passes for two, until it may leave them.
    rivals = [each for each, _ in tried if 0 <= len(curve.knees) - len(each.knees) <= 2]
    best = max((_polished(cells, e.knees, e.slopes == 0) for e in rivals), key=lambda e: merit(*e))
    for segment in np.argsort(best[0].slopes)[:-1]:
        curve, segments = best[0], np.arange(len(best[0].slopes))
        beside = curve.slopes[np.abs(segments - segment) <= 1]
        if beside.all() and _may_be_flat(curve, segment, seen):
            flat = (curve.slopes == 0) | (segments == segment)
            best = max(best, _polished(cells, curve.knees, flat), key=lambda each: merit(*each))
    return best


class _Search:
    """A knee at an edge adds the same slope to all the cells from there on."""

    def __init__(self, cells: Cells) -> None:
        hinges = np.triu(np.ones((CELLS, CELLS)))
        self._gram = hinges @ cells.gram @ hinges.T + cells.rounding * np.eye(CELLS)
        self._moments, self._rounding = hinges @ cells.moments, cells.rounding
        self._close = np.abs(np.subtract.outer(np.arange(CELLS), np.arange(CELLS))) < _APART
        self._best: list[list[int]] = [[]]

    def best(self, count: int) -> list[int]:
        """Return the best places for so many knees."""
        while len(self._best) <= count:
            size = len(self._best)
            tried = [self.extended(self._best[-more], more) for more in (1, 2)[:size]]
            places = max(tried, key=self.explained)
            for first in range(size - 1 if size > 2 else 0):
                others = places[:first] + places[first + 2 :]
                places = max(places, self.extended(others, 2), key=self.explained)
            self._best.append(places)
        return self._best[count]

    def explained(self, places: list[int]) -> float:
        used = [0, *places]
        moments = self._moments[used]
        return float(moments @ np.linalg.solve(self._gram[used][:, used], moments))

    def extended(self, places: list[int], more: int) -> list[int]:
        """Return some places with the best one or two more."""
        used = [0, *places]
        shares = np.linalg.solve(self._gram[used][:, used], self._gram[used])
        gram = self._gram - self._gram[used].T @ shares
        moments = self._moments - self._moments[used] @ shares
        inner = np.abs(np.arange(CELLS) - CELLS / 2) <= CELLS / 2 - _OUTER
        free = inner & ~self._close[places].any(axis=0)
        own = np.maximum(gram.diagonal(), self._rounding)
        first = moments**2 / own
        if more == 1:
            return sorted([*places, int(np.where(free, first, -1.0).argmax())])
        along = gram / own[:, None]
        second = (moments - along * moments[:, None]) ** 2
        second /= np.maximum(own - along * gram, self._rounding)
        gains = np.where(np.outer(free, free) & ~self._close, first[:, None] + second, -1.0)
        return sorted([*places, *divmod(int(gains.argmax()), CELLS)])


def _polished(cells: Cells, knees: Floats, flat: Flags) -> tuple[Curve, float]:
    """Return the best curve near these knees, which may leave the edges, and what it explains."""
    curve, explained = cells.fitted(knees, flat)
    width, reach = np.ptp(cells.edges) / CELLS, 1.0
    low, high = cells.edges[0] + _OUTER * width, cells.edges[-1] - _OUTER * width
    for _ in range(_STEPS if len(knees) else 0):
        crossed = cells.above(curve.knees - width / 2) - cells.above(curve.knees + width / 2)
        moves = -np.diff(curve.slopes)[:, None] * crossed
        weights, _ = cells.solved(np.vstack([moves, cells.shares(curve.knees)[curve.slopes > 0]]))
        moved = np.clip(curve.knees + reach * width * weights[: len(knees)], low, high)
        if np.abs(moved - curve.knees).max() < 1e-3 * width:
            break
        if (np.diff(moved) > width).all() and (tried := cells.fitted(moved, flat))[1] > explained:
            curve, explained = tried
        else:
            reach /= 2
    return curve, explained


def _may_be_flat(curve: Curve, segment: int, seen: Floats) -> bool:
    """One level cannot show that a segment is flat, unless it is 0, where friction holds."""
    points, shares = seen
    low, high = np.concatenate([[-np.inf], curve.knees, [np.inf]])[segment : segment + 2]
    near = np.ptp(points) / CELLS
    if low < 0 < high and points.min() - near < 0 < points.max() + near:
        return True
    inside = shares * ((low < points) & (points < high))
    inside = ratio(inside, inside.sum())
    spread = np.sqrt(inside @ (points - inside @ points) ** 2)
    return bool(spread > _COVERED * (min(high, points.max()) - max(low, points.min())))


def products(
    snapshot: Snapshot, response: Floats, edges: Floats, residual: Floats, weighting: Weighting
) -> tuple[Floats, Floats]:
    """Return XᵀWX and XᵀW residual, where X is what a slope of 1 in each cell does to the rows.

    Under references, X is only the part that those cause.
    """
    signals = [snapshot.still[0]] + [snapshot.given[0]] * (snapshot.instruments is not None)
    knees, total = edges[1:-1] - snapshot.shift[0], np.zeros(())
    transient = snapshot.transient(response)
    for start in range(0, len(weighting), LONGEST):  # In pieces, to bound the memory.
        rows = slice(max(start - weighting.overlap, 0), min(start + LONGEST, len(weighting)))
        newest = snapshot.newest[rows]
        first = newest[0] - len(response) + 1
        effects = [
            _filtered(signal, slice(first, newest[-1] + 1), knees, response) for signal in signals
        ]
        block = [np.ones(len(newest)), transient[rows], residual[rows]]
        block += [effect[:, newest - first] for effect in effects]
        whitened = weighting.whitened(np.vstack(block), rows.start)[:, start - rows.start :]
        total = total + whitened @ whitened.T
    # The offset and the initial condition are free, or a curve would bend to make up for them.
    for _ in range(2):
        total = total[1:, 1:] - ratio(np.outer(total[0, 1:], total[0, 1:]), total[0, 0])
    own = slice(1, CELLS + 1)
    if snapshot.instruments is None:
        return total[own, own], total[own, 0]
    inverse_root = square_roots(total[None, own, own])[1][0]
    caused = total[CELLS + 1 :, own] @ inverse_root
    return caused @ caused.T, caused @ (total[0, own] @ inverse_root)


def _filtered(signal: Floats, piece: slice, knees: Floats, response: Floats) -> Floats:
    # About the signal's first value, a cell that it never crosses is exactly 0.
    along = ramps(signal[piece], knees) - ramps(signal[:1], knees)
    size = fast_size(along.shape[1])
    return through_spectrum(along, np.fft.rfft(response, size), size)

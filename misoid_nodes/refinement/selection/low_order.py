"""First- and second-order responses with dead time, fitted by one input for itself.

Priors shrink a slow tail and blur a sharp onset. Where a few parameters explain the data as well,
they do neither, so they compete with the priors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats, lag_one, ratio
from ...models.responses import REACH, correlation_time, impulse_response, shifted, stabilised
from ..data.view import View, regress
from .dead_time import LONGEST_DELAY

_PER_PARAMETER = 6.0  # What a parameter must save, in units of the noise's variance ...
_ALLOWANCE = 35.0  # ... and what the general response is taken to have spent.
_SLACK = 4  # Samples by which the general response may have misplaced its onset.
_TIME_CONSTANTS = 10  # A record needs this many to tell a faint tail from drift.
_ONE = np.ones(1)


class LowOrder(NamedTuple):
    """A fitted response."""

    response: Floats
    directions: Floats
    """How it changes with each of its parameters, (k, REACH)."""
    onset: int


class _Trial(NamedTuple):
    denominator: Floats
    lags: range
    numerator: Floats
    columns: Floats
    left: Floats

    @property
    def cost(self) -> float:
        return float(self.left @ self.left)


class _Search:
    """Gauss-Newton on the denominator, with the numerator solved for at each step."""

    def __init__(self, view: View, response: Floats, transient: Floats) -> None:
        self._view = view
        self._pole = float(np.clip(lag_one(view.residual), 0.0, 0.95))
        self._target = self._white(view.residual + view.through(response))
        self._transient = self._white(transient)[None]
        general = self._white(view.residual)
        self._general = float(general @ general)
        floor = 1e-14 * np.mean(self._target**2) + 1e-300
        self.variance = max(np.mean(general**2) * correlation_time(general), floor)
        self._radius = 1 - 4 / min(len(view), 4 * REACH)

    def _white(self, values: Floats) -> Floats:
        return self._view.whitened(values, self._pole)

    def _lags_of(self, response: Floats, lags: range) -> Floats:
        # The latest lag is in the response, so that the others reach no further back than it.
        filtered = self._view.filtered(shifted(response, lags[0])[: REACH - len(lags)])
        return self._white(self._view.lags(filtered, range(len(lags))))

    def trial(self, denominator: Floats, lags: range) -> _Trial:
        denominator = stabilised(denominator, self._radius)
        own = self._lags_of(impulse_response(_ONE, denominator), lags)
        columns = np.vstack([own, self._transient])
        weights, left = regress(columns, self._target)
        return _Trial(denominator, lags, np.append(np.zeros(lags[0]), weights[:-1]), columns, left)

    def _tangents(self, trial: _Trial) -> Floats:
        return self._lags_of(_slope(trial), range(1, len(trial.denominator)))

    def improved(self, trial: _Trial, most: int) -> _Trial:
        order, length = len(trial.denominator) - 1, 1.0
        for _ in range(most):
            step = regress(np.vstack([self._tangents(trial), trial.columns]), trial.left)[0][:order]
            new = self.trial(trial.denominator + length * np.append(0.0, step), trial.lags)
            if new.cost > trial.cost:
                length /= 3
            elif trial.cost - new.cost < 0.1 * self.variance:
                return new
            else:
                trial = new
        return trial

    def fewest_lags(self, wide: _Trial) -> range:
        """Return the one to three neighbouring lags of the numerator that are worth keeping."""
        columns = np.vstack([wide.columns, self._tangents(wide)])
        columns *= ratio(1.0, np.linalg.norm(columns, axis=1, keepdims=True))
        gram, moments = columns @ columns.T + 1e-13 * np.eye(len(columns)), columns @ self._target
        always, costs = range(len(wide.lags), len(columns)), {}
        for count in (1, 2, 3):
            for first in range(len(wide.lags) - count + 1):
                kept = [*range(first, first + count), *always]
                saved = moments[kept] @ np.linalg.solve(gram[np.ix_(kept, kept)], moments[kept])
                costs[wide.lags[first : first + count]] = (
                    count * _PER_PARAMETER - saved / self.variance
                )
        return min(costs, key=costs.__getitem__)

    def narrowed(self, wide: _Trial) -> _Trial:
        """Return the best trial on the lags that are worth keeping."""
        return self.improved(self.trial(wide.denominator, self.fewest_lags(wide)), 4)

    def excess(self, trial: _Trial) -> float:
        """Return how much worse than the general response a trial is, its parameters counted."""
        parameters = len(trial.lags) + len(trial.denominator) - 1
        return (trial.cost - self._general) / self.variance + _PER_PARAMETER * parameters


def _slope(trial: _Trial) -> Floats:
    """Return −B/A², whose k-th lag is the response's derivative by the denominator's aₖ."""
    return -impulse_response(trial.numerator, np.convolve(trial.denominator, trial.denominator))


def _first_denominator(response: Floats, order: int, lags: range) -> Floats:
    """Match a denominator to an impulse response, by the iteration of Steiglitz and McBride."""
    denominator = np.append([1.0, -0.9], np.zeros(order - 1))
    for _ in range(4):
        filtered, unit = (impulse_response(each, denominator) for each in (response, _ONE))
        past = [-shifted(filtered, lag + 1) for lag in range(order)]
        weights = regress(np.array(past + [shifted(unit, lag) for lag in lags]), filtered)[0]
        denominator = stabilised(np.append(1.0, weights[:order]), 0.999)
    return denominator


def _is_plain(trial: _Trial, rows: int) -> bool:
    """Return whether it lags or rings as plants do. Other such fits follow noise or drift."""
    poles = np.roots(trial.denominator)
    if np.iscomplexobj(poles):
        return True
    if poles.min() < -0.3:
        return False
    lead_lag = len(poles) == 1 and poles[0] < 1 - _TIME_CONSTANTS / rows
    if lead_lag or poles.max() < 0.5:
        return True
    # A zero that nearly cancels the slow pole leaves it little of the gain.
    numerator = trial.numerator[trial.lags[0] :]
    at_pole = np.polyval(numerator[::-1], 1 / poles.max())
    return bool(at_pole * numerator.sum() > 0.5 * numerator.sum() ** 2)


def low_order(view: View, response: Floats, transient: Floats) -> LowOrder | None:
    """Return a simple response, if it explains the rows as well as the general one.

    Args:
        view: The input, and the residual that ``response`` leaves.
        response: The general response, (REACH,).
        transient: For the rows, how the unknown time before the start dies away.
    """
    onset = int(np.argmax(np.abs(response) > 0.3 * np.abs(response).max()))
    if len(view) < 40 or onset > LONGEST_DELAY or not response.any():
        return None
    search, trials = _Search(view, response, transient), []
    around = range(max(onset - _SLACK, 0), onset + _SLACK + 1)
    for order in (1, 2):
        wide = search.improved(search.trial(_first_denominator(response, order, around), around), 5)
        if order == 1 and len(search.fewest_lags(wide)) > 1:
            # The further lags may only cancel a pole that a plain gain or delay has no need of.
            trials.append(search.narrowed(search.trial(np.array([1.0, 0.0]), around)))
        trials.append(search.narrowed(wide))
        # The general response has next to nothing on this one, so a further pole cannot pay.
        if _is_plain(trials[-1], len(view)) and search.excess(trials[-1]) < _ALLOWANCE / 2:
            break
    plain = [each for each in trials if _is_plain(each, len(view))]
    best = min(plain, key=search.excess, default=None)
    if best is None or search.excess(best) > _ALLOWANCE:
        return None
    unit, slope = impulse_response(_ONE, best.denominator), _slope(best)
    directions = [shifted(unit, lag) for lag in best.lags]
    directions += [shifted(slope, lag) for lag in range(1, len(best.denominator))]
    fitted = impulse_response(best.numerator, best.denominator)
    return LowOrder(fitted, np.array(directions), best.lags[0])

"""Learning the static nonlinearity of an input with ``curve: auto``.

Rows that have left the window were summed up as a filter behind the curve of that time, the *prior
curve*. So they have measured how much of that another curve holds, and how far it has moved the
knees and slopes, both where the input was then. Of any other bend they know nothing.

Two steps take turns. The fleet solves for all the filters and for small moves of all the curves
together, which sorts out inputs that move alike. Then each input finds the best curve for its
share of the output, with its filter held, which may add or drop knees.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, ratio
from .basis import Basis, Linearised
from .curve import STRAIGHT, Curve, extent_of, mean_slope, points_of, ramps, range_of
from .knees import AMPLE, Cells, Merit, best_curve, edges_for, moves_of, products
from .regressors import Weighting, whitener_for
from .responses import from_rest, lasting_gain, time_to
from .settings import BOOTSTRAP_SAMPLES, LONGEST
from .snapshot import Snapshot
from .solver import Fit
from .window import Prior, square_roots

_SETTLINGS = 4  # A shorter record, in lengths of the response, cannot tell a bend from a tail.
_NEAR = 0.01  # Of the squared error. A curve that differs less from the solution needs no other.
_DRIFT = 0.02  # Of the mean slope from 1, as the input goes to other levels.
_TURNS = 10  # In one refinement.
_ROOM = 30.0  # A move's unit over its plausible size, so that a filter's prior hardly bears on it.


class CurvePrior:
    """Measures functions of the input as the past of one input did."""

    def __init__(self, curve: Curve, prior: Prior) -> None:
        self.curve, self.prior = curve, prior
        self.points, shares = points_of(prior.histograms[0])
        """Where a function is to be given."""
        free = np.append(np.ones(len(curve.knees), bool), curve.slopes != 0)
        values = np.vstack([curve(self.points), curve.tangents(self.points)[free]])
        values -= values[:, :1]
        values -= (values @ shares)[:, None]
        sizes = np.sqrt(values**2 @ shares)
        own, others = np.split(ratio(values, sizes[:, None]), [1])
        others -= (others * shares) @ own.T @ own
        others = square_roots(((others * shares) @ others.T)[None], 1e-6)[1][0].T @ others
        self.measures = ratio(np.vstack([own, others]) * shares, sizes[0])
        """Times a function, its multiple of the prior curve; then the rest, in the same unit."""

    def products(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return XᵀWX and XᵀWy of the past, for functions (k, points) before these weights."""
        measured, pull = self.measures @ values.T, weights @ self.prior.information[0]
        gram = (pull @ weights) * measured.T @ measured
        return gram, (pull @ self.prior.mean[0, :, 0]) * measured[0]

    def behind(self, curve: Curve) -> Prior:
        """Return the past of the filter behind another curve."""
        return self.prior.mapped(self._held(curve) * np.eye(self.prior.mean.shape[1])[None])

    def _held(self, curve: Curve) -> float:
        return float(self.measures[0] @ curve(self.points)) if self.measures.any() else 1.0

    def in_basis(
        self, basis: Linearised, weights: Floats, noise: float, unit: float, seed: int
    ) -> Prior:
        """Return the past of the filter and of the curve's moves, about these weights.

        Each move also gets a prior of the size ``unit``. Against ``noise``, that is next to
        nothing, but it gives a knee that no sample places its error bar.
        """
        prior, size, count = self.prior, basis.size, len(basis.moves)
        moved = self.measures @ (basis.moves @ basis.curve.tangents(self.points)).T
        rest = len(moved) - 1
        mapping = np.zeros((size + rest + count, size + count))
        mapping[:size, :size] = self._held(basis.curve) * np.eye(size)
        mapping[:, size:] = np.vstack([np.outer(weights, moved[0]), moved[1:], np.eye(count)])

        def widened(block: Floats, prior: float) -> Floats:
            wider = np.diag(np.repeat([0.0, weights @ block[0] @ weights, prior], counts))
            wider[:size, :size] = block[0]
            return wider[None]

        counts = (size, rest, count)
        information = widened(prior.information, (noise / unit) ** 2)
        errors = ratio(noise, np.sqrt(np.abs(information[0].diagonal()[size:])))
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], (rest + count, BOOTSTRAP_SAMPLES))
        away = np.append(-self.measures[1:] @ basis.curve(self.points), np.zeros(count))
        return replace(
            prior,
            gram=widened(prior.gram, 0.0),
            information=information,
            mean=np.concatenate([prior.mean, away[None, :, None]], axis=1),
            bootstrap=np.concatenate([prior.bootstrap, (errors[:, None] * signs)[None]], axis=1),
        ).mapped(mapping[None])


class CurveChoice(NamedTuple):
    """The curve to go on with. That is the snapshot's, unless another is better."""

    curve: Curve
    solved: bool = True
    """Whether the solution holds for it, having moved the last curve all but there."""
    variance: float = 0.0
    """Of what it leaves, as ``Weighting.variance`` has it; 0 if that was not worked out."""


class CurveSearch:
    """A solution and its residual, as one input sees them."""

    def __init__(
        self, snapshot: Snapshot, fit: Fit, residual: Floats, prior_curve: CurvePrior
    ) -> None:
        self._snapshot, self._equations, self._curve_prior = snapshot, fit.equations, prior_curve
        self._residual, self._used = residual, fit.equations.used
        solution, size = fit.solution, prior_curve.prior.mean.shape[1]
        self._weights = solution[0, :size, 0]
        response = fit.equations.basis.responses(solution)[0, :, 0]
        self._response = response[: time_to(response, 0.9999) + 1]
        moves = solution * (np.arange(solution.shape[1]) >= size)[:, None]
        self._misfit = residual + fit.equations.effect(moves)
        """The residual of the curve as it stands, without the moves that were solved for."""
        whitener = whitener_for(residual[self._used][-LONGEST:], curved=not snapshot.direct)
        self._weighting = Weighting(fit.equations.weights, whitener)
        self._shares = self._weighting.shares

    def outcome(self) -> CurveChoice:
        """Search for the curve of most merit."""
        old = self._snapshot.curve
        histogram = self._snapshot.histograms(self._equations.prior.histograms, self._used)[0]
        known, seen = range_of(histogram), points_of(histogram)
        samples = np.count_nonzero(self._used) + self._curve_prior.prior.samples[0]
        if not extent_of(known) or _SETTLINGS * time_to(self._response, 0.9) > samples:
            return CurveChoice(old)
        cells, now = self._cells(edges_for(known[0][0], known[-1][1], old.knees))
        if not cells.gram.trace() > 0 < now:  # The filter is 0, or the rows never saw it act.
            return CurveChoice(old)
        signal = self._snapshot.faultless()[0, self._snapshot.newest] + self._snapshot.shift[0]
        moves = None if self._curve_prior.prior.samples[0] else moves_of(signal)
        merit = Merit(self._squares(self._misfit), now, self._curve_prior.curve, moves)
        new, explained = best_curve(cells, merit, seen)
        if not new.bends and not old.bends:
            return CurveChoice(old)
        # A bend that is missing makes the residual slow, so the noise is judged by what it leaves.
        left = self._left_by(new)
        variance = self._weighting.variance(left)
        if 0 < (independent := float(ratio(self._squares(left), variance))) < AMPLE:
            merit = replace(merit, samples=independent)
            new, explained = best_curve(cells, merit, seen)
        gained = (merit(new, explained) - merit(old, now)) * (merit.squares + merit.faint)
        least = max(variance, 1e-6 * merit.faint)
        if gained > least and new.slopes.any():
            foreseen = self._squares(self._residual)
            near = abs(merit.squares + now - explained - foreseen) < max(least, _NEAR * foreseen)
            return CurveChoice(new.normalised(seen), near and new.has_form_of(old), variance)
        values = old(seen[0])
        drifted = abs(mean_slope(values, seen) - 1) > _DRIFT and np.ptp(values) > 0
        return CurveChoice(old.normalised(seen) if drifted else old, not drifted, variance)

    def _cells(self, edges: Floats) -> tuple[Cells, float]:
        """Return the squared error of the rows and the past, and what the curve explains now."""
        prior_curve, slopes = (
            self._curve_prior,
            np.diff(self._snapshot.curve(edges)) / np.diff(edges),
        )
        gram, moments = products(
            self._snapshot, self._response, edges, self._misfit, self._weighting
        )
        past_gram, past_moments = prior_curve.products(
            ramps(prior_curve.points, edges[1:-1]), self._weights
        )
        kept = ratio(self._equations.prior.samples[0], prior_curve.prior.samples[0]) or 1.0
        cells = Cells(edges, gram + kept * past_gram, moments + gram @ slopes + kept * past_moments)
        return cells, cells.solved(slopes[None])[1]

    def _left_by(self, curve: Curve) -> Floats:
        snapshot = self._snapshot
        given = snapshot.given[0] + snapshot.shift[0]
        change = curve(given) - snapshot.curve(given)
        effect = from_rest(change, self._response[:, None])[snapshot.newest, 0]
        left = self._centred(self._misfit - effect)
        transient = self._centred(snapshot.transient(self._response))  # The search left it free.
        whitened = self._weighting.whitened(transient)
        size = ratio(whitened @ self._weighting.whitened(left), whitened @ whitened)
        return left - size * transient

    def _squares(self, residual: Floats) -> float:
        return float(np.sum(self._weighting.whitened(self._centred(residual)) ** 2))

    def _centred(self, residual: Floats) -> Floats:
        return residual - self._shares @ residual


class CurveLearner:
    """Follows one input. ``seed`` is for its random draws."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self.curve = STRAIGHT
        """That of the last refinement."""
        self.prior_curve = STRAIGHT
        """That of the past."""
        self.noise = 0.0
        """The size of white noise that would mislead as much as the last residual."""
        self._turns, self._solved = 0, STRAIGHT

    def seed(self, curve: Curve, noise: float) -> None:
        """Start from a saved model."""
        self.curve, self.prior_curve, self.noise = curve, curve, noise

    def begin(self, snapshot: Snapshot) -> None:
        """Start a refinement."""
        self._turns = 0
        snapshot.bend(self.curve)

    def problem(
        self, snapshot: Snapshot, basis: Basis, prior: Prior, start: Floats, held: bool
    ) -> tuple[Basis | Linearised, Prior, Floats]:
        """Return the basis, the past and the start, (1, n, 1), of the next solution.

        The arguments are the filter's, though ``start`` may be the last solution. A curve that is
        ``held`` gets no moves.
        """
        curve, size = snapshot.curve, len(basis.is_response)
        same, self._solved = curve is self._solved, curve
        weights = start[:, :size]
        if not (curve.bends or self.prior_curve.bends):
            return basis, prior, weights
        prior_curve = CurvePrior(self.prior_curve, prior)
        if held or not curve.bends or not weights.any():
            return basis, prior_curve.behind(curve), weights
        unit = float(np.linalg.norm(weights)) / _ROOM
        seen = points_of(snapshot.histograms(prior.histograms, snapshot.held)[0])
        bent = Linearised(
            basis, curve, basis.responses(weights)[0, :, 0], _moves(curve, seen) / unit
        )
        if not same or start.shape[1] != len(bent.is_response):
            start = np.pad(weights, ((0, 0), (0, len(bent.moves)), (0, 0)))
        return (
            bent,
            prior_curve.in_basis(bent, weights[0, :, 0], self.noise, unit, self._seed),
            start,
        )

    def turn(
        self, snapshot: Snapshot, fit: Fit, residual: Floats, prior: Prior
    ) -> tuple[bool, bool]:
        """Give the snapshot the best curve for this solution.

        Return whether that needs another solution, and whether it is of another form.
        """
        old, basis = snapshot.curve, fit.equations.basis
        # A pilot model's response has no prior, and has not been solved for.
        if basis.automatic and not basis.ridge:
            return False, False
        # After outliers, a solution starts from no filter, behind which no curve can move.
        if old.bends and not isinstance(basis, Linearised) and fit.solution.any():
            return True, False
        if self._turns == _TURNS:
            return False, False
        self._turns += 1
        new, solved, variance = CurveSearch(
            snapshot, fit, residual, CurvePrior(self.prior_curve, prior)
        ).outcome()
        self.noise = math.sqrt(variance) or self.noise
        if new is not old:
            snapshot.bend(new)
        return not solved, not new.has_form_of(old)


def _moves(curve: Curve, seen: Floats) -> Floats:
    """Return plausible moves of the knees, and of the slopes that are not 0; (t, 2k + 1).

    None of them changes the mean slope, which is the filter's to do.
    """
    points, count = seen[0], len(curve.knees)
    widths = np.abs(np.diff(curve.knees, prepend=points.min(), append=points.max()))
    sizes = np.append(np.minimum(widths[:-1], widths[1:]) / 2, curve.slopes != 0)
    moves = np.diag(sizes)[sizes > 0]
    tilts = mean_slope(moves @ curve.tangents(points), seen)
    moves[:, count:] -= np.outer(tilts, curve.slopes)
    return moves


def covariance_of(basis: Linearised, response: Floats, bootstrap: Floats, errors: Floats) -> Floats:
    """Return that of the curve's knees and slopes, given a solution's bootstrap samples, (n, c).

    ``errors`` are the response's: first those of the same samples over √c, and then any others.
    """
    step, errors, count = response.cumsum(), errors.cumsum(axis=0), bootstrap.shape[1]
    lag = -1 if lasting_gain(response) else int(np.abs(step).argmax())
    # The moves were laid out behind the response that the solution started from.
    rescaled = ratio(response @ basis.response, response @ response) / np.sqrt(count)
    draws = rescaled * basis.moves.T @ bootstrap[basis.size :]
    draws = np.pad(draws, ((0, 0), (0, errors.shape[1] - count)))
    relative = ratio(errors[lag] * step[lag], step[lag] ** 2)
    draws[len(basis.curve.knees) :] += np.outer(basis.curve.slopes, relative)
    return draws @ draws.T

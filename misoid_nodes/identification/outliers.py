"""Which rows to leave out, as the output sees it and as the inputs do.

A faulty reading of y comes at a random moment. So where most of the rows in which an input did the
same thing look like outliers, the input is the cause, and its filter is learned from those.

An input's own reading can be faulty too. It then lies far outside the input's range, and y does not
go where a filter that the other rows have established says that it should.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Integers, convolved, ratio, runs, transposed
from .responses import forward_filled, time_to
from .settings import MATERIAL, OUTLYING
from .snapshot import Snapshot
from .solver import Fit
from .window import Prior, RowFault, square_roots

_NEIGHBOURS = 10
_LONGEST_BURST = 0.3  # Of the samples.
_BUSIEST = 50
_ALIKE = (
    0.55  # The share of a row's look-alikes that must look like outliers. Chance gives under 0.03.
)
_RARE = 1.5  # Times the leverage of an average row.
_MISSED = 0.7  # The share of a predicted excursion that y must fail to make.
_AT_REST = 0.01  # Of a squared standard error.
_NEAR = np.arange(-3, 4)  # Samples within which a model may mistime a movement.


def outlying_residuals(output: Floats, residual: Floats) -> Flags:
    """Return which of the samples are outliers. Up to 3% of them can be, and any in bursts.

    Real residuals have heavy tails that are no fault of the sensor. So an outlier must stand out
    from the record as a whole, from the moments when the prediction moves most (where a linear
    model errs most), and from its neighbours (or the plant has changed).
    """
    if len(residual) < 2 * _NEIGHBOURS:
        return np.zeros(len(residual), bool)
    busiest, rounding = _busiest(output, residual), 1e-9 * np.median(np.abs(output))
    size = np.abs(residual - np.median(residual))
    bursts = _bursts(output, residual, size)
    # Each divisor is that quantile of |N(0, 1)|.
    scale = max(np.quantile(size[~bursts], 0.97) / 2.17, rounding)
    if len(busiest := busiest[~bursts[busiest]]):
        scale = max(scale, np.quantile(size[busiest], 0.75) / 1.15)
    outliers = size > OUTLYING * scale
    suspects = np.flatnonzero(outliers & ~bursts)
    if len(suspects):
        padded = np.pad(size, _NEIGHBOURS, mode="reflect")
        around = padded[suspects[:, None] + np.arange(2 * _NEIGHBOURS + 1)]
        outliers[suspects] = size[suspects] > OUTLYING * robust_std(around, axis=1)
    return outliers


def _bursts(output: Floats, residual: Floats, size: Floats) -> Flags:
    """Return the runs of large residuals that y jumps into and out of, and its prediction does not.

    One that has not ended may be a change in the plant, unless the reading is stuck in it.
    """
    found = np.zeros(len(size), bool)
    for run in runs(size > OUTLYING / 2 * robust_std(size)):
        if _NEIGHBOURS / 2 < run.stop - run.start < _LONGEST_BURST * len(size):
            edges = np.array([e for e in (run.start, run.stop) if 0 < e < len(size)])
            jumps, moves = (np.abs(e[edges] - e[edges - 1]) for e in (residual, output - residual))
            sudden = jumps > np.maximum(np.median(size[run]) / 2, OUTLYING / 2 * moves)
            found[run] = sudden.all() and (len(edges) == 2 or not np.ptp(output[run]))
    return found


def outlying_readings(readings: Floats) -> Flags:
    """Return the outliers of a signal that has no model, which is as if that were a constant."""
    return outlying_residuals(readings, readings)


def robust_std(residual: Floats, axis: int | None = None) -> Any:
    """Return the standard deviation of normal noise of this median size, whatever its outliers."""
    return np.median(np.abs(residual), axis=axis) / 0.674


def _busiest(output: Floats, residual: Floats) -> Integers:
    """Return the samples at which the prediction moves most; none if it is still."""
    movement = np.abs(np.diff(output - residual))
    if len(movement) <= _BUSIEST or not movement.any():
        return np.empty(0, int)
    return 1 + np.argpartition(movement, -_BUSIEST)[-_BUSIEST:]


def first_faults(output: Floats, held: Flags, suspects: Flags, doubted: Flags) -> Integers:
    """Return the rows to leave out of the first fit. Screening may take any of them back."""
    faults = np.zeros(len(held), np.uint8)
    faults[held] = np.where(outlying_readings(output[held]), RowFault.OUTPUT, RowFault.NONE)
    if suspects[held].mean() < 0.05:  # More than that is a change in the plant.
        faults[suspects & held] = RowFault.OUTPUT
    if doubted[held].mean() < 0.5:  # The other rows must be enough to judge these by.
        faults[doubted & held] = RowFault.INPUT
    return faults


def credible(residual: Floats, explained: Flags) -> Flags:
    """Return the rows that an input explains, but for any that stands out even among those."""
    if not explained.any():
        return explained
    size = np.abs(residual)
    return explained & (size <= OUTLYING * np.median(size[explained]))


def unmoved(output: Floats, residual: Floats, rows: Flags, others: Flags) -> Flags:
    """Return those runs of ``rows`` in which y is as in ``others``, or tiny beside the residual.

    Where y makes an excursion too, the input has really moved, however badly it was predicted.
    """
    found = np.zeros(len(rows), bool)
    if rows.any():
        deviation = output - output[others].mean()
        for run in runs(rows):
            moved, missed = (np.sqrt(np.mean(each[run] ** 2)) for each in (deviation, residual))
            found[run] = moved <= max(2 * deviation[others].std(), missed / 5)
    return found


def explained(suspects: Floats, gram: Floats, rows: float) -> Flags:
    """Return which suspects each input explains, (m, k).

    Args:
        suspects: Their centred and weighted regressors, (m, n, k).
        gram: Each ΦᵢᵀΦᵢ, (m, n, n), over all the rows, the suspects among them.
        rows: How many those are.
    """
    _, inverse_root = square_roots(gram)
    whitened = transposed(inverse_root) @ suspects
    # With H = Φ(ΦᵀΦ)⁻¹Φᵀ, Hₖⱼ² says how much row j looks like row k, and sums to Hₖₖ over all j.
    leverage = np.square(whitened).sum(axis=1)
    among_suspects = np.sum(whitened * (whitened @ transposed(whitened) @ whitened), axis=1)
    average = inverse_root.any(axis=1).sum(axis=1) / rows
    rare = leverage > _RARE * average[:, None]
    return rare & (ratio(among_suspects, leverage) > _ALIKE)


def established(coefficients: Floats, information: Floats, noise: float) -> Flags:
    """Return whether each filter, (m, n, 1), differs from zero well beyond chance."""
    size = np.sum(coefficients * (information @ coefficients), axis=(1, 2))
    return size > (4 * coefficients.shape[1] + 25) * noise**2


def contradicted(
    doubted: Flags, lasts: int, predicted: Floats, residual: Floats, noise: float
) -> Flags:
    """Return the runs of doubted rows in which y has missed what one input predicted.

    ``lasts`` is for how many more rows the input's response goes on.
    """
    found = np.zeros(len(doubted), bool)
    for run in runs(doubted):
        rows = slice(run.start, run.stop + lasts)
        visible = np.abs(predicted[rows]).max() > OUTLYING * noise
        missed = np.linalg.norm(residual[rows]) > _MISSED * np.linalg.norm(predicted[rows])
        found[run] = visible and missed
    return found


@dataclass(frozen=True)
class Screening:
    """A solution, with its rows and their residual."""

    snapshot: Snapshot
    fit: Fit
    residual: Floats

    def explained(self, suspects: Flags, weights: Floats, prior: Prior) -> Flags:
        """Return which of the rows that look like outliers some input accounts for."""
        equations, solution = self.fit.equations, self.fit.solution
        regressors = equations.steady.picked(suspects).reshape(*equations.mean.shape, -1)
        regressors -= equations.mean[:, :, None]
        regressors *= equations.basis.live[:, :, None]
        weighted = regressors * np.sqrt(weights[suspects])
        left_out = weighted * (equations.weights[suspects] == 0)
        gram = equations.gram + left_out @ transposed(left_out)
        alike = explained(weighted, gram, int(np.sum(equations.used)))
        # A filter that the past has established cannot explain many times its own effect.
        most = np.linalg.norm(solution, axis=1) * np.linalg.norm(regressors, axis=1)
        beyond = np.abs(self.residual[suspects]) > OUTLYING * most
        known = established(prior.mean, prior.information, self._noise())
        return np.any(alike & ~(known[:, None] & beyond), axis=0)

    def contradicted(self) -> Flags:
        """Return the rows in which y has not followed a doubted reading of an input."""
        snapshot, equations, residual = self.snapshot, self.fit.equations, self.residual
        found = np.zeros(len(residual), bool)
        if snapshot.doubted:
            solution, noise = self.fit.solution, self._noise()
            information = equations.gram + equations.prior.information
            for index in np.flatnonzero(established(solution, information, noise)):
                if (doubted := snapshot.doubted.get(int(index))) is not None:
                    response = equations.basis.responses(solution)[index]
                    raw, seen = (
                        convolved(series[index], response)[snapshot.newest, 0]
                        for series in (snapshot.raw, snapshot.measured)
                    )
                    lasts = time_to(response[:, 0], 0.9)
                    found |= contradicted(doubted, lasts, raw, residual + seen - raw, noise)
        return found

    def after_gaps(self) -> Flags:
        """Return the rows, at most a third, that a gap in the input affects."""
        snapshot, equations = self.snapshot, self.fit.equations
        gaps = np.logical_or.reduce(snapshot.missing)
        gaps[: snapshot.start or 0] = False  # The start has weights of its own.
        if not gaps.any():
            return np.zeros(len(self.residual), bool)
        solution, used = self.fit.solution, equations.used
        unknown = convolved(gaps.astype(float), equations.basis.responses(solution)[0])
        error = (
            np.abs(unknown[snapshot.newest, 0]) * snapshot.steady[0, snapshot.newest[used]].std()
        )
        scale = max(self.residual[used].std(), MATERIAL * equations.spread_of(solution)[0])
        return snapshot.held & (error > max(scale, np.quantile(error[snapshot.held], 2 / 3)))

    def is_moving(self) -> bool:
        """Return whether an instrumented solution has moved, and so has not settled.

        A solve follows the residual only as far as the instruments see it.
        """
        if self.snapshot.instruments is None:
            return False
        change = self.fit.solution - self.fit.start
        moved = np.sum(change * (self.fit.equations.gram @ change))
        size = np.sum(self.fit.start * (self.fit.equations.gram @ self.fit.start))
        return bool(moved > _AT_REST * self._noise() ** 2 + 1e-20 * size)

    def review_rests(self, earlier: Floats) -> bool:
        """Return whether some rest is now judged otherwise. ``earlier`` were the responses."""
        snapshot, fit = self.snapshot, self.fit
        if not snapshot.rests:
            return False
        used = snapshot.aligned(fit.equations.used)
        residual = snapshot.aligned(self.residual)
        solution = fit.equations.basis.responses(fit.solution)
        changed = [
            rests.review(solution[index, :, 0], earlier[index], residual, used)
            for index, rests in enumerate(snapshot.rests)
        ]
        return any(changed)

    def _noise(self) -> float:
        """Return the size of the residual, whatever outliers are still in it."""
        return float(robust_std(self.residual[self.fit.equations.used]))


def without_outliers(measured: Floats, predicted: Floats) -> tuple[Floats, Flags]:
    """Return the output with gaps for its outliers, which no model predicts; and those."""
    known = np.isfinite(measured - predicted)
    outliers = np.zeros(len(measured), bool)
    outliers[known] = outlying_residuals(measured[known], (measured - predicted)[known])
    # Where the inputs move the output by as much, the error may be the model's.
    rows = np.flatnonzero(outliers)
    around = forward_filled(predicted)[np.clip(rows[:, None] + _NEAR, 0, len(outliers) - 1)]
    outliers[rows] = np.abs(measured - predicted)[rows] > 2 * np.ptp(around, axis=1)
    return np.where(outliers, np.nan, measured), outliers

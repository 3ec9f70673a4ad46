"""Comparing like with like: what y does now, beside what it did at the same levels of the inputs.

ε alone cannot tell a change from a nonlinearity. A dead band makes the gain seem to fall whenever
a robot creeps, and the model drifts toward whatever the robot did last. So older segments are
fitted by a static map from the inputs' levels to y, with a prior that lets it bend. Where they have
not been, the map is unsure, and a deviation from it says little.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, ratio
from ..identification.responses import correlation_time
from ..identification.settings import OUTLYING

ROWS = 20
"""Samples in a segment."""

_PER_SLOPE = 4  # Segments for each free slope. With fewer, the map fits their noise too.

# The values below were chosen on drives of the simulated base; `make bench ARGS=robots` has others.
_FEWEST = 8  # Segments that make a map.
_SUSPECTS = 4  # Inputs that get bends, and can be named. The others keep the model's gains.
_PIECES, _BEND = 20, 0.3  # Over each segment of its range, a slope may be off by this share.
_DEAD_BANDS, _DEAD = np.array([[0.05], [0.1], [0.2]]), 0.9  # Half widths, and the same share.
_MARGIN, _RADIUS = 0.15, 1.3  # How far new levels may lie outside the old: in a box, in an ellipse.
_SHORTEST, _LONGEST = 5.0, 200.0  # Samples that count as one.
_STILL = 0.01  # Of a level: an input that varies by less has not moved.
_WORKED = 0.5  # Of y's power: a model that misses more has not yet worked.
_UNMAPPED = 0.2  # Of the power that the linear model misses: what the map is taken to miss too.
# These are in units of y's range.
_FLAT = 100.0  # The prior on the offset and the slopes, which is none.
_ALIKE = 0.125  # How far two models may differ, and still give the same levels.
_PASSING = 0.025  # The most by which a level in motion misplaces a bend.
_EXACT = 0.005  # No map is trusted to less.


class Segment(NamedTuple):
    """``ROWS`` samples from about a second, or several such stacked."""

    output: Floats
    errors: Floats
    levels: Floats
    """(m, ROWS)."""
    transients: Floats
    """What each input predicts beyond gain times level, as a response that returns to 0 does."""
    gains: Floats
    """The model's at the time, (m,)."""


def stacked(segments: Sequence[Segment]) -> Segment:
    """Return segments as one, whose arrays have a further first axis."""
    return Segment(*map(np.array, zip(*segments, strict=True)))


def _shares(segments: Segment, gains: Floats) -> Floats:
    """Return each input's part of the prediction under these gains, (m, samples)."""
    return _in_a_row(segments.transients + gains[:, None] * segments.levels)


def _in_a_row(values: Floats) -> Floats:
    """Turn (segments, m, ROWS) into (m, samples)."""
    return values.transpose(1, 0, 2).reshape(values.shape[1], -1)


class Deviation(NamedTuple):
    """How n new samples differ from what was expected; 0 where that is not ``known``."""

    suspects: Integers
    """The numbers of k inputs."""
    shares: Floats
    """Their parts of the prediction, (k, n)."""
    known: Flags
    values: Floats
    errors: Floats
    """ε."""
    noise: float
    """The power that ε has when nothing is amiss."""
    allowance: Floats
    """The power that each of ``values`` may have by chance."""
    products: Floats
    """Inner products of the shares, a constant and ``values``, under the inverse covariance."""
    unit: float = 1.0
    """Of y, in which all these are given."""


def compare(old: Segment, new: Segment, gains: Floats, changed: bool) -> Deviation | None:
    """Return how stacked segments differ from older ones; None if those cannot tell.

    Args:
        old: The older ones.
        new: The newest.
        gains: The model's, from before the newest.
        changed: Whether the plant is known to have changed, and only the cause is sought.
    """
    fewest = max(_FEWEST, _PER_SLOPE * min(len(gains), _SUSPECTS))
    if len(old.output) < fewest:
        return None
    old, new = _tamed(old, new)
    span = float(np.ptp(np.append(old.output, new.output)))
    # Levels are only as good as the filter that gave them, and early filters were often wrong.
    middle = old.levels.mean(axis=(0, 2))
    alike, settled = (_learned_alike(each, gains, middle, span) for each in (old, new))
    enough = settled.any() if changed else settled.all() and alike.sum() >= 2 * len(settled)
    if not span or not enough or alike.sum() < fewest:
        return None
    old, new = Segment(*(e[alike] for e in old)), Segment(*(e[settled] for e in new))
    suspects = _suspects(new)
    known = _inside(_in_a_row(old.levels)[suspects], _in_a_row(new.levels)[suspects])
    if not _mostly(known):
        return None
    found = _from_map(_in_units(old, span), _in_units(new, span), gains / span, suspects, known)
    return found and found._replace(unit=span)


def _tamed(*parts: Segment) -> list[Segment]:
    """Put y's median in place of outliers, one of which would dwarf all else for good."""
    output, errors = (
        np.concatenate([part.output for part in parts]),
        np.concatenate([part.errors for part in parts]),
    )
    middles = np.sort(np.median(output, axis=1))
    quiet = np.abs(errors) <= np.quantile(np.abs(errors), 0.9)
    most = OUTLYING * max(np.ptp(output[quiet]), middles[-2] - middles[1])
    middle, tamed = np.median(middles), []
    for part in parts:
        outliers = np.abs(part.output - middle) > most
        typical = np.where(outliers, middle, part.output)
        tamed.append(part._replace(output=typical, errors=part.errors * ~outliers))
    return tamed


def _learned_alike(segments: Segment, gains: Floats, middle: Floats, span: float) -> Flags:
    """Return the segments whose model had much the same gains as these."""
    distances = np.abs(segments.levels - middle[:, None]).max(axis=2)
    return np.linalg.norm((segments.gains - gains) * distances, axis=1) <= _ALIKE * span


def _mostly(known: Flags) -> bool:
    return bool(last_two(known).mean(axis=1).min() >= 0.5)


def last_two(values: Floats) -> Floats:
    """Return the last two segments of some samples, (2, ROWS)."""
    return values[-2 * ROWS :].reshape(-1, ROWS)


def _in_units(segments: Segment, unit: float) -> Segment:
    return Segment(*(segment / unit for segment in segments))._replace(levels=segments.levels)


def _from_map(
    old: Segment, new: Segment, gains: Floats, suspects: Integers, known: Flags
) -> Deviation | None:
    """Fit the map to the old segments, and hold the new ones against it. y's range is 1 here."""
    count, rest = old.output.size, np.median(old.output)
    levels = _in_a_row(np.concatenate([old.levels, new.levels]))
    misfit = np.concatenate([e.output.ravel() - _shares(e, gains).sum(axis=0) for e in (old, new)])
    misfit -= np.median(misfit[:count])
    columns = _columns(levels, gains, suspects)
    # A bend acts before the filter, so a level that is only passed through does not show it.
    steps = np.abs(gains) @ np.abs(np.gradient(old.levels, axis=2))
    fitted = _Map(columns[:, :count], misfit[:count], np.minimum(steps.ravel(), _PASSING) ** 2)
    left, linear, at_the_time, movement = (
        _usual(each, steps.sum(axis=1))
        for each in (fitted.left, misfit[:count], old.errors, old.output - rest)
    )
    noise, missed = left + _EXACT**2, max(linear, at_the_time)
    moved = np.ptp(old.levels, axis=(0, 2)) > _STILL * np.abs(old.levels).max(axis=(0, 2))
    if missed > _WORKED * movement and moved.any():
        return None
    columns = columns[:, count:] * known
    values = (misfit[count:] - fitted.weights @ columns) * known
    # What the model misses beyond the noise grows with the movement that is expected.
    expected = new.output.ravel() - values - rest
    bent = max(missed - noise, 0.0) * np.maximum(ratio(expected**2, movement), 0.5)
    shares = _shares(new, gains)[suspects] * known
    variances = noise * fitted.duration + ROWS * _UNMAPPED * bent
    products = fitted.products(np.vstack([shares, known, values]), columns, variances)
    allowance = noise + bent + fitted.doubt(columns)
    errors = new.errors.ravel() * known
    return Deviation(suspects, shares, known, values, errors, noise, allowance, products)


def against_model(new: Segment, known: Flags, noise: float) -> Deviation | None:
    """Return how stacked segments differ from a saved model, whose ε has the power ``noise``."""
    if not _mostly(known):
        return None
    suspects, errors = _suspects(new), new.errors.ravel() * known
    shares = _shares(new, new.gains[0])[suspects] * known
    rows = np.vstack([shares, known, errors])
    products = rows @ rows.T / (noise * 2 * _SHORTEST)
    allowance = np.full(len(errors), noise)
    return Deviation(suspects, shares, known, errors, errors, noise, allowance, products)


def _suspects(new: Segment) -> Integers:
    """Return the inputs whose shares explain most of ε."""
    shares = _shares(new, new.gains[0])
    pair = (shares, shares - shares.mean(axis=1, keepdims=True))
    explained = sum(ratio((e @ new.errors.ravel()) ** 2, np.sum(e**2, axis=1)) for e in pair)
    return np.sort(np.argsort(explained)[-_SUSPECTS:])


def _inside(old: Floats, new: Floats) -> Flags:
    """Return which new samples lie among the old, each input by itself and all together.

    Inputs that have always moved together may each stay in their range, and yet go somewhere new.
    """
    middle = old.mean(axis=1, keepdims=True)
    extent = np.maximum(np.ptp(old, axis=1, keepdims=True), _STILL * np.abs(middle))
    beyond = np.abs(new - np.clip(new, old.min(axis=1)[:, None], old.max(axis=1)[:, None]))
    old, new = (ratio(each - middle, extent) for each in (old, new))
    scatter = old @ old.T / old.shape[1] + 1e-5 * np.eye(len(old))
    before, now = (np.sum(each * np.linalg.solve(scatter, each), axis=0) for each in (old, new))
    return (beyond <= _MARGIN * extent).all(axis=0) & (
        now <= _RADIUS**2 * max(np.quantile(before, 0.99), 1.0)
    )


def _columns(levels: Floats, gains: Floats, suspects: Integers) -> Floats:
    """Return the map's regressors, each scaled so that the prior on its weight is N(0, 1).

    The sum of the inputs gets bends too, since a drive's friction acts on all that it is asked.
    """
    own = levels[suspects]
    slopes = ratio(own - own.mean(axis=1, keepdims=True), np.ptp(own, axis=1)[:, None])
    columns = [_FLAT * np.ones(levels.shape[1]), _FLAT * slopes]
    for effect in (*(gains[suspects, None] * own), gains @ levels):
        width, bands = np.ptp(effect) / _PIECES, np.abs(effect).max() * _DEAD_BANDS
        knees = effect.min() + width * np.arange(_PIECES)[:, None]
        dead = np.clip(effect, -bands, bands)
        columns += [_BEND * np.clip(effect - knees, 0, width), _DEAD * (dead - dead[:, :1])]
    return np.vstack(columns)


class _Map:
    """Bayesian regression in which a segment that fits badly counts for little.

    ``blur`` is a further variance for each sample.
    """

    def __init__(self, columns: Floats, target: Floats, blur: Floats) -> None:
        variances, self.duration = np.full(len(target), target.var() + _EXACT**2), float(ROWS)
        for _ in range(3):
            weighted = columns / ((variances + blur) * self.duration)
            self.information = weighted @ columns.T + np.eye(len(columns))
            self.weights = np.linalg.solve(self.information, weighted @ target)
            self.left = target - self.weights @ columns
            powers = np.mean(self.left.reshape(-1, ROWS) ** 2, axis=1)
            variances = np.repeat(np.maximum(powers, np.median(powers)) + _EXACT**2, ROWS)
            # A short record understates how long its errors last.
            lasting = 2 * correlation_time(self.left / np.sqrt(variances))
            self.duration = float(np.clip(lasting, _SHORTEST, _LONGEST))

    def doubt(self, columns: Floats) -> Floats:
        """Return the variance of the map at some new samples."""
        return np.sum(columns * np.linalg.solve(self.information, columns), axis=0)

    def products(self, rows: Floats, columns: Floats, variances: Floats) -> Floats:
        """Return R C⁻¹ Rᵀ, where C is the covariance of new samples about the map.

        That is their own ``variances`` and the map's error, which Woodbury's identity takes out.
        """
        rows, columns = rows / np.sqrt(variances), columns / np.sqrt(variances)
        overlap, information = rows @ columns.T, self.information + columns @ columns.T
        return rows @ rows.T - overlap @ np.linalg.solve(information, overlap.T)


def _usual(errors: Floats, liveliness: Floats) -> float:
    """Return the power that errors often reach, and usually have while the inputs move most."""
    powers = np.mean(errors.reshape(-1, ROWS) ** 2, axis=1)
    lively = np.argsort(liveliness)[-max(_FEWEST, len(powers) // 3) :]
    return float(max(np.quantile(powers, 0.8), np.quantile(powers[lively], 0.6)))

"""Whether a deviation from the plant's earlier behaviour is a change, and of which input."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats, ratio
from ...refinement.settings import CHANGED
from .comparison import Deviation, last_two

_CLEAR = 18.0  # Squared standard errors.
_MOST_SLOPE = 3.0  # More is a small share that has been fitted to something else.
_BORNE_OUT = 0.4  # The share of a change that ε, and each of the last two stretches, must show.
_SHAPE = 0.003  # The share of a deviation that errors in the shape of a filter may move.
_LOUD = 9.0  # Times the usual power: a change, even if no input accounts for it.


class Cause(NamedTuple):
    """A change in some inputs' gains by ``slope`` of themselves, fitted to a deviation."""

    inputs: list[int]
    """The one with the largest share first."""
    slope: float
    left: float
    """What it leaves of the deviation, in squared standard errors."""
    values: Floats
    """What it does to each sample."""


def is_change(found: Deviation) -> bool:
    """Return whether a deviation is more than chance, or a bend, could make."""
    return _is_loud(found) or any(_is_clear(cause, found) for cause in _causes(found))


def culprits(found: Deviation) -> list[Cause]:
    """Return the likeliest cause, and then any as good; none if an offset does clearly better."""
    # A gain seldom grows, so of two that fit alike, one that has fallen comes first.
    causes = sorted(_causes(found), key=lambda each: (each.left + 1) * (1 + 0.3 * (each.slope > 0)))
    if not causes or not _as_good(found, causes[0].left, _left_by_offset(found)):
        return []
    return [each for each in causes if _as_good(found, each.left, causes[0].left)]


def unexplained(found: Deviation) -> float:
    """Return the share of a deviation that neither gains nor an offset account for."""
    least = min([_left_by_offset(found), *(each.left for each in _causes(found))])
    return float(ratio(least, _total(found)))


def _total(found: Deviation) -> float:
    return float(found.products[-1, -1])


def _left_by_offset(found: Deviation) -> float:
    return _fit(found, np.eye(len(found.suspects) + 1)[-1:])[0]


def _fit(found: Deviation, mixes: Floats) -> tuple[float, Floats]:
    """Return what some mixes of the shares and a constant leave, and the weight of each."""
    block, moments = mixes @ found.products[:-1, :-1] @ mixes.T, mixes @ found.products[:-1, -1]
    scales = ratio(1.0, np.sqrt(np.abs(block.diagonal())))
    weights = np.linalg.lstsq(block * np.outer(scales, scales), scales * moments, rcond=1e-9)[0]
    return _total(found) - float(scales * weights @ moments), scales * weights


def _as_good(found: Deviation, left: float, least: float) -> bool:
    """Return whether chance, or a filter's shape, could make the difference between two causes."""
    return left <= 1.5 * least + 4 + _SHAPE * _total(found)


def _causes(found: Deviation) -> list[Cause]:
    """Return the changes of gain that account for most of a deviation."""
    singles = [[row] for row in range(len(found.suspects))]
    # A weak wheel lowers the gains of both parts of a twist, and a flat battery those of all.
    sizes = np.linalg.norm(found.shares, axis=1)
    together = [row for row in np.argsort(-sizes).tolist() if sizes[row] > sizes.max() / 10]
    causes = [_cause(found, rows) for rows in (*singles, *[together] * (len(together) > 1))]
    # An input such as a pulse width has no effect at some value other than 0.
    least = min(_left_by_offset(found), *(each.left for each in causes))
    about_levels = (_cause(found, rows, with_offset=True) for rows in singles)
    causes += [each for each in about_levels if not _as_good(found, least, each.left)]
    return [
        each
        for each in causes
        if np.sum((found.values - each.values) ** 2) < np.sum(found.values**2) / 2
        and abs(each.slope) < _MOST_SLOPE
    ]


def _cause(found: Deviation, rows: list[int], with_offset: bool = False) -> Cause:
    units = np.eye(len(found.suspects) + 1)
    mixes = np.array([units[rows].sum(axis=0), *[units[-1]] * with_offset])
    left, weights = _fit(found, mixes)
    values = weights @ mixes @ np.vstack([found.shares, found.known])
    left += 2.0 * (len(rows) > 1 or with_offset)  # Akaike's price for the further freedom.
    return Cause(found.suspects[rows].tolist(), float(weights[0]), left, values)


def _is_clear(cause: Cause, found: Deviation) -> bool:
    large = not 1 - CHANGED < 1 + cause.slope < 1 / (1 - CHANGED)
    shown, expected = (last_two(cause.values * e).sum(axis=1) for e in (found.values, cause.values))
    lasts = (shown > _BORNE_OUT * expected).all()
    # A model that follows a slow drift, as `memory` has it do, has not been surprised.
    surprises = cause.values @ found.errors > _BORNE_OUT * cause.values @ cause.values
    return bool(_total(found) - cause.left > _CLEAR and large and lasts and surprises)


def _is_loud(found: Deviation) -> bool:
    parts = map(last_two, (found.known, found.values, found.errors, found.allowance))
    for known, values, errors, allowance in zip(*parts, strict=True):
        # The median keeps spikes from counting. Of normal noise it is under half the mean.
        power = min(np.mean(values[known] ** 2), 3 * np.median(values[known] ** 2))
        if power < _LOUD * allowance[known].mean() or np.mean(errors**2) < _LOUD * found.noise:
            return False
    return True

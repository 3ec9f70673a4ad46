"""A range and a curve as an engineer would say them."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Z95, Floats
from ..identification.curve import Curve, Range, extent_of, is_level, within


def range_text(known: Range) -> str:
    """Return a range in words, such as "0 and 0.1 to 0.22"."""
    decimals = 2 - math.floor(math.log10(extent_of(known) or abs(known[0][0]) or 1.0))

    def text(value: float) -> str:
        return f"{round(value, decimals) + 0.0:.12g}"  # Adding 0 takes the sign off −0.

    parts = [
        text((low + high) / 2) if is_level((low, high), known) else f"{text(low)} to {text(high)}"
        for low, high in known
    ]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def few_levels(known: Range) -> str:
    """Return a warning if the levels that were seen are too few to show a bend."""
    if len(known) not in (2, 3) or not all(is_level(each, known) for each in known):
        return ""
    seen = f"Only two levels were seen, {range_text(known)}"
    if len(known) == 3:  # A dead band and a limit are the same on both sides of the middle.
        low, middle, high = np.mean(known, axis=1)
        if abs(low + high - 2 * middle) > 0.1 * extent_of(known):
            return ""
        seen = f"Only two levels and their middle were seen, {range_text(known)}"
    return (
        f"{seen}, so nothing is known of any other: a dead band or a limit would not show. "
        "If the input can take other levels, move it to those too."
    )


def has_left(known: Range | None, samples: Floats) -> bool:
    """Return whether most of an input's samples lie outside a range."""
    samples = samples[np.isfinite(samples)]
    return bool(known and len(samples) and within(known, samples).mean() < 0.5)


class _Segment(NamedTuple):
    number: int
    where: str
    kind: str
    """``sloped``, ``dead`` or ``limit``."""


def curve_text(curve: Curve, gain: float | None, known: Range | None) -> str:
    """Return words such as "does nothing between -0.74 and 0.71; slope 9.1 beyond".

    The slopes are the output's, given the filter's ``gain``, and otherwise the curve's own.
    """
    segments, each_slope = _segments(curve), np.eye(len(curve.slopes))
    sloped = [segment.number for segment in segments if segment.kind == "sloped"]

    def slope(mix: Floats) -> str:
        scale, word = (1.0, "relative slope") if gain is None else (gain, "slope")
        value, stderr = scale * float(mix @ curve.slopes), abs(scale) * curve.stderr_of(mix)
        return f"{word} {_figure(value, stderr)}"

    def words(each: _Segment) -> str:
        said = {"dead": "does nothing", "limit": "limited"}.get(each.kind)
        return f"{said or slope(each_slope[each.number])} {each.where}"

    parts = list(map(words, segments))
    if _is_one_slope(curve, sloped):
        dead, limits = (
            [words(e) for e in segments if e.kind == kind] for kind in ("dead", "limit")
        )
        parts = [*dead, slope(each_slope[sloped].mean(axis=0)) + " beyond" * bool(dead), *limits]
    return "; ".join(parts + ([f"seen at {range_text(known)}"] if known else []))


def _segments(curve: Curve) -> list[_Segment]:
    stderr = curve.knee_stderr
    errors = np.full(len(curve.knees), np.nan) if stderr is None else stderr
    knees = list(map(_figure, curve.knees, errors))
    places = [f"between {low} and {high}" for low, high in zip(knees, knees[1:], strict=False)]
    found, last = [], len(knees)
    for number, where in enumerate([f"below {knees[0]}", *places, f"above {knees[-1]}"]):
        # An outer segment is a dead band if the input rests in it, as a throttle does at 0.
        inner = 0 < number < last or number == np.searchsorted(curve.knees, 0.0) and not curve(0.0)
        flat = "dead" if inner else "limit"
        if not curve.slopes[number]:
            found.append(_Segment(number, where, flat))
        else:  # It begins where the one before has ended.
            end = f"up to {knees[number]}" if number < last else "beyond"
            found.append(_Segment(number, end, "sloped"))
    return found


def _is_one_slope(curve: Curve, sloped: list[int]) -> bool:
    """Return whether there is one, or two that only a dead band parts and that cannot be told."""
    if len(sloped) != 2 or sloped[1] - sloped[0] != 2:
        return len(sloped) == 1
    difference = np.subtract(*np.eye(len(curve.slopes))[sloped])
    return bool(abs(difference @ curve.slopes) <= Z95 * curve.stderr_of(difference))


def _figure(value: float, stderr: float) -> str:
    """Return a value with its 95% interval, to the digits that this leaves it."""
    spread = Z95 * stderr
    if not spread > 1e-9 * abs(value):
        return f"{float(f'{value:.4g}'):.12g}"
    decimals = 1 - math.floor(math.log10(spread))
    if abs(decimals) > 6:
        return f"{value:.4g} ± {spread:.2g}"
    return " ± ".join(f"{round(e, decimals) + 0.0:.{max(decimals, 0)}f}" for e in (value, spread))

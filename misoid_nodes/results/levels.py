"""What is said of the range in which an input has been."""

from __future__ import annotations

import math

import numpy as np

from ..estimation.arrays import Floats
from ..models.ranges import Range, extent_of, is_level, within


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

"""Sending a refinement's numbers to no more precision than they need.

Error bars are good to a few percent, so their passes need far less than float64. Answers keep 16
bits, since those of inputs that move together nearly cancel in the sum. The sum then needs only 8.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...estimation.arrays import ratio
from ...refinement.messages import Answer, Request

Part = TypeVar("Part", Request, Answer)


def coarsened(part: Part, columns: int) -> Part:
    """Return it with ``values``, of this many columns, as ``levels``; with 0 columns, as it is."""
    if not columns or not len(part.values):
        return part
    kind, values = part.levels.dtype, part.values.reshape(-1, columns)
    scales = np.abs(values).max(axis=0) / np.iinfo(kind).max
    levels = np.rint(values * ratio(1.0, scales)).astype(kind)
    return replace(part, values=np.empty(0), levels=levels.ravel(), scales=scales)


def restored(part: Part) -> Part:
    """Undo ``coarsened``. Levels that do not fit their scales give no values, which is refused."""
    if not len(part.scales) or len(part.levels) % len(part.scales):
        return part
    values = (part.levels.reshape(-1, len(part.scales)) * part.scales).ravel()
    return replace(part, values=values, levels=part.levels[:0], scales=part.scales[:0])

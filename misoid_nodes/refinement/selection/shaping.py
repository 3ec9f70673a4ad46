"""What an automatic input keeps between selections: when to select again, and at which lags."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...estimation.arrays import Floats, convolved, lag_one, ratio
from ...models.basis import Directions
from ...models.responses import REACH, impulse_response, pulse_responses
from ..data.past import Past
from ..data.snapshot import Snapshot
from .pilot import Pilot
from .select import Proposal

_GROWTH = 1.9  # A basis is selected again when there is this much more to learn from.
_PAST_WORTH = 0.1  # Selection sees only the window, so the past adds little to that.
_EARLY = 8  # A pilot's priors decay from its first lag, so they suit an onset within this many.


class Shaping:
    """Follows one input from refinement to refinement. Movement is the sum of its squared steps."""

    def __init__(self) -> None:
        self.dead_time = 0
        """At the last selection."""
        self.shaped_on = 0.0
        """How much the input had moved by then."""
        self.folded_movement = 0.0
        self.strained = False
        """Whether the residual has since become much larger or smaller."""
        self.firsts = [0]
        """The first lag of each of the input's polynomials in the next pilot model."""
        self.proposals: list[Proposal] = []
        self.response: Floats = np.zeros(REACH)
        """The last pilot model's."""

    def begin(self, snapshot: Snapshot) -> bool:
        """Start a refinement, and return whether the basis is out of date."""
        self.firsts = [_first_lag(self.dead_time)]
        return self.strained or self.movement(snapshot) > _GROWTH * self.shaped_on

    def movement(self, snapshot: Snapshot) -> float:
        """Return all that there is to select on."""
        return float(np.sum(np.diff(snapshot.still[0]) ** 2)) + _PAST_WORTH * self.folded_movement

    def propose(self, pilots: Sequence[Pilot], denominator: Floats) -> Directions:
        """Keep the pilot model's priors. Return its response as a basis."""
        self.proposals = [
            Proposal(each.lags[0], pulse_responses(denominator, each.lags), each.root)
            for each in pilots
        ]
        pairs = zip(pilots, self.proposals, strict=True)
        self.response = np.sum([pilot.polynomial @ each.responses for pilot, each in pairs], 0)
        return Directions.rigid(self.response)

    def locate(self, onsets: Sequence[int]) -> bool:
        """Take a selection's onsets, and return whether the pilot model needs further lags.

        An input that moves with a late one claims the same lags. That does no harm, since the
        pilot model gives each polynomial no more than its own evidence bears out.
        """
        count, self.dead_time = len(self.firsts), onsets[0] if onsets else 0
        for onset in onsets:
            if not any(0 <= onset - first <= _EARLY for first in self.firsts):
                self.firsts.append(_first_lag(onset))
        return len(self.firsts) > count

    def fold(self, snapshot: Snapshot, rows: int, kept: float) -> None:
        """Note that the first rows leave the window, and that a share of the past is ``kept``."""
        leaving = snapshot.genuine()[0, REACH - 1 : snapshot.newest[rows - 1]]
        self.folded_movement = kept * self.folded_movement + float(np.sum(np.diff(leaving) ** 2))
        self.shaped_on = min(self.shaped_on, self.movement(snapshot))


def _first_lag(onset: int) -> int:
    return 0 if onset <= _EARLY else onset - _EARLY // 3


def carried_over(past: Past, old: Directions, new: Directions, signal: Floats) -> Past:
    """Return the past in a new basis, for an input of this signal's colour."""
    if not past.samples[0]:
        return past.mapped(np.zeros((1, len(old.genuine), len(new.genuine))))
    pole = np.clip(lag_one(signal - signal.mean()), 0.0, 0.99)
    smoothing = impulse_response(np.ones(1), np.array([1.0, -pole]))
    before, after = (convolved(smoothing, each.columns * each.genuine) for each in (old, new))
    # Each new column is taken for the mix of old ones that is nearest to it in effect.
    scales = ratio(1.0, np.linalg.norm(before, axis=0))
    mapping = scales[:, None] * np.linalg.lstsq(before * scales, after, rcond=1e-5)[0]
    return past.mapped(mapping[None])

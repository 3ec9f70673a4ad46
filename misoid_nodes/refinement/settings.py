"""What the two sides of a refinement are told."""

from __future__ import annotations

from dataclasses import dataclass

AUTOMATIC_SIZE = 8
"""About how many coefficients an automatic response amounts to."""
CHANGED = 0.15
"""The share of a gain from which a difference in it is a change."""
DRIVEN = 0.05
"""Of its usual power, from which an input's window says something about it."""
FEWEST = 32
"""Samples that are enough to judge anything by."""
MATERIAL = 0.07
"""The share of an input's effect from which an error in it matters."""
MOST_ITERATIONS = 200
"""Of conjugate gradients, short of an exact solution."""
MOST_WINDOW = 20_000_000
ROUNDING = 1e-13
"""A signal that varies by less than this share of its size is constant."""
SIGNIFICANT = 4.5
"""Standard deviations at which a check fires. Chance reaches it once in 150,000 tries."""
STRETCH = 3.0
"""A filter is believed up to this many times the movement of y that it was learned on."""
WILD = 10.0
"""A reading is wild when its residual is this many standard deviations."""


@dataclass(frozen=True)
class Plan:
    """How a fleet refines. All lengths are in samples."""

    window: int
    """The most rows to keep; 0 to choose."""
    memory: float
    """The time constant of forgetting; 0 for none."""
    recording: int
    """The length of the recording; 0 if live."""
    error_bars: bool
    result_only: bool
    """Whether nobody reads the model before the recording ends."""
    rate: float
    """Samples per second."""

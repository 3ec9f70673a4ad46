"""What the estimator is told, and the thresholds that several of its parts share."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, islice

from ..release import RELEASE
from ..signals.sampling import Grid
from .responses import REACH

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
EXTRAPOLATION = 3.0
"""A filter is believed up to this many times the movement of y that it was learned on."""
OUTLYING = 10.0
"""A reading is an outlier when its residual is this many standard deviations."""
FUSION = "fusion"
"""The name of the fusion node."""
AUTO = "auto"
MOST_BLOCK = 512
"""The most samples in a round. Its messages grow with the square of this."""
LONGEST = 8192
"""Samples that are ample for a selection or a test."""
BOOTSTRAP_SAMPLES = 32
"""Copies of the estimate, solved on resampled residuals, whose spread gives the error bars."""
MOST_ORDER = 30
"""Of a pilot model."""
MOST_OVERLAP = 8
"""The highest order of a whitener."""


@dataclass(frozen=True)
class Module:
    """One input's filter."""

    name: str
    taps: int | str
    delay: int = 0
    gamma: float = 100.0
    initial_covariance: float = 100.0
    references: int = 0
    """How many outside signals drive the controller that it comes from."""
    curve: str = "none"

    @property
    def automatic(self) -> bool:
        """Whether it finds its own length and dead time."""
        return self.taps == AUTO

    @property
    def curved(self) -> bool:
        """Whether it learns a curve, if the data calls for one."""
        return self.curve == AUTO

    @property
    def plain(self) -> bool:
        """Whether it is ordinary least squares on its taps, and so can be stacked with others."""
        return not (self.automatic or self.references or self.curved)

    @property
    def width(self) -> int:
        """How many of its samples a prediction rests on."""
        return REACH if self.automatic else int(self.taps)

    @property
    def size(self) -> int:
        """How many coefficients it counts for."""
        return AUTOMATIC_SIZE if self.automatic else int(self.taps)


def channels(modules: Sequence[Module]) -> list[list[int]]:
    """Return for each input the numbers of its signals: its own, and then its references'.

    Signals are numbered with all the inputs first, and then all the references in that order.
    """
    numbers = count(len(modules))
    return [[i, *islice(numbers, module.references)] for i, module in enumerate(modules)]


@dataclass(frozen=True)
class Rules:
    """The settings of a whole fleet. ``recording`` is a record's length in samples; 0 is live."""

    rate: float
    method: str = "auto"
    topology: str = "fusion"
    sigma: float = 0.1
    memory: float = 0.0
    window: int = 0
    error_bars: bool = True
    block: int = 96
    deadline: float = 0.5
    on_missing: str = "skip"
    paused: bool = False
    recording: int = 0
    watched: bool = False
    """Whether a recording's model is read before its end."""
    bandwidth: float = 0.0
    integrators: int | str = AUTO
    """Those of the output that is being learned."""

    @property
    def result_only(self) -> bool:
        """Whether only the last refinement matters, so that the recursion has nothing to do."""
        return bool(self.recording) and self.method == "auto" and not self.watched

    @property
    def period(self) -> int:
        """Nanoseconds per sample. Sample k covers the time from k periods to k + 1."""
        return round(1e9 / self.rate)

    @property
    def memory_samples(self) -> float:
        """``memory`` on the grid."""
        return self.memory * self.rate

    @property
    def backlog(self) -> int:
        """How many samples may wait for their round."""
        return 4096 if self.recording else max(1024, int(8 * self.deadline * self.rate))

    @property
    def grid(self) -> Grid:
        """What a live signal needs to know of these settings."""
        return Grid(self.period, self.deadline, self.backlog, bool(self.recording))

    @property
    def agreement(self) -> str:
        """The settings on which all nodes must agree, as text to compare and to show."""
        return (
            f"rate={self.rate:.12g} method={self.method} "
            f"memory={self.memory:.12g} topology={self.topology} release={RELEASE}"
        )

"""The contract between a core and whatever carries its messages."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from ...errors import InputError
from ...refinement.coordinator import Coordinator
from ...signals.buffer import Buffer
from ..learning.learner import Learner
from ..messages import Message, Now
from ..settings import Rules
from .combiner import Combiner
from .ledger import OVERLOAD, Account, Ledger

UNNAMED = "unnamed"
"""The subject of a model from a checkpoint that did not record it."""


class Link(NamedTuple):
    """A kind of message. Predictions have a topic for each node, and ``node`` says whose."""

    kind: type
    node: str = ""


class Standing(NamedTuple):
    """What one node sees of the others."""

    leader_silent: bool = False
    two_leaders: bool = False
    disagreeing: Mapping[str, str] = {}
    """The nodes whose settings differ from ours, with theirs."""
    doubled: tuple[str, ...] = ()
    """The names that two processes answer to."""
    absent: tuple[str, ...] = ()
    gaps: tuple[str, ...] = ()
    """The nodes whose input was missing in the last round."""
    parameters: int = 0
    """How many coefficients the nodes have spoken of."""


class Core(ABC):
    """A node without its I/O.

    Its carrier writes u to ``learner.buffer`` and y to ``buffer``, passes each message of
    ``takes`` to ``receive``, and publishes what ``poll`` returns. A part that a core lacks is None.
    """

    learner: Learner | None = None
    """The filters of its inputs."""
    buffer: Buffer | None = None
    combiner: Combiner | None = None
    """Forms ε from ``buffer`` and the predictions."""
    coordinator: Coordinator | None = None
    leads = False
    """Whether it publishes ε and the fleet's model, and takes ``pause`` and ``reset``."""
    sends: tuple[Link, ...]
    takes: tuple[Link, ...]

    def __init__(self, node: str, rules: Rules) -> None:
        self.node, self.rules = node, rules
        self.counts: Counter[str] = Counter()
        self.ledger = Ledger()
        """Kept by the cores that form ε."""
        self.paused = rules.paused
        self.overloaded = False
        """Set by the carrier while it sheds the sensors' messages."""
        self.position: int | None = None
        """The grid index of the first sample whose round has not closed."""
        self.revision = 0
        """The number of the step whose refined model is in use."""
        self.generation = 0
        """Rises with each reset."""
        self.subject = ""
        """Stands for the output and the inputs that the model is of; empty until known."""
        self.subject_changed = False
        """Whether what this node had learned before was of another subject, and is given up."""

    @abstractmethod
    def receive(self, message: Message, now: Now) -> None:
        """Take one message. One that is malformed is counted, and changes nothing."""

    @abstractmethod
    def poll(self, now: Now) -> list[Message]:
        """Return the messages to send."""

    @abstractmethod
    def wake(self, now: Now) -> float:
        """Return the seconds until ``poll`` has work without a new message or sample."""

    @abstractmethod
    def flush(self) -> None:
        """Forget the waiting samples, after time has jumped back."""

    @abstractmethod
    def standing(self, now: Now) -> Standing:
        """Return what it sees of the fleet."""

    @abstractmethod
    def reset(self, generation: int) -> None:
        """Forget what was learned. A leader passes that on; ``generation`` is its time in ns."""

    @property
    @abstractmethod
    def awaited(self) -> int | None:
        """The grid index up to which samples are needed now, if any."""

    @property
    @abstractmethod
    def finished(self) -> bool:
        """Whether a recording has ended, and all of it has been learned."""

    @property
    def failure(self) -> str:
        """Why the last refinement was given up, and the fix; empty unless it failed."""
        return ""

    def pause(self, paused: bool) -> None:
        """Stop or resume learning. While it is stopped, ε is that of the frozen model."""
        self.paused = paused

    def remember_for(self, seconds: float) -> None:
        """Change ``memory`` for the whole fleet, until this node restarts."""
        raise InputError("memory needs method: auto; the others never forget")

    def account(self) -> Account:
        """Return what has become of the samples, for a core that forms ε."""
        assert self.combiner is not None
        learned, dropped = self.combiner.samples, self.ledger.dropped
        if self.coordinator is not None and self.rules.method == "auto":
            # Each refinement replaces what the recursion made of the samples.
            window = self.coordinator.window
            learned, dropped = window.learned, dropped + window.dropped
        return Account(self.ledger.offered, learned, dict(dropped))

    def _shed(self, count: int) -> None:
        """Count samples that are skipped because the fleet has fallen behind."""
        self.counts["dropped"] += count
        self.ledger.skip(count, OVERLOAD)

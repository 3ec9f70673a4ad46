"""What all cores share: their contract with a carrier, the roster, and the count of samples."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Flags
from ..errors import InputError
from ..identification.coordinator import Coordinator
from ..identification.learner import Learner
from ..identification.settings import Rules
from ..signals.sampling import Buffer
from .combiner import Combiner
from .messages import Message, Now, Prediction

INCOMPLETE = "with a gap or a silent node"
OVERLOAD = "under overload"
PAUSED = "while paused"
PARKED = "while no input had moved for long"
INTERRUPTED = "when time jumped back"
_REMEMBERED = 5.0  # Seconds for which a conflict is reported after its last sign.


class Account(NamedTuple):
    """What has become of the samples since the last reset. ``offered`` is the sum of the rest."""

    offered: int
    learned: int
    dropped: dict[str, int]


@dataclass
class Ledger:
    """Counts the samples that the rounds have passed, and those of them that no round used."""

    offered: int = 0
    dropped: Counter[str] = field(default_factory=Counter)

    def note_round(self, learned: Flags, paused: bool, parked: bool = False) -> None:
        """Count a round that has closed."""
        self.offered += int(np.count_nonzero(learned))
        reason = PAUSED if paused else PARKED if parked else INCOMPLETE
        self.skip(int(np.count_nonzero(~learned)), reason)

    def skip(self, count: int, reason: str) -> None:
        """Count samples that are not learned from."""
        if count > 0:
            self.offered += count
            self.dropped[reason] += count


class Route(NamedTuple):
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
    sends: tuple[Route, ...]
    takes: tuple[Route, ...]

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
        self.signals_hash = ""
        """Stands for the output and the inputs that the model is of; empty until known."""
        self.signals_changed = False
        """Whether what this node had learned before was of other signals, and is given up."""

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


class Roster:
    """Tracks the estimator nodes by their predictions.

    A node that misses a deadline is absent, and no round waits for it until it speaks again.
    While a node is present, a second process with its name is ignored.
    """

    def __init__(self, nodes: Iterable[str], agreement: str, counts: Counter[str]) -> None:
        self.nodes = tuple(nodes)
        self.present = set(self.nodes)
        self.instances: dict[str, int] = {}
        self.parameters: dict[str, int] = {}
        self._agreement, self._counts = agreement, counts
        self._disagreeing: dict[str, tuple[float, str]] = {}
        self._rivals: dict[str, float] = {}
        self._doubled: dict[str, float] = {}

    def admit(self, prediction: Prediction, now: float) -> bool:
        """Note a prediction's sender, and return whether the prediction may be used."""
        node = prediction.node
        if node not in self.nodes or not prediction.well_formed:
            self._counts["malformed"] += 1
            return False
        has_agreed = not prediction.agreement and prediction.instance == self.instances.get(node)
        if prediction.agreement != self._agreement and not has_agreed:
            self._disagreeing[node] = (now, prediction.agreement)
            return False
        known = self.instances.get(node, prediction.instance)
        if prediction.instance != known and node in self.present:
            self._rivals[node] = now
            return False
        rival_heard = self._rivals.pop(node, None)
        # After a restart the old process never speaks again. Here it has.
        if rival_heard is not None and prediction.instance == known:
            self._doubled[node] = now
        self.instances[node], self.parameters[node] = prediction.instance, prediction.parameters
        self.present.add(node)
        return True

    def absent(self) -> list[str]:
        """Return the nodes that have missed a deadline, or have never spoken."""
        return [n for n in self.nodes if n not in self.present or n not in self.instances]

    def standing(self, now: float, gaps: tuple[str, ...]) -> Standing:
        """Return all that is known of the nodes."""
        return Standing(
            disagreeing=self.disagreeing(now),
            doubled=tuple(self.doubled(now)),
            absent=tuple(self.absent()),
            gaps=gaps,
            parameters=sum(self.parameters.values()),
        )

    def contested(self, now: float) -> bool:
        """Return whether some process has lately spoken that is not taking part."""
        return bool(self._rivals or self.doubled(now) or self.disagreeing(now))

    def doubled(self, now: float) -> list[str]:
        """Return the names that two processes answer to."""
        return [node for node, when in self._doubled.items() if now - when < _REMEMBERED]

    def disagreeing(self, now: float) -> dict[str, str]:
        """Return the nodes whose settings differ from ours, with theirs."""
        return {
            node: theirs
            for node, (when, theirs) in self._disagreeing.items()
            if now - when < _REMEMBERED
        }

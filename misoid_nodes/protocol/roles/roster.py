"""Who is in the fleet, and who is worth waiting for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from ..messages import Prediction
from .core import Standing

_REMEMBERED = 5.0  # Seconds for which a conflict is reported after its last sign.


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

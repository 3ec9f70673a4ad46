"""What a node is doing or waiting for, in words. Each problem names its cause and its fix."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...errors import listing
from ...protocol.estimator import Estimator
from ...protocol.fusion import Fusion
from ...protocol.peer import Peer
from ...results.model import InputModel
from ...results.verdict import GOOD, LEARNING, feedback_warning

OK, WARN, ERROR = 0, 1, 2
_RECENT = 3.0


class Problem(NamedTuple):
    """``level`` is that of ``diagnostic_msgs``."""

    level: int
    text: str


def estimator_problems(core: Estimator, listened_to: bool, now: float) -> Iterator[Problem]:
    """Yield what stands between an estimator and its fusion node."""
    if core.round is None or now - core.heard > _RECENT:
        yield Problem(
            WARN,
            "waiting for the fusion node; start it, or check the namespace, ROS_DOMAIN_ID "
            "and the network",
        )
    elif core.round.agreement != core.rules.agreement:
        yield _disagreement("fusion", core.round.agreement, core.node, core.rules.agreement)
    elif not listened_to:
        yield Problem(WARN, f"the fusion node does not listen to {core.node}; add it to its inputs")
    if now - core.rival_heard < _RECENT:
        yield Problem(ERROR, "two nodes are named fusion; stop one, or give it its own namespace")


def fleet_problems(core: Fusion | Peer, name: str, now: float) -> Iterator[Problem]:
    """Yield what a node that forms ε sees of the fleet."""
    roster, monitor = core.roster, core.combiner.monitor
    disagreeing = roster.disagreeing(now)
    for node, theirs in disagreeing.items():
        yield _disagreement(node, theirs, name, core.rules.agreement)
    for node in roster.doubled(now):
        yield Problem(ERROR, f"two nodes are named {node}; stop or rename one")
    meanwhile = "learning without" if core.rules.on_missing == "continue" else "waiting for"
    if absent := [node for node in roster.absent() if node not in disagreeing]:
        yield Problem(
            WARN,
            f"{meanwhile} {listing(absent)}: no answer by the deadline; check that the node runs, "
            "the network, and that the hosts' clocks agree",
        )
    if core.gaps:
        yield Problem(WARN, f"{meanwhile} the input of {listing(core.gaps)}; that node says why")
    if monitor.alarm:
        yield Problem(
            WARN,
            f"the prediction error is {monitor.current / max(monitor.usual, 1e-300):.3g} times "
            "its usual level; the plant or a sensor has changed",
        )
    if monitor.fit <= 0 and core.combiner.samples > 10 * sum(roster.parameters.values()):
        yield Problem(
            WARN,
            "the model predicts no better than a constant; unless the plant is at rest, "
            "check signals, clocks and taps",
        )


def model_problems(models: Mapping[str, InputModel]) -> Iterator[Problem]:
    """Yield the verdicts that call for action."""
    by_advice: dict[str, list[str]] = {}
    for name, each in models.items():
        if each.verdict not in (None, GOOD, LEARNING):
            by_advice.setdefault(f"{each.verdict}. {each.advice}", []).append(name)
    for advice, names in by_advice.items():
        yield Problem(WARN, f"{listing(names)}: {advice}")
    if leading := [name for name, each in models.items() if each.feedback]:
        yield Problem(WARN, feedback_warning(leading))


def count_problems(fresh: Mapping[str, int]) -> Iterator[Problem]:
    """Yield what has been counted since the last report."""
    if fresh.get("dropped"):
        yield Problem(
            WARN, "overloaded: samples are dropped; lower rate, or group inputs with node"
        )
    if fresh.get("breakdowns"):
        yield Problem(WARN, "the recursion lost precision; use method auto, or call reset")
    if fresh.get("malformed"):
        yield Problem(
            WARN, "malformed messages are ignored; find who else publishes in this namespace"
        )


def _disagreement(other: str, theirs: str, name: str, ours: str) -> Problem:
    def differing(text: str, against: str) -> str:
        return " ".join(word for word in text.split() if word not in against.split())[:200]

    return Problem(
        ERROR,
        f"settings disagree: {other} has {differing(theirs, ours)} and {name} has "
        f"{differing(ours, theirs)}; start both from one fleet file",
    )

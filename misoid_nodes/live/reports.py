"""What a node reports: its models, and its health in words.

The files of ``misoid_msgs`` say what each field means.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..config.fleet import link_name
from ..errors import listing
from ..model.checks import LEARNING, RELIABLE
from ..model.model import InputModel
from ..model.verdict import feedback_warning
from ..monitoring.alarm import Change
from ..monitoring.neighbours import FAILED
from ..protocol.combiner import Combiner
from ..protocol.core import Core
from ..protocol.messages import Now
from ..signals.doubts import failed_sensor

OK, WARN, ERROR = 0, 1, 2
_A_DATE = 1e9
_UNSEEN = "if it does, see 'Nodes cannot see each other' in docs/troubleshooting.md"


class Problem(NamedTuple):
    """``level`` is that of ``diagnostic_msgs``."""

    level: int
    text: str


OVERLOADED = Problem(
    WARN,
    "overloaded: whole stretches of samples are dropped; lower rate and the sensors' own, group "
    "inputs with node, or send many samples in a message",
)


def fleet_problems(core: Core, listened_to: bool, now: Now) -> Iterator[Problem]:
    """Yield what stands between a node and the rest of its fleet."""
    standing = core.standing(now)
    if standing.leader_silent:
        yield Problem(
            WARN,
            "waiting for the fusion node; check that it runs, its namespace and ROS_DOMAIN_ID; "
            + _UNSEEN,
        )
    elif not listened_to and core.combiner is None and not standing.disagreeing:
        yield Problem(WARN, f"the fusion node does not listen to {core.node}; add it to its inputs")
    if standing.two_leaders:
        yield Problem(ERROR, "two nodes are named fusion; stop one, or give it its own namespace")
    for node, theirs in standing.disagreeing.items():
        yield _disagreement(node, theirs, core.node, core.rules.agreement)
    for node in standing.doubled:
        yield Problem(ERROR, f"two nodes are named {node}; stop or rename one")
    meanwhile = "learning without" if core.rules.on_missing == "continue" else "waiting for"
    if absent := [node for node in standing.absent if node not in standing.disagreeing]:
        yield Problem(
            WARN,
            f"{meanwhile} {listing(absent)}: no answer by the deadline; check that the node runs, "
            f"and that the hosts' clocks agree; {_UNSEEN}",
        )
    if gaps := standing.gaps:
        yield Problem(WARN, f"{meanwhile} the input of {listing(gaps)}; that node says why")
    if core.failure:
        yield Problem(ERROR, core.failure)
    if core.combiner is not None:
        yield from _error_problems(core.combiner, standing.parameters)


def said_once(workers: Sequence[tuple[str, Sequence[str]]]) -> dict[str, str]:
    """Return each text once, given each of a node's outputs with its texts.

    With it goes how it is said: after the outputs that it is for, unless it is for all.
    """
    outputs: dict[str, list[str]] = {}
    for output, texts in workers:
        for text in texts:
            outputs.setdefault(text, []).append(output)
    return {
        text: text if len(own) == len(workers) else f"for {listing(own)}: {text}"
        for text, own in outputs.items()
    }


def alarm_text(change: Change, output: str = "", sensor: str = "") -> str:
    """Return when the plant changed, and how. ``sensor`` is the verdict on the output's."""
    # Simulated time counts from 0, and is no date.
    when = f"{change.time:.0f} s"
    if change.time > _A_DATE:
        when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(change.time))
    grown = f"the prediction error{f' of {output}' * bool(output)} grew {change.level:.3g} times"
    if sensor == FAILED:
        return f"at {when} {grown}: {failed_sensor(output)}"
    cause = "no one input accounts for it, so look for a disturbance"
    cause += "" if sensor else " or a faulty sensor"
    if change.input:
        link = link_name(change.input, output)
        cause = f"most likely the gain of {link}, by {change.ratio - 1:+.0%}"
    if change.rivals:
        cause += f", or else or also that of {listing(link_name(e, output) for e in change.rivals)}"
    if sensor:
        cause += f"; the outputs that {output} drives have felt it, so its sensor is sound"
    return f"the plant has changed at {when}: {grown}; {cause}"


def _error_problems(combiner: Combiner, parameters: int) -> Iterator[Problem]:
    if combiner.fit <= 0 and combiner.samples > 10 * parameters:
        yield Problem(
            WARN,
            "the model predicts no better than a constant; unless the plant is at rest, "
            "check signals, clocks and taps",
        )


def model_problems(models: Mapping[str, InputModel]) -> Iterator[Problem]:
    """Yield the verdicts that call for action."""
    by_advice: dict[str, list[str]] = {}
    for name, model in models.items():
        if model.verdict not in (None, *RELIABLE, LEARNING):
            by_advice.setdefault(f"{model.verdict}. {model.advice}", []).append(name)
    for advice, names in by_advice.items():
        yield Problem(WARN, f"{listing(names)}: {advice}")
    if leading := [name for name, model in models.items() if model.is_biased]:
        yield Problem(WARN, feedback_warning(leading))


def count_problems(fresh: Mapping[str, int]) -> Iterator[Problem]:
    """Yield what has been counted since the last report."""
    if fresh.get("dropped"):
        yield OVERLOADED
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
        f"{differing(ours, theirs)}; start both from one fleet file, with one release of misoid",
    )


@dataclass(frozen=True)
class FleetReport:
    """A ``FleetModel`` message: the part of one output's model that belongs to no input."""

    name: str
    outputs: Sequence[str]
    carrier: str
    node: str
    nodes: Sequence[str]
    method: str
    sample_time: float
    source: Mapping[str, Any]
    topic: str
    doubt: str
    clock_offset: float
    output_rate: float
    silence: float
    samples: int
    offered: int
    fresh: int
    unrefined: int
    reasons: Sequence[str]
    counts: Sequence[int]
    outliers: int
    incomplete: int
    dropped: int
    level: float
    noise: float
    sensor_noise: float
    integrators: int
    horizon: float
    fit: float
    recent_error: float
    warnings: Sequence[str]
    failure: str
    alarm: str
    alarm_ready: bool
    alarm_time: float
    alarm_input: str
    alarm_rivals: Sequence[str]
    alarm_ratio: float
    alarm_sensor: str
    paused: bool
    revision: int
    finished: bool


@dataclass(frozen=True)
class InputReport:
    """An ``InputModel`` message: one input's filter, and where in the fleet it is learned."""

    stamp: int
    name: str
    node: str
    index: int
    carried: int
    baseline: float
    samples: int
    revision: int
    finished: bool
    model: InputModel


class Status(NamedTuple):
    """One entry of ``/diagnostics``. ``namespace`` is that of the node's output."""

    namespace: str
    node: str
    level: int
    message: str
    values: dict[str, str]
    problems: tuple[str, ...] = ()
    """Those that ``message`` is made of, one by one."""


class Report(NamedTuple):
    """All that one worker has to say. Only the one that leads its ``output`` has a ``fleet``."""

    output: str
    inputs: Sequence[InputReport]
    fleet: FleetReport | None
    status: Status
    problems: Sequence[Problem]


def or_nan(value: float | None) -> float:
    """Return a number that may be unknown, as a message holds it."""
    return math.nan if value is None else float(value)


def or_none(value: float) -> float | None:
    """Undo ``or_nan``."""
    return value if math.isfinite(value) else None

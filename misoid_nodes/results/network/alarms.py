"""What the change alarms of several outputs say together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...errors import listing
from ...protocol.watching.neighbours import FAILED


class Alarm(NamedTuple):
    """One output's, raised or not."""

    text: str
    """Empty unless it is raised."""
    blamed: tuple[str, ...]
    """The sources whose gains may have changed, the likeliest first."""
    sensor: str
    ready: bool
    sources: tuple[str, ...]


def across_outputs(alarms: Mapping[str, Alarm]) -> list[str]:
    """Return the alarms to act on. One that a failed sensor has caused further on is left out."""
    failed = {name for name, each in alarms.items() if each.text and each.sensor == FAILED}
    raised = {
        name: each
        for name, each in alarms.items()
        if each.text and (name in failed or not failed.intersection(each.sources))
    }
    return [*_conclusions(raised, alarms), *(each.text for each in raised.values())]


def _conclusions(raised: Mapping[str, Alarm], alarms: Mapping[str, Alarm]) -> Iterator[str]:
    by_source: dict[str, list[str]] = {}
    for name, each in raised.items():
        for source in each.blamed[:1]:
            by_source.setdefault(source, []).append(name)
    for source, names in by_source.items():
        if len(names) > 1:
            yield f"{source} acts otherwise on each of {listing(names)}, so look at {source} itself"
    quiet = {name: each for name, each in alarms.items() if each.ready and not each.text}
    for name, each in raised.items():
        alike = not each.blamed or len(each.blamed) == len(each.sources) > 1
        witnesses = [n for n, other in quiet.items() if set(other.sources) & set(each.sources)]
        cleared = set(each.sources) <= {e for other in witnesses for e in quiet[other].sources}
        if alike and witnesses and cleared and not each.sensor:
            yield (
                f"all that drives {name} acts on {listing(witnesses)} as before, so look at the "
                f"sensor of {name}, or for something that disturbs it alone"
            )

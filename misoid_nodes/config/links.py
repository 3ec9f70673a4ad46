"""Which signals drive which outputs. Only names are known here."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from ..errors import InputError, suggestion

LINK_DELAY = 1
"""Samples by which a link from another output starts late, unless the user says otherwise."""


def check_names(inputs: Collection[str], outputs: Collection[str]) -> None:
    """Refuse a name that could stand for either of two signals."""
    for name in outputs:
        if name in inputs:
            raise InputError(
                f"{name!r} is both an input and an output; list it as an output only, since an "
                "output can drive the others too"
            )


def check_sources(output: str, sources: Sequence[str], known: Collection[str], where: str) -> None:
    """Refuse what cannot drive an output. ``known`` has the names of all the signals."""
    if not sources:
        raise InputError(f"{where}: nothing drives {output}; name what does, or make it an input")
    for index, name in enumerate(sources):
        if name == output:
            raise InputError(
                f"{where}: {output} cannot drive itself; leave it out, since taps: auto finds a "
                "slow response"
            )
        if name not in known:
            raise InputError(f"{where}: no input or output {name!r}; {suggestion(name, known)}")
        if name in sources[:index]:
            raise InputError(f"{where}: {name!r} is named twice")


def check_loops(delays: Mapping[str, Mapping[str, int]]) -> None:
    """Refuse a loop that takes no time, given each link's delay by output and source."""
    instant = {
        output: [source for source, delay in own.items() if not delay]
        for output, own in delays.items()
    }
    try:
        TopologicalSorter(instant).prepare()
    except CycleError as error:
        raise InputError(
            f"the loop {loop_text(error.args[1][:-1])} has no delay, so cause and effect cannot be "
            "told apart; give one of its links a delay of 1 or more"
        ) from None


def loop_text(names: Sequence[str]) -> str:
    """Return a loop in words, given its outputs in the order in which they drive each other."""
    return " → ".join([*names, names[0]])


def link_name(source: str, output: str) -> str:
    """Return what a link is called. The one output of a plain fleet has no name."""
    return f"{source} → {output}" if output else source

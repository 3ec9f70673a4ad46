"""A network as its links, and what can be reached along them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from ...config.links import link_name
from ...estimation.arrays import Floats
from ..model import InputModel, Model

Outputs: TypeAlias = Mapping[str, Model]
"""Each output's model. An input of one that has another's name is that output."""


class Link(NamedTuple):
    """How one signal drives one output."""

    source: str
    output: str
    model: InputModel

    @property
    def name(self) -> str:
        """Such as ``left → yaw``."""
        return link_name(self.source, self.output)

    @property
    def response(self) -> Floats:
        """The impulse response from lag 0."""
        return np.pad(self.model.coefficients, (self.model.delay, 0))


def links_of(outputs: Outputs) -> Iterator[Link]:
    """Yield every link."""
    for output, model in outputs.items():
        yield from (Link(source, output, each) for source, each in model.inputs.items())


def inner_links(outputs: Outputs) -> list[Link]:
    """Return the links from one output to another."""
    return [each for each in links_of(outputs) if each.source in outputs]


def upstream(outputs: Outputs, name: str) -> set[str]:
    """Return all the signals that an output depends on. In a loop, it is one of them."""
    found: set[str] = set()
    waiting = [name]
    while waiting:
        fresh = outputs[waiting.pop()].inputs.keys() - found
        found |= fresh
        waiting += [each for each in fresh if each in outputs]
    return found


def gain_matrix(outputs: Outputs, sources: list[str], gains: Floats | None = None) -> Floats:
    """Return the links' own gains, (outputs, sources); or others, in the order of ``links_of``."""
    rows, columns = ({name: i for i, name in enumerate(names)} for names in (outputs, sources))
    matrix = np.zeros((len(rows), len(columns)))
    for number, link in enumerate(links_of(outputs)):
        if link.source in columns:
            gain = link.model.gain if gains is None else gains[number]
            matrix[rows[link.output], columns[link.source]] = gain
    return matrix

"""The gain from each input to each output, and the relative gains, as cells of text."""

from __future__ import annotations

from typing import NamedTuple

from ...results.checks import GOOD, LEARNING, NO_EFFECT
from ...results.model import Model
from ...results.network.links import inner_links
from ...results.network.network import Network
from ..terminal import facts, gain_text


class Cell(NamedTuple):
    """A number, and the worst verdict of the links that it rests on."""

    text: str
    verdict: str | None = None


class Table(NamedTuple):
    """A row of cells for each output, with None where an input has no way to it."""

    title: str
    rows: dict[str, list[Cell | None]]
    note: str


def tables_of(network: Network) -> list[Table]:
    """Return the gains, and for a square plant the relative gains. The columns are the inputs."""
    gains, inputs = network.gains, network.inputs
    if gains is None or not inputs:
        return []
    driven = {each.output for each in inner_links(network.outputs)}

    def cell(name: str, source: str, gain: float) -> Cell | None:
        if (name, source) not in gains.verdicts:
            return None
        text = f"{gain:.3g}" if name in driven else gain_text(network.outputs[name].inputs[source])
        return Cell(text, _worst(gains.verdicts[name, source]))

    rows = {
        name: [cell(name, *each) for each in zip(inputs, row, strict=True)]
        for name, row in zip(network.outputs, gains.matrix, strict=True)
    }
    note = "A gain without an interval counts all the ways through the other outputs."
    found = [Table("gain", rows, note if driven else "")]
    if pairing := gains.pairing:
        relative = () if pairing.relative is None else pairing.relative
        rows = {
            name: [Cell(f"{round(each, 2) + 0.0:.2f}") for each in row]
            for name, row in zip(network.outputs, relative, strict=False)
        }
        found.append(Table("relative gain", rows, pairing.advice))
    return found


def _worst(verdicts: set[str | None]) -> str | None:
    mild = {NO_EFFECT: 0, GOOD: 1, None: 2, LEARNING: 3}
    return max(sorted(verdicts, key=str), key=lambda each: mild.get(each, len(mild)))


def fit_text(network: Network, name: str) -> str:
    """Return how well an output is fitted. Measured neighbours make that easy, so it says which."""
    model = network.outputs[name]
    own = "".join(facts(model)[1:])
    if not own or not model.inputs.keys() & network.outputs.keys():
        return own
    whole = "".join(facts(Model({}, fit=network.fit.get(name, {})))[1:])
    alone = f"from the inputs alone, {whole}; " if whole else ""
    return f"{alone}given the outputs that drive it, {own}"

"""A network's tables and drawing, for the terminal and for ``assets/network.js``."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..errors import listing, printable
from ..model.checks import GOOD, LEARNING, NO_EFFECT, RELIABLE
from ..model.links import Link, inner_links, links_of
from ..model.model import Model
from ..model.network import Network
from . import terminal
from .page import tone
from .terminal import UNKNOWN, facts, gain_text, named_gain, shown_slope, table

_TERMINAL_WIDTH = 120
_DOUBTED = "?"
Structure = tuple[tuple[str, tuple[str, ...]], ...]
"""Each output, with its sources."""

_FEW = 4  # Signals in a column, and columns of outputs, up to which arrows do not crowd.
_COLUMNS = 5  # As many as a page is wide.
_ANGLES = np.linspace(0, np.pi, 36, endpoint=False)
_MOST_SWAPPED = 40  # Outputs. Trying every swap grows with the cube of this.
_WIDTH, _HEAD, _ROW, _MARGIN = 132, 28, 19, 6  # Of a box, in pixels.
_GAPS = {True: (230, 56), False: (84, 62)}  # Between boxes, by whether they stand in layers.
_APART = 9  # From the middle, for the two arrows of a pair.
_MOST_ROWS = 12  # In a box. The table has all the inputs.
_MOST_CELLS = 10_000


class Cell(NamedTuple):
    """A number, and the worst verdict of the links that it rests on."""

    text: str
    verdict: str | None = None


class GainTable(NamedTuple):
    """A row of cells for each output, with None where an input has no way to it."""

    title: str
    rows: dict[str, list[Cell | None]]
    note: str


def tables_of(network: Network) -> list[GainTable]:
    """Return the gains, and for a square plant the relative gains. The columns are the inputs."""
    gains, inputs = network.gains, network.inputs
    if gains is None or not inputs:
        return []
    driven = {link.output for link in inner_links(network.outputs)}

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
    found = [GainTable("gain", rows, note if driven else "")]
    if pairing := gains.pairing:
        relative = () if pairing.relative is None else pairing.relative
        rows = {
            name: [Cell(f"{round(each, 2) + 0.0:.2f}") for each in row]
            for name, row in zip(network.outputs, relative, strict=False)
        }
        found.append(GainTable("relative gain", rows, pairing.advice))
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


def text_of(result: Network, health: Mapping[str, str] = {}) -> str:
    """Return the summary. ``health`` has the level of each signal's node, if live."""
    if only := result.only:
        return terminal.summary(only) if only.inputs else ""
    links = Model({link.name: link.model for link in links_of(result.outputs)})
    links = replace(links, sample_time=result.sample_time)
    parts = [
        *(part for each in tables_of(result) for part in _text_table(each, result.inputs)),
        _text_drawing(result, health),
        *terminal.details(links, "link"),
        "\n".join(map(printable, [*_facts(result), *terminal.advice_lines(links)])),
    ]
    return "\n\n".join(filter(None, parts))


def warnings_of(result: Network) -> list[str]:
    """Return each warning once. Those of a network's models begin with the outputs' names."""
    names: dict[str, list[str]] = {}
    for name, model in result.outputs.items():
        for text in filter(None, model.warnings):
            names.setdefault(text, []).append(name)
    everywhere = list(result.outputs) if len(result.outputs) > 1 else [""]
    named = (
        text if own == everywhere else f"{listing(own)}: {text}" for text, own in names.items()
    )
    return [*result.warnings, *named]


def _facts(network: Network) -> list[str]:
    """Return what the outputs have learned from, all of them together."""
    heard = [model for model in network.outputs.values() if model.method]
    if not heard:
        return []
    fewest, most = (extreme(heard, key=lambda e: e.samples or 0) for extreme in (min, max))
    counted = f"{fewest.samples or 0:,} to " * (fewest.samples != most.samples)
    dropped = sum((Counter(each.dropped) for each in heard), Counter[str]())
    lost = terminal.dropped_text(Model({}, dropped=dropped))
    return [counted + terminal.facts(most)[0], *([f"{lost}, over all the outputs"] if lost else [])]


def _text_table(found: GainTable, inputs: list[str]) -> Iterator[str]:
    """Yield the table in as many parts as the terminal's width calls for."""

    def text(cell: Cell | None) -> str:
        doubted = cell and cell.verdict not in (*RELIABLE, None)
        return UNKNOWN if cell is None else f"{cell.text} {_DOUBTED}" if doubted else cell.text

    rows = [inputs, *([text(each) for each in row] for row in found.rows.values())]
    names, parts = [found.title, *found.rows], []
    width = max(len(cell) for row in rows for cell in row) + 2
    count = max((_TERMINAL_WIDTH - max(map(len, names))) // width, 1)
    for first in range(0, len(inputs) if found.rows else 0, count):
        parts.append(
            table([(n, *r[first : first + count]) for n, r in zip(names, rows, strict=True)])
        )
    notes = [found.note]
    if any(cell.endswith(_DOUBTED) for row in rows[1:] for cell in row):
        notes.append(f"{_DOUBTED} marks one that rests on a link which is not good.")
    yield "\n".join(filter(None, ["\n\n".join(parts), printable(" ".join(filter(None, notes)))]))


def _text_drawing(network: Network, health: Mapping[str, str]) -> str:
    """Return each output with the links into it below."""

    def named(signal: str) -> str:
        return f"{signal} [{health[signal]}]" if signal in health else signal

    rows: list[Sequence[str]] = [("link", *terminal.HEADS)]
    heads: dict[int, list[str]] = {}
    for name, model in network.outputs.items():
        heads.setdefault(len(rows), []).append(f"{named(name)}  {fit_text(network, name)}")
        for number, source in enumerate(model.inputs, 1):
            branch = " └─◄" if number == len(model.inputs) else " ├─◄"
            rows.append((f"{branch} {named(source)}", *terminal.cells(model, source)))
    lines = []
    for number, line in enumerate([*table(rows).split("\n"), ""]):
        lines += [*(printable(each.rstrip()) for each in heads.get(number, ())), line]
    return "\n".join(lines).rstrip()


class Placement(NamedTuple):
    """``cells`` has the column and the row of each signal that gets a box."""

    cells: dict[str, tuple[float, float]]
    layered: bool
    """Whether all flows from left to right. Else only outputs have boxes."""

    def are_near(self, source: str, output: str) -> bool:
        """Return whether a straight arrow between two signals would cross no other box."""
        if source not in self.cells:
            return False
        across, down = np.abs(np.subtract(self.cells[output], self.cells[source]))
        return bool(across == 1 if self.layered else max(across, down) == 1)


@lru_cache(maxsize=4)
def layout_of(structure: Structure) -> Placement:
    """Return columns from cause to effect for a small network without loops, and else a map."""
    return _layered(dict(structure)) or Placement(_mapped(dict(structure)), layered=False)


def _layered(sources: dict[str, tuple[str, ...]]) -> Placement | None:
    depths: dict[str, int] = {}
    try:
        for name in TopologicalSorter(sources).static_order():
            depths[name] = max((depths[each] + 1 for each in sources.get(name, ())), default=0)
    except CycleError:
        return None
    first = (each for name, own in sources.items() if depths[name] == 1 for each in own)
    names = dict.fromkeys([*first, *sources])
    columns = [
        [n for n in names if depths[n] == depth] for depth in range(max(depths.values()) + 1)
    ]
    rows = max(map(len, columns))
    if max(rows, len(columns) - 1) > _FEW:
        return None
    cells = {
        name: (float(depth), row + (rows - len(column)) / 2)
        for depth, column in enumerate(columns)
        for row, name in enumerate(column)
    }
    return Placement(cells, layered=True)


def _mapped(sources: dict[str, tuple[str, ...]]) -> dict[str, tuple[float, float]]:
    places, count = {name: index for index, name in enumerate(sources)}, len(sources)
    pairs = [(places[e], places[name]) for name, own in sources.items() for e in own if e in places]
    square = int(np.ceil(np.sqrt(count)))
    widths = sorted(
        {min(square, _COLUMNS), square, square + 1, *range(2, min(count, _COLUMNS) + 1)}
    )
    if not pairs:
        return {name: divmod(i, min(square, _COLUMNS))[::-1] for name, i in places.items()}
    links = np.array(pairs)
    points = _points(links, count)
    tries = (_upright(_snapped(points, angle, width)) for width in widths for angle in _ANGLES)

    def flaws(cells: Integers) -> tuple[int, ...]:
        """Long links count most, then fitting a screen, then the order in which one reads."""
        columns, rows = cells.max(axis=0)
        misread = np.abs(cells @ [1, columns + 1] - np.arange(count)).sum()
        return _length(cells, links), columns >= _COLUMNS, rows, misread

    cells = min(tries, key=flaws)
    cells = _untangled(cells, links) if count <= _MOST_SWAPPED else cells
    return dict(zip(sources, map(tuple, cells.tolist()), strict=True))


def _points(links: Integers, count: int) -> Floats:
    """Return points about as far apart as the links between them count: classical scaling."""
    from scipy.sparse.csgraph import shortest_path

    joined = np.zeros((count, count))
    joined[tuple(links.T)] = 1.0
    steps = shortest_path(joined, directed=False)
    squares = np.minimum(steps, steps[np.isfinite(steps)].max() + 1) ** 2
    squares -= squares.mean(axis=0)
    values, vectors = np.linalg.eigh(squares.mean(axis=1, keepdims=True) - squares)
    return vectors[:, -2:] * np.sqrt(np.maximum(values[-2:], 0.0))


def _snapped(points: Floats, angle: float, width: int) -> Integers:
    """Return cells for the turned points: row by row from the top, each from the left."""
    turned = (points @ [1, 1j]) * np.exp(1j * angle)
    rows = np.argsort(np.argsort(turned.imag.round(9), kind="stable")) // width
    columns = np.argsort(np.lexsort((turned.real, rows))) % width
    return np.column_stack([columns, rows])


def _upright(cells: Integers) -> Integers:
    """Return the cells mirrored so that the first is near the top left."""
    return np.where(2 * cells[0] > cells.max(axis=0), cells.max(axis=0) - cells, cells)


def _length(cells: Integers, links: Integers) -> int:
    return int(np.sum((cells[links[:, 0]] - cells[links[:, 1]]) ** 2))


def _untangled(cells: Integers, links: Integers) -> Integers:
    """Swap two boxes for as long as that shortens the links."""
    best, before = _length(cells, links), np.inf
    while best < before:
        before = best
        for pair in zip(*np.triu_indices(len(cells), 1), strict=True):
            swapped = cells.copy()
            swapped[list(pair)] = cells[list(pair[::-1])]
            if (length := _length(swapped, links)) < best:
                cells, best = swapped, length
    return cells


def picture_of(network: Network, health: Mapping[str, str]) -> dict[str, Any]:
    """Return all that leads a page. ``health`` has the level of each signal's node, if live."""
    inputs = network.inputs
    tables = tables_of(network) if len(inputs) * len(network.outputs) <= _MOST_CELLS else []
    return {"tables": [_table(each, network) for each in tables], **_drawing(network, health)}


def _table(table: GainTable, network: Network) -> dict[str, Any]:
    inputs, rows = network.inputs, []
    for name, cells in table.rows.items():
        own = [
            cell and {"text": cell.text, "tone": tone(cell.verdict), "title": cell.verdict or ""}
            for cell in cells
        ]
        rows.append({"output": name, "cells": own})
    return {"title": table.title, "inputs": inputs, "rows": rows, "note": table.note}


def _described(link: Link) -> dict[str, Any]:
    verdict, gain = link.model.verdict, shown_slope(link.model)
    return {
        "source": link.source,
        "output": link.output,
        "gain": f"{gain:.3g}" if abs(gain) >= 1 else f"{gain:.2g}",
        "tone": tone(verdict),
        "title": f"{link.name}: {named_gain(link.model)}, {verdict or 'no verdict'}",
    }


def _drawing(network: Network, health: Mapping[str, str]) -> dict[str, Any]:
    """A link between boxes that stand side by side is an arrow. Any other is a row in a box."""
    layout = layout_of(tuple((name, tuple(each.inputs)) for name, each in network.outputs.items()))
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in layout.cells}
    near = []
    for link in links_of(network.outputs):
        if layout.are_near(link.source, link.output):
            near.append(link)
        else:
            rows[link.output].append(_described(link) | {"health": health.get(link.source, "")})
    counts = {name: min(len(own), _MOST_ROWS + 1) for name, own in rows.items()}
    sizes = {name: np.array([_WIDTH, _HEAD + _ROW * count]) for name, count in counts.items()}
    largest = np.max(list(sizes.values()), axis=0)
    pitch = largest + _GAPS[layout.layered]
    middles = {name: _MARGIN + largest / 2 + pitch * cell for name, cell in layout.cells.items()}
    boxes = [
        {
            "name": name,
            "is_output": name in network.outputs,
            "title": f"{name}: {fit_text(network, name)}" if name in network.outputs else name,
            "health": health.get(name, ""),
            "place": [*(middles[name] - sizes[name] / 2).tolist(), *sizes[name].tolist()],
            "rows": own[:_MOST_ROWS],
            "more": len(own[_MOST_ROWS:]),
        }
        for name, own in rows.items()
    ]
    arrows = [_described(each) | _arrow(each, layout, middles, sizes) for each in near]
    size = np.max(list(middles.values()), axis=0) + largest / 2 + _MARGIN
    return {"size": size.tolist(), "boxes": boxes, "arrows": arrows}


def _arrow(
    link: Link, layout: Placement, middles: Mapping[str, Floats], sizes: Mapping[str, Floats]
) -> dict[str, Any]:
    """Return its ends, from the edge of one box to that of the other, and where its gain stands."""
    start, end = middles[link.source], middles[link.output]
    way = (end - start) / np.linalg.norm(end - start)
    if layout.layered:  # Several arrows leave one box, and come apart as they go.
        start, end = start + [_WIDTH / 2, 0], end - [_WIDTH / 2, 12 * way[1]]
        label = start + 0.3 * (end - start)
    else:
        reach = np.maximum(np.abs(way), 1e-9)
        aside = _APART * np.array([-way[1], way[0]]) * (2.6 if abs(way[1]) > 0.99 else 1.2)
        start = start + aside + way * np.min(sizes[link.source] / 2 / reach)
        end = end + aside - way * np.min(sizes[link.output] / 2 / reach)
        label = start + 0.42 * (end - start)
    return {"ends": np.round([*start, *end], 1).tolist(), "label": label.round(1).tolist()}

"""Where each signal stands in the drawing: a cell of a grid, near those that it is linked with."""

from __future__ import annotations

from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from ...estimation.arrays import Floats, Integers

Structure = tuple[tuple[str, tuple[str, ...]], ...]
"""Each output, with its sources."""

_FEW = 4  # Signals in a column, and columns of outputs, up to which arrows do not crowd.
_COLUMNS = 5  # As many as a page is wide.
_ANGLES = np.linspace(0, np.pi, 36, endpoint=False)
_MOST_SWAPPED = 40  # Outputs. Trying every swap grows with the cube of this.


class Layout(NamedTuple):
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
def layout_of(structure: Structure) -> Layout:
    """Return columns from cause to effect for a small network without loops, and else a map."""
    return _layered(dict(structure)) or Layout(_mapped(dict(structure)), layered=False)


def _layered(sources: dict[str, tuple[str, ...]]) -> Layout | None:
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
    return Layout(cells, layered=True)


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

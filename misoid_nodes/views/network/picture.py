"""A network's tables and drawing as plain values, which ``assets/network.js`` shows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...estimation.arrays import Floats
from ...results.network.links import Link, links_of
from ...results.network.network import Network
from ..page import tone
from ..terminal import gain_text, shown_gain
from .layout import Layout, layout_of
from .tables import Table, fit_text, tables_of

_WIDTH, _HEAD, _ROW, _MARGIN = 132, 28, 19, 6  # Of a box, in pixels.
_GAPS = {True: (230, 56), False: (84, 62)}  # Between boxes, by whether they stand in layers.
_APART = 9  # From the middle, for the two arrows of a pair.
_MOST_ROWS = 12  # In a box. The table has all the inputs.
_MOST_CELLS = 10_000


def picture_of(network: Network, health: Mapping[str, str]) -> dict[str, Any]:
    """Return all that leads a page. ``health`` has the level of each signal's node, if live."""
    inputs = network.inputs
    tables = tables_of(network) if len(inputs) * len(network.outputs) <= _MOST_CELLS else []
    return {"tables": [_table(each, network) for each in tables], **_drawing(network, health)}


def _table(table: Table, network: Network) -> dict[str, Any]:
    inputs, rows = network.inputs, []
    for name, cells in table.rows.items():
        own = [
            cell and {"text": cell.text, "tone": tone(cell.verdict), "title": cell.verdict or ""}
            for cell in cells
        ]
        rows.append({"output": name, "cells": own})
    return {"title": table.title, "inputs": inputs, "rows": rows, "note": table.note}


def _described(link: Link) -> dict[str, Any]:
    verdict, gain = link.model.verdict, shown_gain(link.model)
    return {
        "source": link.source,
        "output": link.output,
        "gain": f"{gain:.3g}" if abs(gain) >= 1 else f"{gain:.2g}",
        "tone": tone(verdict),
        "title": f"{link.name}: gain {gain_text(link.model)}, {verdict or 'no verdict'}",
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
    link: Link, layout: Layout, middles: Mapping[str, Floats], sizes: Mapping[str, Floats]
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

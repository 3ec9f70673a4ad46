"""A network in the terminal."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ...errors import listing
from ...results.model import Model
from ...results.network.links import links_of
from ...results.network.network import Network
from ...results.verdict import RELIABLE
from .. import terminal
from ..terminal import UNKNOWN, printable, table
from .tables import Cell, Table, fit_text, tables_of

_WIDTH = 120
_DOUBTED = "?"


def text_of(result: Model | Network, health: Mapping[str, str] = {}) -> str:
    """Return the summary of either. ``health`` has the level of each signal's node, if live."""
    if isinstance(result, Model):
        return terminal.summary(result)
    links = Model({each.name: each.model for each in links_of(result.outputs)})
    links = replace(links, sample_time=result.sample_time)
    parts = [
        *(part for each in tables_of(result) for part in _table(each, result.inputs)),
        _drawing(result, health),
        *terminal.details(links, "link"),
        "\n".join(map(printable, [*_facts(result), *terminal.advice_lines(links)])),
    ]
    return "\n\n".join(filter(None, parts))


def warnings_of(result: Model | Network) -> list[str]:
    """Return each warning once. Those of a network's models begin with the outputs' names."""
    outputs = result.outputs if isinstance(result, Network) else {}
    by_output = _by_text({name: list(model.warnings) for name, model in outputs.items()})
    return [*result.warnings, *by_output]


def _by_text(texts: Mapping[str, list[str]]) -> list[str]:
    names: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in filter(None, own):
            names.setdefault(text, []).append(name)
    everywhere = list(texts) if len(texts) > 1 else None
    return [text if own == everywhere else f"{listing(own)}: {text}" for text, own in names.items()]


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


def _table(found: Table, inputs: list[str]) -> Iterator[str]:
    """Yield the table in as many parts as the terminal's width calls for."""

    def text(cell: Cell | None) -> str:
        doubted = cell and cell.verdict not in (*RELIABLE, None)
        return UNKNOWN if cell is None else f"{cell.text} {_DOUBTED}" if doubted else cell.text

    rows = [inputs, *([text(each) for each in row] for row in found.rows.values())]
    names, parts = [found.title, *found.rows], []
    width = max(len(cell) for row in rows for cell in row) + 2
    count = max((_WIDTH - max(map(len, names))) // width, 1)
    for first in range(0, len(inputs) if found.rows else 0, count):
        parts.append(
            table([(n, *r[first : first + count]) for n, r in zip(names, rows, strict=True)])
        )
    notes = [found.note]
    if any(cell.endswith(_DOUBTED) for row in rows[1:] for cell in row):
        notes.append(f"{_DOUBTED} marks one that rests on a link which is not good.")
    yield "\n".join(filter(None, ["\n\n".join(parts), printable(" ".join(filter(None, notes)))]))


def _drawing(network: Network, health: Mapping[str, str]) -> str:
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

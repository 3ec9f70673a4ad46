"""``misoid inspect``: list a recording's signals, and draft a fleet file for it."""

import argparse
import json
import shlex
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from ..config.names import likely_references
from ..config.sources import Signal, parse_source
from ..errors import InputError, listing, printable, suggestion
from ..files import DRAFT, save
from ..fitting.draft import doubts, draft, fleet_file
from ..recordings.load import Found, survey
from ..recordings.logs import read_contents, read_signals
from ..recordings.series import Contents, Hints
from ..report.terminal import UNKNOWN, table
from . import options
from .main import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    options.add_data(parser)
    add = parser.add_argument
    add("--all", action="store_true", help="list a bag's constant signals too")
    add("--json", action="store_true", help="print only JSON on stdout")
    add("--save", metavar="FLEET", type=Path, help="write a starting fleet file")
    add("--inputs", metavar="A,B", help="its inputs; by default from a trial fit")
    add("--output", metavar="Y,Z", help="its outputs; by default all that the inputs drive")


def run(arguments: argparse.Namespace) -> None:
    """Print the signals."""
    options.check_target(arguments.save, DRAFT)
    hints = options.hints(arguments)
    with options.progress_bar() as progress:
        contents = read_contents(arguments.data, hints, progress)
    if not contents.signals and not contents.unread:
        raise InputError(f"{arguments.data[0]}: found no numeric signals")
    for warning in dict.fromkeys([*contents.source.warnings, *contents.source.doubts]):
        say(f"warning: {warning}")
    found, unread = survey(contents), contents.unread
    if arguments.json:
        entries = [vars(each) | {"signal": each.signal.name, "unread": None} for each in found]
        blank = dict.fromkeys(field.name for field in fields(Found))
        entries += [blank | {"signal": topic, "unread": why} for topic, why in unread.items()]
        print(json.dumps(entries, indent=1))
    else:
        _show(found, unread, arguments.all)
    if arguments.save:
        _save_draft(contents, hints, arguments)


def _show(found: Sequence[Found], unread: dict[str, str], constants: bool) -> None:
    shown = [
        each for each in found if constants or each.least != each.most or not each.signal.topic
    ]
    heads = ("signal", "messages", "rate (Hz)", "gaps", "skew (s)", "least", "most")
    notes = [f"{topic}: {why}" for topic, why in unread.items()]
    if still := {e.signal.topic for e in found} - {e.signal.topic for e in shown}:
        notes += [f"{topic}: all its numbers are constant" for topic in sorted(still)]
    if len(shown) < len(found):
        notes.append(f"{len(found) - len(shown)} constant signals are left out; --all lists them")
    if likely := likely_references(each.signal.name for each in shown):
        notes.append(f"likely references, for an input that a controller makes: {listing(likely)}")
    print(table([heads, *map(_row, shown)]))
    if notes:
        print("", *map(printable, notes), sep="\n")


def _row(found: Found) -> list[str]:
    numbers = (found.messages, found.rate, found.gaps, found.skew, found.least, found.most)
    forms = ("d", ".4g", "d", "+.3f", ".4g", ".4g")
    cells = [
        UNKNOWN if n is None else format(n, form) for n, form in zip(numbers, forms, strict=True)
    ]
    return [found.signal.name, *cells]


def _save_draft(contents: Contents, hints: Hints, arguments: argparse.Namespace) -> None:
    def choose(text: str) -> Signal:
        signal = Signal(text.strip(), **parse_source(text))  # type: ignore[arg-type]
        for each in contents.signals:
            if each.name in (signal.name, signal.source):
                return each
        if "[" not in signal.field or signal.topic not in contents.source.types:
            names = [signal.name for signal in contents.signals]
            raise InputError(f"no signal {text!r}; {suggestion(text, names)}")
        # An entry by its index, where the list has it by name.
        contents.source.series += read_signals(arguments.data, [signal], hints, progress).series
        contents.signals.append(signal)
        return signal

    with options.progress_bar() as progress:
        inputs = [choose(text) for text in arguments.inputs.split(",")] if arguments.inputs else []
        texts = (
            options.output_names(arguments.output, arguments.data, hints)
            if arguments.output
            else []
        )
        found = draft(contents, inputs, [*dict.fromkeys(map(choose, texts))], progress)
    questions = list(dict.fromkeys(doubts(found, chosen_inputs=not inputs)))
    save(arguments.save, fleet_file(found, questions).encode(), DRAFT)
    for question in questions:
        say(f"warning: {question}")
    chosen = f"{listing(found.inputs)} -> {listing(choice.output.name for choice in found.choices)}"
    say(f"wrote {arguments.save}: {chosen}; read its reasons, then run `{_fit_command(arguments)}`")


def _fit_command(arguments: argparse.Namespace) -> str:
    """Return the command that fits the draft, reading the data as this one has."""
    given = [("--time", arguments.time), ("--time-unit", arguments.time_unit)]
    given += [("--msg", path) for path in arguments.msg]
    words = ["misoid", "fit", *arguments.data, "--config", arguments.save]
    for option, value in given:
        if value:
            words += [option, value]
    return shlex.join(map(str, words))

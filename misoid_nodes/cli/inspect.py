"""``misoid inspect``: list a recording's signals, and draft a fleet file for it."""

from __future__ import annotations

import argparse
import json
import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from ..config.fleet import Signal, parse_source
from ..config.guesses import likely_commands, likely_references
from ..errors import InputError, listing, suggestion
from ..files import save
from ..protocol.settings import FUSION
from ..recordings.survey import Found, survey
from ..recordings.tables.rows import round_rate
from ..views.terminal import UNKNOWN, printable, table
from . import options
from .console import ProgressBar, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    options.add_data(parser)
    add = parser.add_argument
    add("--all", action="store_true", help="list a bag's constant signals too")
    add("--json", action="store_true", help="print only JSON on stdout")
    add("--save", metavar="FLEET", type=Path, help="write a starting fleet file")
    add("--inputs", metavar="A,B", help="its inputs; by default a guess")
    add("--output", metavar="Y", help="its output; by default a guess")


def run(arguments: argparse.Namespace) -> None:
    """Print the signals."""
    options.check_targets([arguments.save])
    if arguments.save and arguments.save.is_file():
        raise InputError(f"{arguments.save} exists, and may hold your edits; choose another name")
    with ProgressBar() as progress:
        found, unread, warnings = survey(arguments.data, options.hints(arguments), progress)
    for warning in warnings:
        say(f"warning: {warning}")
    if arguments.json:
        entries = [vars(each) | {"signal": each.signal.name, "unread": None} for each in found]
        blank = dict.fromkeys(each.name for each in fields(Found))
        entries += [blank | {"signal": topic, "unread": why} for topic, why in unread.items()]
        print(json.dumps(entries, indent=1))
    else:
        _show(found, unread, arguments.all)
    if arguments.save:
        save(arguments.save, _draft(found, arguments).encode())
        say(f"wrote {arguments.save}; check its signals, then use it with `misoid fit --config`")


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


def _choose(found: Sequence[Found], text: str) -> Signal:
    signal = Signal(text, **parse_source(text))  # type: ignore[arg-type]
    for each in found:
        if each.signal.name in (text.strip(), signal.source):
            return each.signal
    if "[" in signal.field and any(each.signal.topic == signal.topic for each in found):
        return signal  # An entry by index, where the list has it by name.
    raise InputError(f"no signal {text!r}; {suggestion(text, [e.signal.name for e in found])}")


def _draft(found: Sequence[Found], arguments: argparse.Namespace) -> str:
    """Return a fleet file. The guess is that commands are inputs, and a velocity the output."""
    moving = [each.signal for each in found if each.least != each.most]
    names = [each.name for each in moving if each.topic]
    # Without a controller's output in sight, its setpoint is the nearest thing to a command.
    guessed = likely_commands(names) or likely_references(names)
    commands = [each for each in moving if each.name in guessed]
    others = [each for each in moving if each not in commands] or moving
    if len(moving) < 2 and not (arguments.inputs and arguments.output):
        raise InputError(
            "a fleet needs two signals that vary; name them with --inputs and --output"
        )
    if arguments.output:
        output = _choose(found, arguments.output)
    else:
        output = ([s for s in others if s.field.startswith("velocity")] or others)[-1]
    if arguments.inputs:
        inputs = [_choose(found, text) for text in arguments.inputs.split(",")]
    else:
        rest = [each for each in moving if each != output]
        fallback = rest[:2] if output.topic else rest
        inputs = [each for each in commands if each != output] or fallback
    rate = next(
        each.rate
        for each in found
        if (each.signal.topic or each.signal) == (output.topic or output)
    )
    lines = [
        "# A starting point: check that these are the signals that you mean.",
        f"rate: {round_rate(rate, 0.02 if output.topic else 1e-9) if rate else 1:.12g}  # Hz",
        f"output: {{{_source(output)}}}",
        "inputs:",
    ]
    taken = {FUSION}
    for signal in inputs:
        words = re.findall("[A-Za-z0-9]+", signal.name.replace(":twist", "").removesuffix(":data"))
        name = re.sub("^(?![A-Za-z])", "u", "_".join(words))[:90]
        if name in taken:
            name += f"_{len(taken)}"
        taken.add(name)
        lines.append(f"  {name}: {{{_source(signal)}, taps: auto}}")
    unused = (each.name for each in moving if each != output and each not in inputs)
    if likely := likely_references(unused):
        example = json.dumps(printable(likely[0]), ensure_ascii=False)
        lines.append(
            f"# If a controller makes an input, give it that controller's `reference: {example}`."
        )
    return "\n".join(lines) + "\n"


def _source(signal: Signal) -> str:
    return ", ".join(
        f"{key}: {json.dumps(text, ensure_ascii=False)}" for key, text in signal.settings.items()
    )

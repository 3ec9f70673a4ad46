"""Options that several verbs share, and what they do."""

import argparse
import os
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..config import schema
from ..config.sources import Signal, make_signal, parse_source, with_factor
from ..errors import InputError, printable, suggestion
from ..files import MODEL, REPORT, FileKind, check_replaceable
from ..model.network import Network
from ..recordings.bag_files import is_bag
from ..recordings.load import Recording
from ..recordings.logs import open_log
from ..recordings.series import Hints, Progress
from ..signals.sampling import TRANSFORMS


def add_data(parser: argparse.ArgumentParser) -> None:
    """Add the recording, and how to read it."""
    add = parser.add_argument
    add("data", metavar="DATA", type=Path, nargs="+", help="a bag, a table or a log; or several")
    add("--time", metavar="COLUMN", default="", help="a table's time column, or none")
    add("--time-unit", metavar="UNIT", default="", help="of that column: s, ms, us, ns, min or h")
    add(
        "--msg",
        metavar="PATH",
        type=Path,
        action="append",
        default=[],
        help="a .msg file, or a folder with such, for types that a bag does not define",
    )


def hints(
    arguments: argparse.Namespace, rate: float | None = None, inputs: Sequence[Signal] = ()
) -> Hints:
    """Return what ``add_data``'s options say, and for these ``inputs`` what ``--before`` does."""
    before = {
        inputs[index].name: schema.checked(schema.number(-1e100, 1e100), text, "--before")
        for index, text in (_assigned("before", arguments.before, inputs) if inputs else ())
    }
    units = schema.choice("s", "ms", "us", "ns", "min", "h")
    unit = arguments.time_unit and schema.checked(units, arguments.time_unit, "--time-unit")
    return Hints(arguments.time, unit, rate, arguments.msg, before)


def add_sampling(parser: argparse.ArgumentParser) -> None:
    """Add how the signals are sampled and derived."""
    add = parser.add_argument
    add("--clock", help="a bag's time: auto (default), header or receive")
    add(
        "--timeout",
        metavar="[SIGNAL=]S",
        action="append",
        default=[],
        help="hold the inputs' messages, or one signal's, for: auto (default), S or never",
    )
    add("--after-timeout", metavar="VALUE", help="the inputs' value after that, in place of a gap")
    for option, value, meaning in (
        ("--transform", "WORDS", f"{', '.join(TRANSFORMS)}; with commas"),
        ("--period", "TURN", "one turn, if that is not 2 pi"),
        ("--scale", "FACTOR", "a factor"),
    ):
        add(
            option,
            metavar=f"SIGNAL={value}",
            action="append",
            default=[],
            help=f"for a signal, or for the only `output`: {meaning}",
        )
    add(
        "--times",
        metavar="INPUT=SIGNAL",
        action="append",
        default=[],
        help="multiply an input by another signal, as steering by speed",
    )
    add(
        "--before",
        metavar="INPUT=LEVEL",
        action="append",
        default=[],
        help="for a log that begins at the step: what the input was before each run",
    )


def sampled(
    inputs: Sequence[Signal], outputs: Sequence[Signal], arguments: argparse.Namespace
) -> list[Signal]:
    """Return the inputs and the outputs, with ``add_sampling``'s options in place of their own."""
    signals = [*inputs, *outputs]
    changes: list[dict[str, Any]] = [{} for _ in signals]
    commands = changes[: len(inputs)]
    shared = [
        ("clock", arguments.clock, changes),
        ("after_timeout", arguments.after_timeout, commands),
    ]
    shared += [("timeout", text, commands) for text in arguments.timeout if "=" not in text]
    for key, text, own in shared:
        for each in own if text is not None else ():
            each[key] = schema.SIGNAL[key].read(text, f"--{key.replace('_', '-')}")
    alias = {"output": len(inputs)} if len(outputs) == 1 else {}
    assignments = {key: getattr(arguments, key) for key in ("transform", "period", "scale")}
    assignments["timeout"] = [text for text in arguments.timeout if "=" in text]
    for key, given in assignments.items():
        for index, text in _assigned(key, given, signals, **alias):
            changes[index][key] = schema.SIGNAL[key].read(text, f"--{key}")
    pairs = zip(signals, changes, strict=True)
    signals = [make_signal(each.name, vars(each) | own, "--") for each, own in pairs]
    for index, text in _assigned("times", arguments.times, inputs):
        signals[index] = with_factor(
            signals[index], schema.PRODUCT["times"].read(text, "--times"), "--"
        )
    return signals


def _assigned(
    key: str, given: Sequence[str], signals: Sequence[Signal], **other_names: int
) -> Iterator[tuple[int, str]]:
    """Yield the signal's number and the value, for each SIGNAL=VALUE of an option."""
    names = {name: i for i, signal in enumerate(signals) for name in (signal.source, signal.name)}
    names = other_names | names
    for option in given:
        name, _, text = option.rpartition("=")
        if name not in names:
            advice = suggestion(name, names) if name else "write it as SIGNAL=VALUE"
            raise InputError(f"--{key}: no signal {name!r}; {advice}")
        yield names[name], text


def output_names(text: str, paths: Sequence[Path], given: Hints) -> list[str]:
    """Return the signals of ``--output``. A comma in brackets or in a column's name parts none."""
    names = [each.strip() for each in re.split(r",(?![^[(]*[])])", text)]
    if len(names) > 1 and "column" in (source := parse_source(text)):
        whole = Signal(text, column=source["column"])
        if any(not is_bag(path) and open_log(path, [whole], given).has(whole) for path in paths):
            return [whole.column]
    return names


def add_results(parser: argparse.ArgumentParser, save: bool = True) -> None:
    """Add where the result goes."""
    parser.add_argument("--json", action="store_true", help="print only JSON on stdout")
    parser.add_argument("--report", metavar="FILE", type=Path, help="write an HTML report")
    if save:
        parser.add_argument("--save", metavar="FILE", type=Path, help="write the model as JSON")


def add_namespace(parser: argparse.ArgumentParser) -> None:
    """Add which running fleet is meant."""
    meaning = "the robot's as for `up`, the fleet's, or one output's; needed only if several run"
    parser.add_argument("--namespace", default="", help=meaning)


def namespace(arguments: argparse.Namespace) -> str:
    """Return that namespace from the root, or nothing."""
    if not arguments.namespace.strip("/"):
        return ""
    return "/" + schema.FLEET["namespace"].read(arguments.namespace, "--namespace").strip("/")


def check_target(target: Path | None, kind: FileKind, others: Sequence[Path | None] = ()) -> None:
    """Refuse, before any long work, a file that cannot be written or that would destroy another."""
    if target is None:
        return
    if target.resolve() in {other.resolve() for other in others if other}:
        raise InputError(f"writing {target} would replace another file of this command; rename it")
    writable = target.exists() or os.access(target.parent, os.W_OK | os.X_OK)
    if target.is_dir() or not target.parent.is_dir() or not writable:
        raise InputError(
            f"cannot write {target}; name a file in a folder that exists and is writable"
        )
    check_replaceable(target, kind)


def check_results(arguments: argparse.Namespace, sources: Sequence[Path | None] = ()) -> None:
    """Do that for the files of ``add_results``."""
    model = getattr(arguments, "save", None)
    check_target(model, MODEL, sources)
    check_target(arguments.report, REPORT, [*sources, model])


def write_results(
    arguments: argparse.Namespace,
    result: Network,
    origin: Mapping[str, str],
    recordings: Mapping[str, Recording] = {},
    holdout: float = 0.0,
    health: Mapping[str, str] = {},
) -> None:
    """Write the files that were asked for. The other arguments are those of the report."""
    if getattr(arguments, "save", None):
        result.save(arguments.save)
    if arguments.report:
        from ..report.report import write_report

        command = {"Command": shlex.join(["misoid", *arguments.words])}
        write_report(arguments.report, result, recordings, holdout, {**origin, **command}, health)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show work that takes over half a second, if stderr is a terminal."""
    form = "{desc} {bar:30} {percentage:3.0f}%"
    with tqdm(total=1, delay=0.5, miniters=0, leave=False, disable=None, bar_format=form) as bar:

        def show(task: str, fraction: float) -> None:
            bar.set_description_str(printable(task), refresh=False)
            bar.update(fraction - bar.n)

        yield show

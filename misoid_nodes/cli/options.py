"""Options that several verbs share, and what they do."""

from __future__ import annotations

import argparse
import os
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..config import schema
from ..errors import InputError
from ..recordings.load import Recording
from ..results.model import Model


def add_data(parser: argparse.ArgumentParser) -> None:
    """Add the recording, and how to read its time."""
    parser.add_argument("data", metavar="DATA", type=Path, help="a table, or a ROS 2 or ROS 1 bag")
    parser.add_argument(
        "--time", metavar="COLUMN", default="", help="a table's time column, or none"
    )


def add_sampling(parser: argparse.ArgumentParser) -> None:
    """Add the settings of the sampler."""
    parser.add_argument("--clock", help="a bag's time: auto (default), header or receive")
    parser.add_argument(
        "--timeout", metavar="S", help="hold a message for: auto (default), S or never"
    )


def add_results(parser: argparse.ArgumentParser, save: bool = True) -> None:
    """Add where the result goes."""
    parser.add_argument("--json", action="store_true", help="print only JSON on stdout")
    parser.add_argument("--report", metavar="FILE", type=Path, help="write an HTML report")
    if save:
        parser.add_argument("--save", metavar="FILE", type=Path, help="write the model as JSON")


def namespace(arguments: argparse.Namespace) -> str:
    """Return the fleet's namespace."""
    return "/" + schema.FLEET["namespace"].read(arguments.namespace, "--namespace").strip("/")


def check_targets(targets: Sequence[Path | None], sources: Sequence[Path | None] = ()) -> None:
    """Refuse, before any long work, files that cannot be written or that would destroy another."""
    taken = {source.resolve() for source in sources if source}
    for target in filter(None, targets):
        if target.resolve() in taken:
            raise InputError(
                f"writing {target} would replace another file of this command; rename it"
            )
        if (
            target.is_dir()
            or not target.parent.is_dir()
            or not os.access(target.parent, os.W_OK | os.X_OK)
            and not target.exists()
        ):
            raise InputError(
                f"cannot write {target}; name a file in a folder that exists and is writable"
            )
        taken.add(target.resolve())


def write_results(
    arguments: argparse.Namespace,
    model: Model,
    origin: Mapping[str, str],
    recording: Recording | None = None,
    holdout: int | None = None,
) -> None:
    """Write the files that were asked for. The other arguments are those of the report."""
    if getattr(arguments, "save", None):
        model.save(arguments.save)
    if arguments.report:
        from ..views.report import write_report

        command = {"Command": shlex.join(["misoid", *arguments.words])}
        write_report(arguments.report, model, recording, holdout, {**origin, **command})

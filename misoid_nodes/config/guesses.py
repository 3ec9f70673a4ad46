"""What signals are likely to be, going by their names. These are only ever suggestions."""

from __future__ import annotations

import re
from collections.abc import Iterable

_REFERENCE = re.compile(r"(?<![a-z])(reference|setpoint|set_point|desired|ref|sp)(?![a-z])", re.I)
_COMMAND = re.compile(r"cmd|command|controller_state:.*output|pid.*[/:.]output", re.I)


def likely_references(names: Iterable[str]) -> list[str]:
    """Return the topics, fields or columns that are named as a controller's setpoint is."""
    return [name for name in names if _REFERENCE.search(name)]


def likely_commands(names: Iterable[str]) -> list[str]:
    """Return those that are named as a command is."""
    return [name for name in names if _COMMAND.search(name) and not _REFERENCE.search(name)]

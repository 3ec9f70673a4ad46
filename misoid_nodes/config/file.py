"""Reading a fleet file."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, about
from ..files import read_text
from .document import make_fleet
from .fleet import Fleet

_DEEPEST = 9  # outputs, one, its from, a link, its settings, references, one, transforms, one
_MOST_VALUES = 500_000  # Aliases can make a small file huge.


def load_fleet(path: str | Path, within: str = "", live: bool = True) -> Fleet:
    """Read and check a fleet file, for a robot whose namespace is ``within``."""
    path = Path(path)
    text = read_text(path, 5_000_000).replace("\xa0", " ").rstrip("\x1a\0")
    with about(path):
        return make_fleet(_parse(text), path.parent, within, live)


def _parse(text: str) -> Any:
    # Tabs after the indentation are plain white space in YAML, but PyYAML refuses them.
    lines = [line.rstrip() for line in text.splitlines()]
    for number, line in enumerate(lines, 1):
        content = line.lstrip()
        if "\t" in line[: len(line) - len(content)] and not content.startswith("#"):
            raise InputError(f"line {number}: indented with a tab; YAML needs spaces")
    try:
        documents = yaml.compose_all("\n".join(lines).replace("\t", " "), yaml.SafeLoader)
        values = [value for node in documents if (value := _value(node, 0, count())) is not None]
    except yaml.MarkedYAMLError as error:
        number = error.problem_mark.line + 1 if error.problem_mark else 1
        line = "".join(lines[number - 1 : number])
        bracket = "{" in line and "[" in line
        hint = '; inside { }, quote a field with brackets: "velocity[1]"' if bracket else ""
        raise InputError(f"line {number}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    if len(values) > 1:
        raise InputError("holds several YAML documents; give each fleet its own file")
    return values[0] if values else None


def _value(node: yaml.Node, depth: int, seen: Iterator[int]) -> Any:
    """Return the node with its scalars as text.

    The schema knows each value's type, and YAML's guesses are traps: `on` is true, `010` is 8
    and `5e-06` is text.
    """
    if next(seen) > _MOST_VALUES:
        raise InputError(f"holds over {_MOST_VALUES:,} values; is it the right file?")
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    if depth >= _DEEPEST:
        return "..."
    if isinstance(node, yaml.SequenceNode):
        return [_value(each, depth + 1, seen) for each in node.value]
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, value in node.value:
        if key.tag.endswith(":merge"):
            for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if isinstance(source, yaml.MappingNode):
                    merged = _value(source, depth, seen) | merged
        elif not isinstance(key, yaml.ScalarNode):
            raise InputError(f"line {key.start_mark.line + 1}: expected a name before the colon")
        elif key.value in own:
            raise InputError(f"line {key.start_mark.line + 1}: {key.value} is given twice")
        else:
            own[key.value] = _value(value, depth + 1, seen)
    return merged | own

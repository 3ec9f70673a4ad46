"""A node's checkpoint: its core's state as a NumPy archive of plain arrays."""

from __future__ import annotations

import io
import json
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..estimation.arrays import State
from ..files import write_atomically

FORMAT = 1


class Unusable(Exception):
    """The checkpoint cannot be resumed from; the message says why."""


def encode(state: State, identity: Mapping[str, Any]) -> bytes:
    """Return a checkpoint's content. ``identity`` is the settings that the state depends on."""
    arrays = {**dict(_flatten(state)), "format": FORMAT, "identity": json.dumps(identity)}
    archive = io.BytesIO()
    np.savez(archive, **arrays)
    return archive.getvalue()


def write(path: Path, content: bytes) -> None:
    """Replace the checkpoint atomically, and clear away drafts that a killed node left."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for draft in path.parent.glob(f".{path.name}.*.tmp"):
        draft.unlink(missing_ok=True)
    write_atomically(path, content)


def read(path: Path, identity: Mapping[str, Any]) -> State:
    """Return the state in a checkpoint that was written with this identity."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version, theirs = int(arrays.pop("format")), dict(json.loads(str(arrays.pop("identity"))))
    except Exception as error:  # Damage can surface as any error of zipfile's or NumPy's.
        raise Unusable(f"it is damaged ({type(error).__name__})") from None
    if version > FORMAT:
        raise Unusable(f"its format, {version}, is from a newer version of misoid")
    ours = json.loads(json.dumps(identity))
    if differing := sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key)):
        raise Unusable(f"it belongs to other settings ({', '.join(differing)})")
    state: State = {}
    for key, value in arrays.items():
        *parents, name = key.split("/")
        branch = state
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[name] = value
    return state


def set_aside(path: Path) -> Path:
    """Move a checkpoint to a name of its own, and return that."""
    target = path.with_name(f"{path.name}.aside-{time.time_ns()}")
    path.rename(target)
    return target


def _flatten(state: State, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in state.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}/")
        else:
            yield prefix + key, value

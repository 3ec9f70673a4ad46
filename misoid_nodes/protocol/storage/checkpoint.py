"""A node's checkpoint file: a NumPy archive of plain arrays. ``keys`` names them."""

from __future__ import annotations

import io
import json
import time
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...files import write_atomically
from ..roles.core import UNNAMED
from .keys import Arrays, Unusable
from .migrations import from_format_1, from_format_2, from_format_3, from_format_4

FORMAT = 5


class Foreign(Unusable):
    """The checkpoint is whole, but of other settings."""

    def __init__(self, keys: list[str]) -> None:
        super().__init__(f"it belongs to other settings ({', '.join(keys)})")
        self.keys = keys


def encode(arrays: Arrays, identity: Mapping[str, Any]) -> bytes:
    """Return a checkpoint's content. ``identity`` is the settings that the state depends on."""
    archive = io.BytesIO()
    np.savez(archive, **arrays, format=FORMAT, identity=json.dumps(identity))
    return archive.getvalue()


def write(path: Path, content: bytes) -> None:
    """Replace the checkpoint atomically, and clear away drafts that a killed node left."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for draft in path.parent.glob(f".{path.name}.*.tmp"):
        draft.unlink(missing_ok=True)
    write_atomically(path, content)


def read(path: Path, identity: Mapping[str, Any], former: Collection[str] = ()) -> Arrays:
    """Return the arrays, in today's format, of a checkpoint that was written with this identity.

    Its ``fleet`` may be one of the ``former``, which stand for the same file under other defaults.
    """
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version, theirs = int(arrays.pop("format")), dict(json.loads(str(arrays.pop("identity"))))
    except Exception as error:  # Damage can surface as any error of zipfile's or NumPy's.
        raise Unusable(f"it is damaged ({type(error).__name__})") from None
    if version > FORMAT:
        raise Unusable(f"its format, {version}, is from a newer version of misoid")
    ours = json.loads(json.dumps(identity))
    if version == 1:  # It is judged by the settings that it recorded.
        arrays, ours = from_format_1(arrays), {key: ours.get(key) for key in theirs}
    if theirs.get("fleet") in former:
        theirs |= {key: ours[key] for key in ("fleet", "sampling")}
        arrays["subject"] = UNNAMED
    if differing := sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key)):
        raise Foreign(differing)
    arrays = from_format_2(arrays) if version <= 2 else arrays
    arrays = from_format_3(arrays) if version <= 3 else arrays
    return from_format_4(arrays) if version <= 4 else arrays


def set_aside(path: Path) -> Path:
    """Move a checkpoint to a name of its own, and return that."""
    target = path.with_name(f"{path.name}.aside-{time.time_ns()}")
    path.rename(target)
    return target

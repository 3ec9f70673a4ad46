"""Reading text in the encoding that it was saved in, and writing files whole or not at all."""

import os
import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .errors import InputError


class FileKind(NamedTuple):
    """A kind of file that misoid writes. ``start`` is a pattern for its first megabyte."""

    name: str
    start: bytes


MODEL = FileKind("a model file", rb'\s*\{(?=.*"format")(?=.*"coefficients")')
REPORT = FileKind(
    "a report of misoid's", rb'<!DOCTYPE html><html lang="en"><meta charset="utf-8">\n'
)
PLOT = FileKind("a plot", rb"\x89PNG.*Matplotlib")
# A fleet file may hold the user's edits, so none is replaced.
DRAFT = FileKind("empty", rb"\Z")


def read_bytes(path: Path, most: int, whole: bool = True) -> bytes:
    """Return a file's first bytes. If it is to be read ``whole``, it may have no more."""
    try:
        with path.open("rb") as file:
            content = file.read(most + whole)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > most:
        raise InputError(f"{path} holds over {most:,} bytes; is it the right file?")
    return content


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that a crash or a full disk leaves the old one whole."""
    if path.exists() and not path.is_file():  # A device or a pipe must not be replaced.
        path.write_bytes(content)
        return
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                with suppress(OSError, AttributeError):  # Only root may give a file away, on Unix.
                    os.chown(draft, path.stat().st_uid, path.stat().st_gid)
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_replaceable(path: Path, kind: FileKind) -> None:
    """Refuse to write over a file of another kind, such as a recording, or a protected one."""
    if not path.is_file():
        return
    if not os.access(path, os.R_OK | os.W_OK):
        raise InputError(f"cannot write {path}, which is protected; choose another name")
    with path.open("rb") as file:
        head = file.read(1 << 20)
    if head and not re.match(kind.start, head, re.DOTALL):
        raise InputError(
            f"{path} exists and is not {kind.name}, so it is not replaced; choose another name"
        )


def save(path: Path, content: bytes, kind: FileKind) -> None:
    """Write a file that the user asked for."""
    try:
        check_replaceable(path, kind)
        write_atomically(path, content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None

"""The messages of a ROS 2 bag in SQLite. The user's files are only ever read."""

from __future__ import annotations

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from .stream import Raw, Scan

SQLITE = b"SQLite format 3\0"


def sqlite_messages(path: Path, scan: Scan) -> Iterator[Raw]:
    """Yield the whole messages, those that a killed recorder left in its journal included."""
    with tempfile.TemporaryDirectory() as scratch:
        address = _readable(path, Path(scratch), scan)
        with closing(sqlite3.connect(address, uri=True)) as database:
            database.text_factory = lambda data: data.decode(errors="replace")
            try:
                yield from _messages(database, scan)
            except sqlite3.DatabaseError:
                scan.warnings.append(f"{path.name} is damaged; the messages before that are used")


def _readable(path: Path, scratch: Path, scan: Scan) -> str:
    """Return the file's address, or that of a copy if SQLite would have to change it."""
    with path.open("rb") as file:
        header, size = file.read(100), path.stat().st_size
    page = {0: 4096, 1: 65536}.get(page := int.from_bytes(header[16:18], "big"), page)
    whole = page * int.from_bytes(header[28:32], "big")
    beside = (path.with_name(path.name + suffix) for suffix in ("-wal", "-journal"))
    journals = [each for each in beside if each.is_file() and each.stat().st_size]
    if not journals and size >= whole:
        return f"{path.resolve().as_uri()}?immutable=1"
    for each in (path, *journals):
        shutil.copyfile(each, scratch / each.name)
    if journals:
        scan.warnings.append(f"{path.name} was not closed; its journal is read too, from a copy")
    else:  # SQLite refuses a file that is too short, but reads up to a page that is blank.
        scan.warnings.append(f"{path.name} is cut off, so its end is lost")
        with (scratch / path.name).open("r+b") as file:
            file.truncate(size - size % page)
            file.truncate(whole)
    return (scratch / path.name).as_uri()


def _messages(database: sqlite3.Connection, scan: Scan) -> Iterator[Raw]:
    definitions = {}
    with suppress(sqlite3.DatabaseError):  # Bags from before Iron have no such table.
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(database.execute(query))
    topics = {
        int(number): scan.found(str(name), str(kind), definitions.get(kind) or "")
        for number, name, kind in database.execute("SELECT id, name, type FROM topics")
    }
    wanted = ",".join(str(number) for number, topic in topics.items() if scan.wanted(topic))
    if wanted:
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({wanted})"
        for number, received, data in database.execute(query):
            if isinstance(received, int) and isinstance(data, bytes):
                yield Raw(topics[number], received, data)

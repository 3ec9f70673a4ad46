"""From a bag's folder or file to its serialised messages, whatever state it is in.

rosbags starts from the index at a file's end, which a recorder that was cut off has never written.
Such a file is read record by record: by ``mcap``, or for ROS 1 here.
"""

import bz2
import io
import re
import shutil
import sqlite3
import struct
import tempfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..errors import InputError, listing
from .series import optional_library

_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd", ".active")
_ZSTD = b"\x28\xb5\x2f\xfd"
SQLITE = b"SQLite format 3\0"
MCAP, ROS1 = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n"
_LARGEST = 1 << 31


class Topic(NamedTuple):
    """``definition`` is the type's text, if the file has it; ``encoding`` is as MCAP names it."""

    name: str
    type: str
    definition: str = ""
    encoding: str = "cdr"


class Raw(NamedTuple):
    """One message, with its receive time in nanoseconds."""

    topic: Topic
    received: int
    data: bytes


@dataclass
class Scan:
    """One pass over a bag: which topics' messages are wanted, and what is found on the way."""

    wanted: Callable[[Topic], bool]
    topics: dict[str, Topic] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    """Messages by topic, as far as they are known beforehand."""
    warnings: list[str] = field(default_factory=list)

    def found(self, name: str, kind: str, definition: str = "", encoding: str = "") -> Topic:
        """Note a topic, and return it under today's form of name and type."""
        kind = kind.replace("/", "/msg/") if kind.count("/") == 1 else kind
        topic = Topic("/" + name.lstrip("/"), kind, definition, encoding or "cdr")
        self.topics.setdefault(topic.name, topic)
        return topic


def is_bag(path: Path) -> bool:
    """Return whether a path names a bag."""
    return path.is_dir() or path.suffix.lower() in _SUFFIXES or path.name == "metadata.yaml"


def messages(path: Path, scan: Scan) -> Iterator[Raw]:
    """Yield the wanted messages of all the bag's files."""
    optional_library("rosbags", "bags")
    try:
        for file in _files(path, scan):
            for raw in _of_file(file, scan):
                yield _unpacked_message(raw) if raw.data.startswith(_ZSTD) else raw
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
    if not scan.topics:
        raise InputError(
            f"{path}: the bag is empty, or damaged from its start; nothing in it can be read"
        )


def _files(path: Path, scan: Scan) -> list[Path]:
    """The metadata is not relied on: it is lost when a recorder is killed, and may be wrong."""
    folder = path.parent if path.name == "metadata.yaml" else path
    if not folder.is_dir():
        return [path]
    names = {each.name for each in folder.iterdir() if each.suffix.lower() in _SUFFIXES}
    # Playing a compressed bag leaves an unpacked copy beside it.
    names -= {name.removesuffix(".zstd") for name in names if name.endswith(".zstd")}
    if not names:
        raise InputError(f"{path}: this folder holds no bag; name the one with metadata.yaml in it")
    if (metadata := folder / "metadata.yaml").is_file():
        listed = re.findall(
            r"(?m)^\s*- (?:.*/)?(\S+\.(?:mcap|db3))(?:\.zstd)?$",
            metadata.read_text(errors="replace"),
        )
        if lost := [name for name in listed if not {name, f"{name}.zstd"} & names]:
            scan.warnings.append(f"the bag lacks {listing(lost)}; the other files are used")
    numbered = sorted(names, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(12), name))
    return [folder / name for name in numbered]


def _of_file(path: Path, scan: Scan) -> Iterator[Raw]:
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(SQLITE):
        yield from sqlite_messages(path, scan)
    elif head.startswith((MCAP, ROS1)):
        yield from _indexed_or_salvaged(path, head.startswith(ROS1), scan)
    elif head.startswith(_ZSTD):
        with tempfile.TemporaryDirectory() as scratch:
            with path.open("rb") as packed, (copy := Path(scratch) / path.stem).open("wb") as file:
                if not unpack_into(file, packed, "zstd"):
                    scan.warnings.append(f"{path.name} is cut off, so its end is lost")
            yield from _of_file(copy, scan)
    else:
        scan.warnings.append(f"{path.name} is damaged from its start, and is left out")


def _indexed_or_salvaged(path: Path, ros1: bool, scan: Scan) -> Iterator[Raw]:
    indexed, reached = _indexed(path, ros1, scan), -1
    while True:
        try:
            raw = next(indexed)
        except StopIteration:
            return
        except Exception:  # A damaged file can make the library's decoders raise anything.
            break
        reached = raw.received
        yield raw
    # The library also refuses a sound MCAP file, if some channel in it is not ROS's.
    faults = ["unreadable"] if ros1 or reached >= 0 else []
    with path.open("rb") as file:
        file.seek(len(ROS1 if ros1 else MCAP))
        found = ros1_messages(file, scan) if ros1 else mcap_messages(file, scan, faults)
        yield from (raw for raw in found if raw.received > reached)
    if faults:
        scan.warnings.append(
            f"{path.name} is cut off or damaged, so its end or a part may be lost; "
            "the whole messages are used"
        )


def _indexed(path: Path, ros1: bool, scan: Scan) -> Iterator[Raw]:
    """By its index, the library passes over the chunks that hold none of the wanted topics."""
    from rosbags import rosbag1, rosbag2

    with (rosbag1.Reader if ros1 else rosbag2.Reader)(path) as reader:
        topics = {}
        for each in reader.connections:
            encoding = "ros1" if ros1 else getattr(each.ext, "serialization_format", "")
            topics[each.id] = scan.found(each.topic, each.msgtype, each.msgdef.data, encoding)
            scan.counts[topics[each.id].name] += each.msgcount
        if wanted := [each for each in reader.connections if scan.wanted(topics[each.id])]:
            for connection, received, data in reader.messages(wanted):
                yield Raw(topics[connection.id], received, bytes(data))


def _unpacked_message(raw: Raw) -> Raw:
    try:
        return raw._replace(data=zstd().decompress(raw.data))
    except Exception:  # It is then counted as a message that cannot be decoded.
        return raw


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


def zstd() -> Any:
    """Return the module that rosbags has brought, which depends on its version and on Python's."""
    for name in ("compression.zstd", "backports.zstd"):
        with suppress(ImportError):
            return import_module(name)
    return import_module("zstandard")


def unpack_into(target: IO[bytes], packed: IO[bytes], kind: str) -> bool:
    """Write as much as can be unpacked, and return whether that was all."""
    openers: dict[str, Callable[[], Any]] = {
        "zstd": lambda: zstd().open(packed, "rb"),
        "lz4": lambda: import_module("lz4.frame").open(packed, "rb"),
        "bz2": lambda: bz2.BZ2File(packed),
    }
    try:
        with openers[kind]() as stream:
            while piece := stream.read1(1 << 16):
                target.write(piece)
    except Exception as error:  # Each library has its own errors for a stream that is cut off.
        if isinstance(error, OSError) and error.errno:
            raise
        return False
    return True


def _unpacked(data: bytes, kind: str) -> io.BytesIO:
    if kind in ("", "none"):
        return io.BytesIO(data)
    target = io.BytesIO()
    unpack_into(target, io.BytesIO(data), kind)
    target.seek(0)
    return target


class _Watched:
    """A stream that notes its end. At an empty read, ``mcap`` would give up a cut-off chunk."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.ended = stream, False

    def read(self, size: int) -> bytes:
        data = self._stream.read(size)
        self.ended |= len(data) < size
        return data or b"\0"


def mcap_messages(file: IO[bytes], scan: Scan, faults: list[str]) -> Iterator[Raw]:
    """Yield the whole messages of a file. ``faults`` stays empty if it is intact."""
    reader, kinds = (
        optional_library(f"mcap.{e}", "this bag") for e in ("stream_reader", "records")
    )
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, Topic] = {}

    def records(stream: IO[bytes]) -> Iterator[Any]:
        watched = _Watched(stream)
        try:
            for record in reader.StreamReader(watched, skip_magic=True, emit_chunks=True).records:
                if not watched.ended or isinstance(record, kinds.Chunk):
                    yield record
        except Exception:  # A damaged file can make the library raise anything.
            if stream is file:  # A chunk has no footer, and always ends so.
                faults.append("no end")

    def unchunked(chunk: Any) -> list[Any]:
        """A chunk that is all there but fails its check cannot be trusted in any part."""
        content = _unpacked(chunk.data, chunk.compression).getvalue()
        whole = len(content) == chunk.uncompressed_size
        if whole and chunk.uncompressed_crc in (0, zlib.crc32(content)):
            return list(records(io.BytesIO(content)))
        faults.append("a broken chunk")
        return [] if whole else list(records(io.BytesIO(content)))

    for outer in records(file):
        for record in unchunked(outer) if isinstance(outer, kinds.Chunk) else [outer]:
            if isinstance(record, kinds.Schema):
                schemas[record.id] = record.name, record.data.decode(errors="replace")
            elif isinstance(record, kinds.Channel):
                schema = schemas.get(record.schema_id, ("", ""))
                channels[record.id] = scan.found(record.topic, *schema, record.message_encoding)
            elif isinstance(record, kinds.Message):
                topic = channels.get(record.channel_id)
                if topic and scan.wanted(topic):
                    yield Raw(topic, record.log_time, record.data)


def _fields(header: bytes) -> dict[str, bytes]:
    stream, found = io.BytesIO(header), {}
    while size := stream.read(4):
        name, _, value = stream.read(*struct.unpack("<I", size)).partition(b"=")
        found[name.decode(errors="replace")] = value
    return found


def ros1_messages(file: IO[bytes], scan: Scan) -> Iterator[Raw]:
    """Yield the whole messages of a file that has been read as far as its magic."""
    connections: dict[bytes, Topic] = {}

    def records(stream: IO[bytes]) -> Iterator[Raw]:
        while size := stream.read(4):
            header = _fields(stream.read(min(*struct.unpack("<I", size), _LARGEST)))
            (length,) = struct.unpack("<I", stream.read(4))
            if header["op"] == b"\5":
                # A chunk that is still open has no length yet, and takes the rest of the file.
                data = stream.read(length or _LARGEST)
                yield from records(_unpacked(data, header["compression"].decode(errors="replace")))
            elif len(data := stream.read(length)) < length:
                return
            elif header["op"] == b"\7":
                about = _fields(data) | {"topic": header["topic"]}
                texts = (
                    about[key].decode(errors="replace")
                    for key in ("topic", "type", "message_definition")
                )
                connections[header["conn"]] = scan.found(
                    next(texts), next(texts), next(texts), "ros1"
                )
            elif header["op"] == b"\2" and scan.wanted(topic := connections[header["conn"]]):
                seconds, nanoseconds = struct.unpack("<II", header["time"])
                yield Raw(topic, seconds * 1_000_000_000 + nanoseconds, data)

    with suppress(struct.error, KeyError):  # A record that is cut off within its header.
        yield from records(file)

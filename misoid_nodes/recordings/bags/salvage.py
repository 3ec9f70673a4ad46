"""Reading what is whole of an MCAP or ROS 1 file that has no index, or is damaged.

Both are rows of records, some of which are chunks of further records. The libraries start from the
index at the end, which a recorder that was cut off has never written.
"""

from __future__ import annotations

import bz2
import io
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

from .stream import Raw, Scan, Topic

MCAP, ROS1 = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n"
_LARGEST = 1 << 31
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 3, 4, 5, 6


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


def _text(record: io.BytesIO) -> str:
    return record.read(*struct.unpack("<I", record.read(4))).decode(errors="replace")


def mcap_messages(file: IO[bytes], scan: Scan, faults: list[str]) -> Iterator[Raw]:
    """Yield the whole messages of a file that has been read as far as its magic.

    ``faults`` stays empty if the file is intact.
    """
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, Topic] = {}

    def records(stream: IO[bytes]) -> Iterator[Raw]:
        while len(head := stream.read(9)) == 9:
            kind, length = struct.unpack("<BQ", head)
            if not kind or length > _LARGEST:
                faults.append("no record")
                return
            record = io.BytesIO(data := stream.read(length))
            if kind == _CHUNK:
                (size, checksum), compression = (
                    struct.unpack("<16xQI", record.read(28)),
                    _text(record),
                )
                inner = _unpacked(record.read()[8:], compression)
                sound = checksum in (0, zlib.crc32(inner.getvalue()))
                if not sound or len(inner.getvalue()) != size:
                    faults.append("a broken chunk")
                # A chunk that is all there but fails its check cannot be trusted in any part.
                if len(data) < length or sound:
                    yield from records(inner)
            elif len(data) < length:
                faults.append("a short record")
                return
            elif kind == _SCHEMA:
                (number,), name = struct.unpack("<H", record.read(2)), _text(record)
                _text(record)  # The language of the definition.
                schemas[number] = name, _text(record)
            elif kind == _CHANNEL:
                (number, schema), name = struct.unpack("<HH", record.read(4)), _text(record)
                channels[number] = scan.found(name, *schemas.get(schema, ("", "")), _text(record))
            elif kind == _MESSAGE:
                number, received = struct.unpack_from("<H4xQ", data)
                if number in channels and scan.wanted(channels[number]):
                    yield Raw(channels[number], received, data[22:])
        if stream is file and head != MCAP:
            faults.append("no end")

    try:
        yield from records(file)
    except struct.error:
        faults.append("a record that is cut off within its fixed fields")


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

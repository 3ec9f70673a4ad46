"""From a bag's folder or file to its serialised messages, whatever state it is in."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError, listing
from ..series import optional_library
from .salvage import MCAP, ROS1, mcap_messages, ros1_messages, unpack_into, zstd
from .sqlite import SQLITE, sqlite_messages
from .stream import Raw, Scan

_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd", ".active")
_ZSTD = b"\x28\xb5\x2f\xfd"


def is_bag(path: Path) -> bool:
    """Return whether a path names a bag."""
    return path.is_dir() or path.suffix.lower() in _SUFFIXES or path.name == "metadata.yaml"


def messages(path: Path, scan: Scan) -> Iterator[Raw]:
    """Yield the wanted messages of all the bag's files."""
    optional_library("rosbags", "bags")
    try:
        for file in _files(path, scan):
            for raw in _of_file(file, scan):
                yield _unpacked(raw) if raw.data.startswith(_ZSTD) else raw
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


def _unpacked(raw: Raw) -> Raw:
    try:
        return raw._replace(data=zstd().decompress(raw.data))
    except Exception:  # It is then counted as a message that cannot be decoded.
        return raw

"""Compressed files and zip archives, unpacked only if they hold what their size allows."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO, Any

from lsbvar.errors import InputError

OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
TEXTS = (".csv", ".tsv", ".txt", ".dat", ".tab")
# Tables shrink by a factor of 5 to 50. Past both of these, a file is taken to be no table.
ALWAYS = 2**27  # bytes
RATIO = 100


def check_expansion(name: str, packed: int, unpacked: int) -> None:
    if unpacked > max(ALWAYS, RATIO * packed):
        raise InputError(
            f"{name} has {packed / 1e6:.2g} MB, but unpacks to over {unpacked // 10**6:,} MB, "
            "which no ordinary table does. If it is one, unpack it or save it as CSV, and give "
            "that file."
        )


def decompress(raw: bytes, name: str, suffix: str) -> bytes:
    if suffix not in OPENERS:
        return raw
    return _unpack(lambda: OPENERS[suffix](io.BytesIO(raw)), name, len(raw))


def _unpack(opened: Callable[[], IO[bytes]], name: str, packed: int) -> bytes:
    with opened() as stream:  # measured first, so that a refusal costs no memory
        size = 0
        while block := stream.read(2**22):
            size += len(block)
            check_expansion(name, packed, size)
    with opened() as stream:
        return stream.read()


def text_members(raw: bytes, name: str) -> dict[str, bytes] | None:
    """The text tables in a zip archive, by name. None if the archive is a workbook."""
    if not zipfile.is_zipfile(io.BytesIO(raw)):
        return None  # the workbook's reader will say what is wrong
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.infolist()
        check_expansion(name, len(raw), sum(member.file_size for member in members))
        if any(member.filename in ("[Content_Types].xml", "mimetype") for member in members):
            return None
        paths = {member: PurePosixPath(member.filename) for member in members}
        found = {
            member.filename: _unpack(lambda m=member: archive.open(m), name, len(raw))  # type: ignore[misc]
            for member, path in paths.items()
            if path.suffix.lower() in TEXTS and not path.name.startswith(".")
        }
    if not found:
        raise InputError(
            f"{name} is a zip archive with no CSV in it. Unpack it, and give the table."
        )
    return found

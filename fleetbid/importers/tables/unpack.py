"""From a path to the files in it: zip and gzip are opened, within the limits, and nothing is written to disk."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from fleetbid.importers.tables import limits
from fleetbid.importers.tables.cells import printable
from fleetbid.importers.tables.limits import check_limit, check_packing
from fleetbid_common.errors import InputError

DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)
"""What the standard library raises for an archive that is cut short, corrupt, encrypted or of an unknown method."""

_ZIP, _GZIP, _OLD_EXCEL = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_BLOCK_BYTES = 1 << 24


@dataclass(frozen=True)
class File:
    name: str
    content: bytes
    is_workbook: bool = False


class Unpacker:
    """Keeps count of the bytes and files of one input."""

    def __init__(self) -> None:
        self._bytes = 0
        self._files = 0
        self._packed = 0
        """The bytes on disk, which all that is unpacked, at whatever depth, is measured against."""

    def files(self, path: Path) -> Iterator[File]:
        try:
            if path.is_dir():
                raise InputError(f"{path}: is a folder. Name the files in it.")
            check_limit(str(path), self._bytes + path.stat().st_size, limits.MAX_BYTES, "bytes")
            with path.open("rb") as stream:
                content = self._read(str(path), stream, on_disk=True)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{path}: cannot be read ({cause}). Check the path and your access to it.") from None
        yield from self._opened(str(path), content, depth=0)

    def _read(self, name: str, stream: IO[bytes] | gzip.GzipFile, *, on_disk: bool = False) -> bytes:
        blocks = []
        while block := stream.read(_BLOCK_BYTES):
            self._bytes += len(block)
            self._packed += len(block) * on_disk
            self._check(name, self._bytes)
            if isinstance(stream, gzip.GzipFile) and isinstance(stream.fileobj, io.BytesIO):
                check_packing(name, stream.fileobj.tell(), stream.tell())  # It states no size to go by.
            blocks.append(block)
        return b"".join(blocks)

    def _check(self, name: str, unpacked: int) -> None:
        check_limit(name, unpacked, limits.MAX_BYTES, "bytes when unpacked")
        check_packing(name, self._packed, unpacked)

    def _opened(self, name: str, content: bytes, depth: int) -> Iterator[File]:
        if not content.startswith((*_ZIP, _GZIP)):
            yield File(name, content, is_workbook=content.startswith(_OLD_EXCEL))
            return
        if depth > limits.MAX_PACKING_DEPTH:
            raise InputError(f"{name}: is packed more than {limits.MAX_PACKING_DEPTH} times over. Unpack it first.")
        try:
            if content.startswith(_GZIP):
                yield from self._opened(name, self._read(name, gzip.GzipFile(fileobj=io.BytesIO(content))), depth + 1)
            else:
                yield from self._members(name, content, depth)
        except DAMAGED as error:
            raise InputError(f"{name}: cannot be unpacked ({error}). Download it again, or unpack it first.") from None

    def _members(self, name: str, content: bytes, depth: int) -> Iterator[File]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = sorted(filter(_is_users_file, archive.infolist()), key=lambda member: member.filename)
            size = sum(member.file_size for member in archive.infolist())
            self._check(name, self._bytes + size)
            # The other methods unpack a block whole, however large it turns out.
            if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
                raise InputError(f"{name}: is packed by a method other than Deflate. Unpack it first.")
            if any(member.filename.startswith(("xl/workbook.", "content.xml")) for member in members):
                check_limit(name, size, limits.MAX_TREE_BYTES, "bytes when unpacked")
                self._bytes += size
                if damaged := archive.testzip():  # The workbook library would read past a size that is false.
                    raise zipfile.BadZipFile(f"{damaged} is damaged")
                yield File(name, content, is_workbook=True)
                return
            self._files += len(members)
            check_limit(name, self._files, limits.MAX_PACKED_FILES, "files")
            for member in members:
                with archive.open(member) as stream:
                    inner = self._read(name, stream)
                yield from self._opened(f"{name} > {printable(member.filename)}", inner, depth + 1)


def _is_users_file(member: zipfile.ZipInfo) -> bool:
    """False for folders, and for what macOS and Office leave beside a file."""
    parts = PurePosixPath(member.filename).parts
    return bool(parts) and not member.is_dir() and "__MACOSX" not in parts and not parts[-1].startswith((".", "~$"))

"""How large an input may be. The limits lie well above real use, and are checked before memory is spent."""

from __future__ import annotations

import bz2
import gzip
import os
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

from gpu_pmedian.base.errors import InputError

FILE_BYTES = 64 << 30
UNPACKED_BYTES = 64 << 30
TABLE_BYTES = 4 << 30  # a table that is held in memory whole, unpacked
WORKBOOK_BYTES = 1 << 30  # unpacked
JSON_BYTES = 512 << 20  # a router's table, which Python's parser makes ten times as large
INSTANCE_BYTES = 256 << 20  # OR-Library and TSPLIB
MATRIX_BYTES = 4 << 40
LINE_BYTES = 32 << 20
PACKING_RATIO = 500  # real tables and maps shrink 3 to 50 times, a run of one byte 1,000 times
ARCHIVE_FILES = 10_000
POINTS = 20_000_000
COLUMNS = 1_000_000
TABLE_CELLS = 200_000_000
INSTANCE_LINES = 3_000_000
FEATURES = 200_000_000
NODES = 500_000_000
RASTER_CELLS = 4_000_000_000
ORLIB_NODES = 20_000

_ANY_RATIO_BYTES = 256 << 20
UNPACKING_ERRORS = (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile, UnicodeError)


def check_file(source: Any, limit: int = FILE_BYTES) -> Path:
    """Return the path of a local file that can be read, is not empty and is within the limit."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a value of type {type(source).__name__}.")
    path = Path(os.path.expanduser(source))
    if not os.path.exists(path):
        raise InputError(f"{path} does not exist; check the name and the folder.")
    if not path.is_file():
        raise InputError(f"{path} is a folder or a stream, not a file; name a file.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} may not be read; check its permissions.")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty; save or copy it again.")
    check_count(size, limit, "bytes", path)
    if signature(path).startswith(b"PK\x03\x04"):
        zip_members(path, max(limit, UNPACKED_BYTES))
    return path


def check_count(count: int, limit: int, what: str, name: object) -> None:
    """Refuse more than `limit` of something."""
    if count > limit:
        raise InputError(f"{name} has {count:,} {what}, over the limit of {limit:,}; use a smaller part of it.")


def signature(path: Path) -> bytes:
    """Return the first bytes, which tell the format better than the name does."""
    with path.open("rb") as file:
        return file.read(16)


def zip_members(path: Path, limit: int = UNPACKED_BYTES) -> list[str]:
    """Return the files in an archive, without those that macOS adds."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (*UNPACKING_ERRORS, ValueError) as error:
        raise damaged(path, error) from error
    check_count(len(members), ARCHIVE_FILES, "packed files", path)
    check_unpacked(path, path.stat().st_size, sum(member.file_size for member in members), limit)
    names = [member.filename for member in members if not member.filename.endswith("/")]
    return [name for name in names if not name.startswith("__MACOSX") and not Path(name).name.startswith(".")]


def open_unpacked(path: Path) -> IO[bytes]:
    """Open a plain, gzip or bzip2 file, or the only file in a zip archive."""
    start = signature(path)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(path))
    if start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
        return bz2.open(path)
    if start.startswith(b"PK\x03\x04"):
        members = zip_members(path)
        if len(members) != 1:
            raise InputError(f"{path} holds {len(members)} files; unpack it and name the one to read.")
        with zipfile.ZipFile(path) as archive:
            return archive.open(members[0])
    return path.open("rb")


def chunks(path: Path, limit: int = UNPACKED_BYTES) -> Iterator[bytes]:
    """Yield the unpacked content, and refuse it as soon as it passes the limit."""
    total, zipped = 0, signature(path).startswith(b"PK\x03\x04")
    try:
        with open_unpacked(path) as file:
            while chunk := file.read(1 << 22):
                total += len(chunk)
                packed = path.stat().st_size if zipped else os.lseek(file.fileno(), 0, os.SEEK_CUR)
                check_unpacked(path, packed, total, limit)
                yield chunk
    except UNPACKING_ERRORS as error:
        raise damaged(path, error) from error


def beginnings(path: Path) -> list[bytes]:
    """Return the start of the unpacked content, or of each file in a zip archive."""
    if not signature(path).startswith(b"PK\x03\x04"):
        return [next(chunks(path), b"")[:4096]]
    try:
        with zipfile.ZipFile(path) as archive:
            return [archive.open(member).read(4096) for member in zip_members(path)]
    except UNPACKING_ERRORS as error:
        raise damaged(path, error) from error


def damaged(name: object, error: BaseException) -> InputError:
    """Return the refusal of a file that a library could not read."""
    reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
    return InputError(f"{name} cannot be read ({reason}); check its format, or save or copy it again.")


def unpacked_limit(packed: int, limit: int) -> int:
    """Return what so many bytes may unpack to."""
    return min(limit, max(_ANY_RATIO_BYTES, PACKING_RATIO * packed))


def check_unpacked(path: Path, packed: int, size: int, limit: int) -> None:
    """Refuse a size that is over the limit, or out of all proportion to the file."""
    limit = unpacked_limit(packed, limit)
    if size > limit:
        raise InputError(
            f"{path} unpacks to more than {limit:,} bytes, the limit for a file of its kind and size; "
            "if it is genuine, unpack it first or use a smaller part of it."
        )

"""Steps that read a file. They are recalled by its content and its side files', wherever it lies."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpu_pmedian.assemble.cache.folder import OWN_NAME
from gpu_pmedian.assemble.cache.steps import Cache, Done, run
from gpu_pmedian.inputs.side_files import files_of


@dataclass(frozen=True)
class Content:
    """A file or a folder that the user named, as it was at one moment."""

    path: Path
    files: list[Path]  # all that a reader may open
    stamps: list[tuple[int, ...]]
    digests: list[tuple[str, str]]  # of each file, after its name

    @classmethod
    def of(cls, source: Any) -> Content | None:
        """Return None for what is no file that can be read, and leave it to the reader to say why."""
        if not isinstance(source, str | os.PathLike) or source == "":
            return None
        try:
            files = _files(path := Path(os.path.expanduser(source)))
            stamps = list(map(_stamp, files))
            return cls(path, files, stamps, [(file.name, _digest(file)) for file in files]) if files else None
        except (OSError, ValueError):
            return None

    def covers(self, reading: Reading) -> bool:
        """Whether the reader opened no other file, and none was written, added or removed since."""
        try:
            unchanged = _files(self.path) == self.files and list(map(_stamp, self.files)) == self.stamps
        except OSError:
            return False
        return unchanged and set(map(os.path.realpath, reading.files)) <= set(map(os.path.realpath, self.files))


@dataclass(frozen=True)
class Reading:
    """What was made of a file."""

    value: Any
    label: str  # how messages call the file
    warnings: tuple[str, ...]
    files: tuple[Path, ...]


def recall_reading(cache: Cache, part: str, key: str, content: Content) -> Reading | None:
    """Return an earlier reading, whose messages then call the file as the user does this time."""
    found = cache.find(part, key)
    if found is None:
        return None
    value, path, label, warnings, positions = found.value
    texts = [label, *warnings, *found.notes]
    if path != str(content.path):
        names = [file.name for file in content.files]
        if any(not text.startswith(path) or any(name in text[len(label) :] for name in names) for text in texts):
            return None  # a file is named in the middle of a sentence, where its path cannot be told from words
        texts = [str(content.path) + text.removeprefix(path) for text in texts]
    files = tuple(content.files[position] for position in positions)
    reading = Reading(value, texts[0], tuple(texts[1 : 1 + len(warnings)]), files)
    return Done(reading, texts[1 + len(warnings) :]).repeat()


def read_and_keep(
    cache: Cache, part: str, key: Callable[[], str], content: Content, read: Callable[[], Reading]
) -> Reading:
    """Read a file. The result is kept if it was made from this content."""
    done = run(read)
    reading = done.value
    if content.covers(reading):
        real = list(map(os.path.realpath, content.files))
        positions = [real.index(os.path.realpath(file)) for file in reading.files]
        kept = [reading.value, str(content.path), reading.label, reading.warnings, positions]
        cache.keep(part, key(), Done(kept, done.notes))
    return reading


def _files(path: Path) -> list[Path]:
    return [file for file in files_of(path) if not OWN_NAME.fullmatch(file.name)]


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ino


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

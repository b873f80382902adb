"""The files of a cache. Each appears whole or not at all, so runs may share a folder without a lock."""

from __future__ import annotations

import logging
import os
import re
import secrets
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpu_pmedian.assemble.cache import encoding
from gpu_pmedian.base.errors import InputError

log = logging.getLogger("gpu_pmedian")

MOST_BYTES = 10_000_000_000
"""Beyond this, the files that were used longest ago are removed."""

OWN_NAME = re.compile(r"[a-z_]+-[0-9a-f]{32}(?P<draft>\.[0-9a-f]{16})?\.gpmcache")

_ABANDONED_SECONDS = 24 * 3600


class Folder:
    """Values by part and key. No failure to read or write one is an error."""

    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().absolute()
        if os.path.exists(self.path) and not os.path.isdir(self.path):
            raise InputError(f"{path} is a file; give --cache a folder, which need not exist yet.")
        self._used: set[str] = set()
        self._warned = False

    def read(self, part: str, key: str, kinds: Iterable[type]) -> Any:
        """Return the value, or None."""
        path = self._file(part, key)
        try:
            with path.open("rb") as file:
                status = os.fstat(file.fileno())
                own_key, value = encoding.read(file, status.st_size, kinds)
        except (OSError, ValueError, LookupError, TypeError, RuntimeError):
            return None
        with suppress(OSError):  # many file systems do not note a reading themselves
            os.utime(path, ns=(time.time_ns(), status.st_mtime_ns))
        return value if own_key == key else None

    def write(self, part: str, key: str, value: Any) -> None:
        """Keep a value, or warn once that it cannot be kept."""
        path = self._file(part, key)
        draft = path.with_suffix(f".{secrets.token_hex(8)}{path.suffix}")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with draft.open("xb") as file:
                encoding.write(file, [key, value])
            with suppress(PermissionError):  # Windows, while another run reads its own copy of the same value
                draft.replace(path)
            self._prune()
        except OSError as error:
            if not self._warned:
                log.warning("The cache %s cannot be written (%s); the run goes on.", self.path, error.strerror)
            self._warned = True
        finally:
            with suppress(OSError):
                draft.unlink()

    def _file(self, part: str, key: str) -> Path:
        self._used.add(name := f"{part}-{key[:32]}.gpmcache")
        return self.path / name

    def _prune(self) -> None:
        """Remove what a killed run left, and old files beyond MOST_BYTES, but none that this run has used."""
        finished = []
        for path in self.path.iterdir():
            if name := OWN_NAME.fullmatch(path.name):
                with suppress(OSError):  # another run may have removed it
                    status = path.lstat()
                    if not name["draft"]:
                        finished.append((status.st_atime_ns, status.st_size, path))
                    elif status.st_mtime < time.time() - _ABANDONED_SECONDS:
                        _remove(path)
        total = 0
        for _, size, path in sorted(finished, reverse=True):
            total += size
            if total > MOST_BYTES and path.name not in self._used:
                _remove(path)


def _remove(path: Path) -> None:
    """Remove a file only if it begins as ours do."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                is_own = file.read(len(encoding.SIGNATURE)) == encoding.SIGNATURE
            if is_own:
                path.unlink()

"""Runs a step, or recalls its result together with the notes that it logged."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from gpu_pmedian.assemble.cache.encoding import digest
from gpu_pmedian.assemble.cache.folder import Folder
from gpu_pmedian.assemble.cache.rules import rules
from gpu_pmedian.assemble.reading import noted

log = logging.getLogger("gpu_pmedian")

T = TypeVar("T")


@dataclass(frozen=True)
class Done(Generic[T]):
    """A step's result."""

    value: T
    notes: list[str]

    def repeat(self) -> T:
        """Log the notes again, and return the value."""
        for note in self.notes:
            log.info("%s", note)
        return self.value


class Cache:
    """Without a folder, every step is simply run."""

    def __init__(self, folder: str | os.PathLike[str] | None, kinds: tuple[type, ...] = ()) -> None:
        """`kinds` are the dataclasses that results may hold."""
        self._folder = None if folder is None else Folder(Path(folder))
        self._kinds = (Done, *kinds)
        self._rules = None if folder is None else rules()

    @property
    def is_used(self) -> bool:
        return self._folder is not None

    def key(self, *made_from: Any) -> str:
        """Return the key of what is made from these values, which may be keys themselves."""
        return digest([self._rules, *made_from]) if self.is_used else ""

    def find(self, part: str, key: str) -> Done[Any] | None:
        """Return what was kept."""
        found = None if self._folder is None else self._folder.read(part, key, self._kinds)
        log.debug("The cache %s %s.", "has" if found else "lacks", part)
        return found

    def keep(self, part: str, key: str, done: Done[Any]) -> None:
        """Keep a result."""
        if self._folder is not None:
            self._folder.write(part, key, done)

    def step(self, part: str, key: str, make: Callable[[], T]) -> T:
        """Return the result of `make`, which must depend on nothing but what the key was made from."""
        if not self.is_used:
            return make()
        if found := self.find(part, key):
            return found.repeat()
        self.keep(part, key, done := run(make))
        return done.value

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return the result of a function that depends on its arguments alone."""
        part = function.__name__.strip("_")
        return self.step(part, self.key(part, *arguments), lambda: function(*arguments))


def run(make: Callable[[], T]) -> Done[T]:
    """Run a step."""
    with _notes_as_written() as notes:
        return Done(make(), notes)


@contextmanager
def _notes_as_written() -> Iterator[list[str]]:
    """Collect this thread's notes before a filter rewords them for Python, since the command may repeat them."""
    notes: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno == logging.INFO and threading.get_ident() == thread:
            notes.append(record.getMessage())
        return True

    with noted():  # makes the logger take notes
        log.filters.insert(0, collect)
        try:
            yield notes
        finally:
            log.removeFilter(collect)

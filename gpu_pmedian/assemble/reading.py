"""Keeps the readers' notes for the result, whether or not anybody listens to the logger."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_logger = logging.getLogger("gpu_pmedian")


class _Recorder(logging.Filter):
    """While any thread reads, the logger makes notes, and this passes on only those that it would have made anyway."""

    def __init__(self) -> None:
        super().__init__()
        self.lock = threading.Lock()
        self.notes: dict[int, list[list[str]]] = {}  # by thread, the outermost first
        self.own_level = self.wanted_level = logging.NOTSET

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno == logging.INFO:
            for notes in self.notes.get(threading.get_ident(), ()):
                notes.append(record.getMessage())
        return record.levelno >= self.wanted_level

    def begin(self) -> list[str]:
        with self.lock:
            if not self.notes:
                self.own_level, self.wanted_level = _logger.level, _logger.getEffectiveLevel()
                _logger.addFilter(self)
                _logger.setLevel(min(self.wanted_level, logging.INFO) or self.own_level)
            nested = self.notes.setdefault(threading.get_ident(), [])
            nested.append([])
            return nested[-1]

    def end(self) -> None:
        with self.lock:
            nested = self.notes[threading.get_ident()]
            nested.pop()
            if not nested:
                del self.notes[threading.get_ident()]
            if not self.notes:
                _logger.setLevel(self.own_level)
                _logger.removeFilter(self)


_recorder = _Recorder()


@contextmanager
def noted() -> Iterator[list[str]]:
    """Provide a list that gains every note that this thread logs inside."""
    notes = _recorder.begin()
    try:
        yield notes
    finally:
        _recorder.end()

"""Ctrl-C and SIGTERM both raise KeyboardInterrupt, except while results are being written."""

from __future__ import annotations

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_received = threading.Event()
_held = threading.Event()


def install() -> None:
    for number in _SIGNALS:
        signal.signal(number, _interrupt)
    sys.unraisablehook = _raise_again


def ignore() -> None:
    """For the interpreter's shutdown, where an interrupt could only print a traceback."""
    _held.set()


def received() -> bool:
    return _received.is_set()


@contextmanager
def held() -> Iterator[None]:
    """Note signals without acting on them, so that a second Ctrl-C cannot lose what the first one kept."""
    _held.set()
    try:
        yield
    finally:
        _held.clear()


def _interrupt(number: int, frame: Any) -> None:
    _received.set()
    if not _held.is_set():
        raise KeyboardInterrupt


def _raise_again(event: Any) -> None:
    """Python drops an interrupt that lands in a destructor or in a callback from C, as while Numba compiles."""
    if not issubclass(event.exc_type, KeyboardInterrupt):
        if not received():  # objects that an interrupt left half made complain as they go
            sys.__unraisablehook__(event)
        return
    timer = threading.Timer(0.05, _thread.interrupt_main)
    timer.daemon = True
    timer.start()

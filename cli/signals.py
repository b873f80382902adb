"""Ctrl-C and SIGTERM both raise KeyboardInterrupt, except while results are being written."""

from __future__ import annotations

import _thread
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

GRACE_SECONDS = 10.0
"""After an interrupt, others are ignored for this long: the best solution is still to be gathered. People press
Ctrl-C twice, and `timeout` signals both the process and its group."""

_LOCKS = ("llvmlite.binding.ffi", "numba.core.compiler_lock")

_grace_ends = 0.0
_received = _held = False  # plain flags: a handler must take no lock, since it can interrupt itself


def install() -> None:
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, _interrupt)
    sys.unraisablehook = _raise_again


def ignore() -> None:
    """For the interpreter's shutdown, where an interrupt could only print a traceback."""
    global _held
    _held = True


def received() -> bool:
    return _received


@contextmanager
def held() -> Iterator[None]:
    """Note signals without acting on them, so that a second Ctrl-C cannot lose what the first one kept."""
    global _held
    _held = True
    try:
        yield
    finally:
        _held = False


def _interrupt(number: int, frame: Any) -> None:
    global _grace_ends, _received
    _received = True
    if _held or time.monotonic() < _grace_ends:
        return
    if _is_locking(frame):
        _interrupt_soon()
        return
    _grace_ends = time.monotonic() + GRACE_SECONDS
    raise KeyboardInterrupt


def _is_locking(frame: Any) -> bool:
    """Whether the compiler is taking or leaving a lock. An exception would leave it taken, and other threads stuck."""
    while frame is not None:
        if frame.f_code.co_name in ("__enter__", "__exit__") and frame.f_globals.get("__name__") in _LOCKS:
            return True
        frame = frame.f_back
    return False


def _interrupt_soon() -> None:
    timer = threading.Timer(0.05, _thread.interrupt_main)
    timer.daemon = True
    timer.start()


def _raise_again(event: Any) -> None:
    """Python drops an interrupt that lands in a destructor or in a callback from C, as while Numba compiles."""
    global _grace_ends
    if not issubclass(event.exc_type, KeyboardInterrupt):
        if not received():  # objects that an interrupt left half made complain as they go
            sys.__unraisablehook__(event)
        return
    _grace_ends = 0.0
    _interrupt_soon()

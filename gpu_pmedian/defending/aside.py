"""What the searches that follow a solve have in common. None of them may lose its plan."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from gpu_pmedian.base.errors import CheckError, RunError
from gpu_pmedian.base.model import Outcome
from gpu_pmedian.solving.guard import Guard, guarded


def is_in_good_order(outcome: Outcome) -> bool:
    """Whether nothing has cut the run short, so that more work may follow."""
    return not (outcome.interrupted or outcome.error or outcome.ending == "memory")


def aside(outcome: Outcome, step: Callable[[Guard], Outcome], what: str) -> Outcome:
    """Return the outcome as a step has added to it, or else as it was. The step's time counts as solving."""

    def attempt() -> Outcome:
        try:
            with _without_notes():
                return step(guard)
        except CheckError as error:  # The plan has passed its own check, and must not be lost.
            raise RunError(f"{what} failed: {error}") from error

    began = time.perf_counter()
    with guarded() as guard:
        found = guard.attempt(attempt) or outcome
        return guard.mark(with_time(found, time.perf_counter() - began))


def with_time(outcome: Outcome, spent: float) -> Outcome:
    """Add these seconds to those of solving."""
    seconds = {name: value + spent * (name in ("solve", "total")) for name, value in outcome.seconds.items()}
    return replace(outcome, seconds=seconds)


@contextmanager
def _without_notes() -> Iterator[None]:
    """Drop this thread's notes on how costs are kept, which a reader would take to be about the plan itself."""
    logger, thread = logging.getLogger("gpu_pmedian"), threading.get_ident()

    def is_anothers(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(is_anothers)
    try:
        yield
    finally:
        logger.removeFilter(is_anothers)

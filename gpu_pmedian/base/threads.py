"""Runs kernels, which release the GIL, on several threads."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Generic, TypeVar

from gpu_pmedian.base import clock

T = TypeVar("T")


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """One pool per process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix="gpu-pmedian")


@contextmanager
def beside(threads: int, work: Callable[[int], T]) -> Iterator[list[T]]:
    """Call `work(0)`, `work(1)` and so on, each on another thread, while the block runs.

    When the block ends, the calls that have not begun are dropped, and the list gets the results of the others.
    """
    others, results = [_pool(threads, os.getpid()).submit(work, number) for number in range(threads)], list[T]()
    try:
        yield results
    finally:
        others = [other for other in others if not other.cancel()]
        wait(others)
    results += [other.result() for other in others]


def share(
    threads: int, count: int, work: Callable[[T, int, int], None], scratch: Callable[[], T], step: int = 0
) -> list[T]:
    """Call `work(own, begin, end)` on pieces of `range(count)`; return each thread's own `scratch()`.

    Threads take the next piece as they come free. The rest is dropped when one fails, on Ctrl-C, and at a deadline.
    """
    threads = max(1, min(threads, count))
    step = step or max(1, -(-count // (1 if threads == 1 else 4 * threads)))
    pieces = list(range(0, count, step))[::-1]

    def take() -> T:
        own = scratch()
        try:
            while True:
                try:
                    begin = pieces.pop()
                except IndexError:
                    return own
                clock.check()
                work(own, begin, min(begin + step, count))
        finally:
            pieces.clear()

    if threads == 1:
        return [take()]
    with beside(threads - 1, lambda _: take()) as others:
        mine = take()
    return [mine, *others]


class Ahead(Generic[T]):
    """Does jobs in their order on the spare threads, before their results are asked for.

    A job is called with its number, and with a function that says whether it has been abandoned. Without spare threads
    it is done when it is asked for, so none is done in vain.
    """

    def __init__(self, threads: int, count: int, job: Callable[[int, Callable[[], bool]], T]) -> None:
        self._job, self._is_closed, self._done = job, False, dict[int, T]()
        self._futures: dict[int, Future[T]] = {}
        for number in range(count if threads > 1 else 0):
            self._futures[number] = _pool(threads - 1, os.getpid()).submit(self._do, number)

    def result(self, number: int) -> T:
        """Return a job's result, once. While another thread is still at it, this one takes on later jobs."""
        if number in self._done:
            return self._done.pop(number)
        future = self._futures.pop(number, None)
        if future is None or future.cancel():
            return self._do(number)
        for later in list(self._futures):
            if not future.done() and self._futures[later].cancel():
                del self._futures[later]
                self._done[later] = self._do(later)
        return future.result()

    def close(self) -> None:
        """Abandon the jobs that have not ended."""
        self._is_closed = True
        for future in self._futures.values():
            future.cancel()

    def _do(self, number: int) -> T:
        return self._job(number, lambda: self._is_closed)

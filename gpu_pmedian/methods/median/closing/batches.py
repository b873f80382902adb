"""Runs many searches side by side, so that the backend gets all their relaxations in one batch.

A search is a generator. It yields the groups that it needs relaxed, and is resumed once they are. Nothing that it
does depends on the others, on the clock or on the threads, so every run takes the same path.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

from gpu_pmedian.backends.relaxations import Group
from gpu_pmedian.backends.routines import Routines
from gpu_pmedian.methods.proof.tree import Result, Steps
from gpu_pmedian.methods.state import Search

WORK_PER_VISIT = 10
"""The backend counts how often a group, with all its lanes, visits an entry. One visit is this much work."""

OVERHEAD = 500_000
"""Python spends this much work on each group."""

MOST_SEARCHES = 256
"""At most this many searches run side by side. That is enough to fill a GPU, and few enough for their groups to fit in
memory."""


@dataclass(frozen=True)
class Budget:
    """What the closing search may use."""

    search: Search  # for its clock, seed and threads
    routines: Routines
    node_bytes: int

    def stopped(self) -> bool:
        return self.search.done

    def run(self, *searches: Steps[Result]) -> list[Result]:
        """Run these to their ends at this budget's expense, and return their results."""
        return side_by_side(self.routines, self.stopped, [charged(self.search.spend, steps) for steps in searches])


def side_by_side(routines: Routines, stopped: Callable[[], bool], searches: Sequence[Steps[Result]]) -> list[Result]:
    """Run these to their ends, and return their results. Once `stopped()`, relaxations return as they stand."""
    results: dict[int, Result] = {}
    waiting: dict[int, list[Group]] = {}
    unstarted = iter(range(len(searches)))

    def resume(at: int, work: int | None) -> None:
        try:
            waiting[at] = next(searches[at]) if work is None else searches[at].send(work)
        except StopIteration as end:
            waiting.pop(at, None)
            results[at] = end.value

    while len(results) < len(searches):
        for at in islice(unstarted, MOST_SEARCHES - len(waiting)):
            resume(at, None)
        batch = list(waiting.items())
        works = iter(routines.relax([group for _, groups in batch for group in groups], stopped) if batch else ())
        for at, groups in batch:
            resume(at, WORK_PER_VISIT * sum(islice(works, len(groups))) + OVERHEAD * len(groups))
    return [results[at] for at in range(len(searches))]


def charged(spend: Callable[[int], None], steps: Steps[Result]) -> Steps[Result]:
    """Pass a search through, and tell `spend` the work of each of its batches."""
    try:
        groups = next(steps)
        while True:
            spend(work := (yield groups))
            groups = steps.send(work)
    except StopIteration as end:
        return end.value


def counted(steps: Steps[Result]) -> Steps[tuple[Result, int]]:
    """Pass a search through, and return the work that it took beside its result."""
    works: list[int] = []
    return (yield from charged(works.append, steps)), sum(works)

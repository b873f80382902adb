"""The GPU's `backends.routines.Routines`. What is too small to repay its launches is left to the CPU."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from gpu_pmedian.backends.covers import Chain, Coolings, Round
from gpu_pmedian.backends.cpu.routines import CpuRoutines
from gpu_pmedian.backends.cuda import relaxations
from gpu_pmedian.backends.cuda.covers import CudaCoolings, relax_cover
from gpu_pmedian.backends.cuda.knapsack_bound import climb_knapsacks
from gpu_pmedian.backends.cuda.runtime import explained
from gpu_pmedian.backends.knapsacks import ListArrays, Relaxed
from gpu_pmedian.backends.relaxations import Group, HostLists
from gpu_pmedian.backends.rule_table import Table
from gpu_pmedian.backends.volume import Climb

LEAST_ENTRIES = 40_000
"""A step of covering or of the knapsacks takes two to five launches of about 8 microseconds. With fewer entries than
this, one CPU thread takes the step in that time."""

MOST_COLUMNS = 10_000
"""The GPU sorts the knapsacks by comparing every two, so a climb with more of them stays on the CPU."""

LEAST_CHAINS = 8
"""A chain has only one of the GPU's multiprocessors, which is slower than a CPU thread. Fewer chains than this stay on
the CPU."""


class CudaRoutines:
    """A batch takes at most `scratch` bytes, or one job's if that is more. With `always`, nothing stays on the CPU."""

    def __init__(self, scratch: int, threads: int, *, always: bool = False) -> None:
        self._scratch, self._cpu = scratch, CpuRoutines(threads)
        self._least_entries, self._least_chains = (0, 0) if always else (LEAST_ENTRIES, LEAST_CHAINS)

    @explained()
    def keep(self, lists: HostLists) -> Any:
        return relaxations.keep(lists)

    @explained()
    def relax(self, groups: Sequence[Group], stopped: Callable[[], bool]) -> list[int]:
        return relaxations.relax(groups, stopped, self._scratch)

    @explained()
    def relax_cover(self, steps: Round) -> None:
        (relax_cover if self._suits(len(steps.row), 4) else self._cpu.relax_cover)(steps)

    @explained()
    def cool(self, chains: Sequence[Chain], memory: int, stopped: Callable[[], bool]) -> Coolings:
        if len(chains) < self._least_chains:
            return self._cpu.cool(chains, memory, stopped)
        return CudaCoolings(chains, self._scratch, stopped)

    @explained()
    def climb(self, lists: ListArrays, rules: Table, climb: Climb, steps: int, out: Relaxed) -> tuple[float, int]:
        suits = self._suits(len(lists.cost), 36) and len(lists.capacity) <= MOST_COLUMNS
        run = climb_knapsacks if suits else self._cpu.climb
        return run(lists, rules, climb, steps, out)

    def _suits(self, entries: int, entry_bytes: int) -> bool:
        """Whether lists are long enough for the GPU, and fit in its working space at this many bytes an entry."""
        return entries >= self._least_entries and entries * entry_bytes <= self._scratch

"""The CPU's `backends.routines.Routines`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from gpu_pmedian.backends.covers import Chain, Coolings, Round
from gpu_pmedian.backends.cpu import relaxations
from gpu_pmedian.backends.cpu.scratch import Scratch
from gpu_pmedian.backends.knapsacks import ListArrays, Relaxed
from gpu_pmedian.backends.relaxations import Group, HostLists
from gpu_pmedian.backends.rule_table import Table
from gpu_pmedian.backends.volume import Climb


class CpuRoutines:
    """The kernels of covering and capacities are imported on first use, since most runs need neither."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._scratches = [Scratch() for _ in range(threads)]

    def keep(self, lists: HostLists) -> relaxations.Kept:
        return relaxations.keep(lists)

    def relax(self, groups: Sequence[Group], stopped: Callable[[], bool]) -> list[int]:
        return relaxations.relax(groups, stopped, self._scratches)

    def relax_cover(self, steps: Round) -> None:
        from gpu_pmedian.backends.cpu.cover_relaxation import relax_cover

        relax_cover(steps, self._threads)

    def cool(self, chains: Sequence[Chain], memory: int, stopped: Callable[[], bool]) -> Coolings:
        from gpu_pmedian.backends.cpu.cover_annealing import cool

        return cool(chains, min(self._threads, max(1, memory // max(chain.nbytes for chain in chains))), stopped)

    def climb(self, lists: ListArrays, rules: Table, climb: Climb, steps: int, out: Relaxed) -> tuple[float, int]:
        from gpu_pmedian.backends.cpu.knapsack_bound import climb_knapsacks

        return climb_knapsacks(lists, rules, climb, steps, out, self._threads)

"""The long loops that a backend runs whole, on lists that the methods have made from its costs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from gpu_pmedian.backends.covers import Chain, Coolings, Round
from gpu_pmedian.backends.knapsacks import ListArrays, Relaxed
from gpu_pmedian.backends.relaxations import Group, HostLists
from gpu_pmedian.backends.rule_table import Table
from gpu_pmedian.backends.volume import Climb


class Routines(Protocol):
    """Each routine gives the same bits on every backend, and on any number of threads."""

    def keep(self, lists: HostLists) -> Any:
        """Put a problem of `relaxations` on the device, where it stays for as long as the returned handle lives."""

    def relax(self, groups: Sequence[Group], stopped: Callable[[], bool]) -> list[int]:
        """Take each group's periods, and return the work that each took. Once `stopped`, groups may be left alone."""

    def relax_cover(self, steps: Round) -> None:
        """Take a round of steps on the linear relaxation of a covering problem."""

    def cool(self, chains: Sequence[Chain], memory: int, stopped: Callable[[], bool]) -> Coolings:
        """Start these chains, which all have the same number of stages, in `memory` bytes of the host.

        They may end early once `stopped`, which any thread may ask.
        """

    def climb(self, lists: ListArrays, rules: Table, climb: Climb, steps: int, out: Relaxed) -> tuple[float, int]:
        """Raise the bound of `knapsacks` for at most this many steps. Return the best bound and the number of steps.

        The last evaluation is at the best duals, so `out` is theirs. The bound is infinite if the rules allow no sites.
        """

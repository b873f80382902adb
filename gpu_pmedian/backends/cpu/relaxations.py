"""Runs groups of relaxations on the CPU: many of them side by side, or a large one on all threads together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpu_pmedian.backends.cpu import relaxation_kernels as kernels
from gpu_pmedian.backends.cpu.relaxation_phases import PACE, SHIFT, TALLIES, Core, Given, Slots, State
from gpu_pmedian.backends.cpu.scratch import Scratch
from gpu_pmedian.backends.relaxations import Group, HostLists, part_length, stretch_length
from gpu_pmedian.base.arrays import LANES
from gpu_pmedian.base.team import together
from gpu_pmedian.base.threads import share


class Kept(NamedTuple):
    """A problem, with its division for threads."""

    lists: HostLists
    slots: Slots


def keep(lists: HostLists) -> Kept:
    rows, size = len(lists.cap), len(lists.price)
    length = stretch_length(rows)
    number, first = np.zeros((-(-rows // length) + 1, size), np.uint32), np.empty(size + 1, np.uint32)
    kernels.number_slots(lists, length, number, first)
    return Kept(lists, Slots(rows, size, length, part_length(size), number, first))


def relax(groups: Sequence[Group], stopped: Callable[[], bool], scratches: list[Scratch]) -> list[int]:
    """Use as many threads as there are `scratches`. A group gets a team only if the others could not keep them busy."""
    work, threads = [0] * len(groups), len(scratches)
    effort = [group.periods * group.steps * group.dual.size for group in groups]
    waiting = sorted(range(len(groups)), key=lambda at: -effort[at])
    while waiting and _leaves_threads_idle([effort[at] for at in waiting], threads):
        team = min(threads, len(groups[waiting[0]].lists.slots.number) - 1)
        if team < 2:
            break
        at = waiting.pop(0)
        work[at] = 0 if stopped() else _relax(groups[at], scratches[0], team)

    def run(scratch: Scratch, begin: int, end: int) -> None:
        for at in waiting[begin:end]:
            work[at] = 0 if stopped() else _relax(groups[at], scratch, 1)

    share(threads, len(waiting), run, scratches[::-1].pop, 1)
    return work


def _leaves_threads_idle(efforts: list[int], threads: int) -> bool:
    """Whether the largest of these descending efforts is more than half of one thread's fair share."""
    return 2 * threads * efforts[0] > sum(efforts)


def _relax(group: Group, scratch: Scratch, threads: int) -> int:
    (lists, slots), dtype, new = group.lists, group.dual.dtype, scratch.array
    sets, stretches, parts = len(group.set_sigma), len(slots.number), -(-slots.size // slots.part)
    rows, size, count = slots.rows + sets, slots.size, int(slots.first[-1])
    entries = len(lists.cost) + len(group.set_member) + stretches
    terms = int(group.count), int(group.steps), float(group.cutoff), float(group.margin)
    given = Given(*terms, *(getattr(group, name) for name in Given._fields[len(terms) :]))
    state = State(
        dual=new("dual", dtype, rows, LANES),
        need=new("need", dtype, sets, LANES),
        share=new("share", dtype, size, LANES),
        decided=new("decided", dtype, size, LANES),
        lanes=new("lanes", dtype, 2, LANES),
        reduced=new("reduced", np.float64, size, LANES),
        saved=new("saved", np.float64, count, LANES),
        is_saved=new("is_saved", bool, count),
        paid=new("paid", np.float64, stretches, LANES),
        terms=new("terms", np.float64, parts, 2, LANES),
        gap=new("gap", np.float64, 1, LANES),
    )
    core = Core(
        progress=np.zeros(2),
        inside=new("inside", bool, size),
        name=new("name", np.uint32, size),
        size=np.zeros(parts, np.int64),
        saved=new("core_saved", dtype, count, LANES),
        tallies=new("tallies", dtype, parts, TALLIES, LANES),
        cost=new("cost", dtype, entries),
        top=new("top", dtype, rows),
        **{name: np.zeros(stretches, np.int64) for name in ("entries", "begin", "moving")},
        **{name: new(name, np.uint32, rows) for name in ("row", "end")},
        **{name: new(name, np.uint32, entries) for name in ("candidate", "slot")},
        **{name: new(name, dtype, rows, LANES) for name in ("first_dual", "step")},
        **{name: new(f"core_{name}", dtype, size, LANES) for name in Core._fields[-5:]},
    )
    state.lanes[PACE], state.lanes[SHIFT] = group.pace, group.shift
    work = together(threads, lambda board, member: kernels.relax(board, member, (lists, slots, given, state, core)))
    group.shift[:] = state.lanes[SHIFT]
    return work

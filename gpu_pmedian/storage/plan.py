"""Divides the memory budget between the costs, the methods and everything else."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_pmedian.backends.protocol import Device
from gpu_pmedian.base import memory
from gpu_pmedian.base.arrays import LANES, block_count, tile_bytes
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.sizes import format_size, parse_size
from gpu_pmedian.base.source import Source, skips_far
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.costs.transformed import plain_source

CORE_BYTES = 1 << 30
HOST_BYTES = 1 << 31
"""The methods get `CORE_BYTES` for copies of costs and `HOST_BYTES` for their other data, unless the budget forces
less. These amounts are fixed so that the size of the machine seldom changes the course of a search."""

LATE_BYTES = 200 << 20
"""This much is set aside for what comes after the plan is made: compiling the methods, SCIP's library, and memory that
the allocator holds on to."""

BATCH_BYTES = 64 << 20
"""Each thread computes at most this many bytes of tiles at a time. Larger batches would gain nothing."""

DEVICE_BATCH_BYTES = 1 << 30
"""A GPU computes at most this many bytes of tiles at a time."""

RESIDENT_BYTES = 10_000_000_000
"""A larger matrix is not kept whole on the host: touching that much new memory takes longer than recomputing."""

SMALL_BYTES = 64 << 20
"""Up to this size, computing every cost is as quick as finding the near ones."""

KERNEL_BYTES = 70 << 20
"""Numba takes this much memory when it loads its first kernel."""

HIERARCHY_BYTES, CONTRACTION_BYTES, REDUCTION_BYTES = 300, 1000, 42
"""A contraction hierarchy takes `HIERARCHY_BYTES` for each row and candidate, and `CONTRACTION_BYTES` for each while it
is being built. Those values allow for street grids, which take the most. Reducing the roads beforehand briefly takes
`REDUCTION_BYTES` for each arc."""

_log = logging.getLogger("gpu_pmedian")


@dataclass(frozen=True)
class Plan:
    """The bytes of memory that each purpose gets."""

    core: int  # the methods' compact copies, on the device
    host: int  # the methods' own, on the host
    kept: int | None = None  # for near tiles; None if every tile is kept
    batch: int = 0  # for tiles that are computed, used and dropped

    @property
    def copy(self) -> int:
        """The bytes that one operation may take for a temporary copy of tiles."""
        return self.core // 6


class Needs:
    """The least memory that a matrix of this shape needs for each purpose."""

    def __init__(self, shape: tuple[int, int], dtype: Any, threads: int) -> None:
        blocks, count, tile = block_count(shape[0]), shape[1], tile_bytes(dtype)
        lanes = blocks * LANES
        self.block = count * tile
        self.dense = blocks * self.block
        self.batch = min(threads, blocks) * self.block
        self.tiles = min(self.dense, 2 * self.batch)  # A batch is held with a copy of its near tiles.
        self.core = min(CORE_BYTES, (16 << 20) + 128 * blocks * tile)
        self.host = min(HOST_BYTES, 2 * self.core)
        # A sweep has a tile's worth of labels for each node, and about two nodes for each row and candidate.
        self.scratch = min(threads, blocks) * (2 * (lanes + count) * tile + 64 * count)
        self.vectors = LATE_BYTES + 500 * lanes + 200 * count


def dtype_so_far(source: Source) -> np.dtype[Any]:
    """Return the type of the costs, or the likely one where only contracting the roads would tell."""
    return source.dtype if _arcs_to_contract(source) is None else np.dtype(np.float32)


def preparing_bytes(source: Source, afterwards: int) -> int:
    """Return the extra memory to set aside if the roads are still to be contracted.

    `afterwards` is what the run takes later. Contraction can borrow that, since it ends first.
    """
    arcs, ends = _arcs_to_contract(source), sum(source.shape)
    if arcs is None:
        return 0
    passing = max(REDUCTION_BYTES * arcs, CONTRACTION_BYTES * ends)
    return KERNEL_BYTES + max(HIERARCHY_BYTES * ends, passing - afterwards)


def _arcs_to_contract(source: Source) -> int | None:
    plain = plain_source(source)
    return plain.arcs_to_contract() if isinstance(plain, NetworkSource) else None


def make_plan(source: Source, device: Device, threads: int, given: int | str | None, portion: float = 1.0) -> Plan:
    """Divide `--memory`, or else the free memory. If it is too little, raise `InputError` with the least needed."""
    needs, on_device = Needs(source.shape, dtype_so_far(source), threads), device.free_bytes()
    least = needs.host + needs.core + (needs.tiles if on_device is None else 0)
    fixed = needs.vectors + needs.scratch
    spare = max(least, int(portion * spare_bytes(fixed + preparing_bytes(source, fixed + least), least, given)))
    if on_device is None:
        return _host_plan(needs, spare, threads, whole=needs.dense <= SMALL_BYTES or not skips_far(source))
    return _device_plan(needs, int(portion * on_device), spare)


def spare_bytes(fixed: int, least: int, given: int | str | None) -> int:
    """Return what is left of the budget after what the process holds and `fixed` bytes more.

    Raises `InputError` if that is less than `least`.
    """
    memory.release_freed()
    taken = memory.resident_bytes() + fixed
    memory.require(taken + least, given)
    if given is not None and (peak := memory.peak_bytes()) > parse_size(given):
        _log.info("This process has already held %s, which is more than --memory.", format_size(peak))
    return max(least, memory.budget(given) - taken)


def methods_plan(needs: Needs, usable: int) -> Plan:
    """Divide `usable` bytes between the methods' copies of costs and their other data."""
    core = _clamp(max(usable // 4, usable - HOST_BYTES), needs.core, CORE_BYTES)
    return Plan(core, _clamp(usable - core, needs.host, HOST_BYTES))


def _host_plan(needs: Needs, spare: int, threads: int, *, whole: bool) -> Plan:
    """Plan for the CPU. All tiles are kept if `whole` asks for that and they fit."""
    left = spare - needs.dense
    if whole and needs.dense <= RESIDENT_BYTES and left >= max(needs.core + needs.host, needs.dense // 8):
        return methods_plan(needs, left)
    batch = max(needs.batch, min(threads * BATCH_BYTES, spare // 16))
    methods = methods_plan(needs, (spare - 2 * batch) // 3)
    return Plan(methods.core, methods.host, max(0, spare - 2 * batch - methods.core - methods.host), batch)


def _device_plan(needs: Needs, free: int, spare: int) -> Plan:
    """Plan for a GPU with `free` bytes. All tiles stay there if they fit, so the host need not choose the near ones.

    Copies of costs may be fetched to the host, so they must fit there too.
    """
    methods, vectors = methods_plan(needs, spare), needs.vectors - LATE_BYTES
    usable = int(0.9 * free) - vectors
    if needs.dense + min(needs.core, needs.dense) <= usable:
        return Plan(min(methods.core, usable - needs.dense), methods.host)
    if usable < 4 * needs.block:
        raise InputError(
            f"This problem needs at least {format_size((4 * needs.block + vectors) / 0.9)} of GPU memory, "
            f"but {format_size(free)} is free. Free some, use fewer candidates, or give --backend cpu."
        )
    batch = _clamp(usable // 8, needs.block, DEVICE_BATCH_BYTES)
    core = min(methods.core, usable // 4)
    return Plan(core, methods.host, usable - 2 * batch - core, batch)


def _clamp(value: int, least: int, most: int) -> int:
    return max(least, min(value, most))

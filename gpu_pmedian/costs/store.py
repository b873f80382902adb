"""Decides where the costs live: all in memory, partly recomputed, or on a cluster."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.arrays import LANES, Floats, block_count
from gpu_pmedian.backends.protocol import Costs, Device
from gpu_pmedian.backends.select import choose_device
from gpu_pmedian.costs.composed import tile_bytes
from gpu_pmedian.costs.plan import make_plan
from gpu_pmedian.costs.source import Source
from gpu_pmedian.costs.streamed import Streamed
from gpu_pmedian.memory import format_size, thread_count
from gpu_pmedian.resources import Resources

_log = logging.getLogger("gpu_pmedian")


@dataclass(frozen=True)
class OpenCosts:
    """Costs that are ready for use, and what the budget leaves to the methods."""

    costs: Costs
    backend: str
    core_bytes: int
    host_bytes: int
    threads: int
    close: Callable[[], None] = lambda: None  # frees what dropping the object would not


def open_costs(source: Source, resources: Resources, limit: Floats | None = None) -> OpenCosts:
    """Make the costs of `source`, whose rows are in tile order. Costs above `limit` (per lane) are infinite."""
    if resources.workers is not None or resources.scheduler is not None:
        from gpu_pmedian.cluster.costs import open_on_cluster

        return open_on_cluster(source, resources, limit)
    return open_here(source, resources, limit)


def open_here(source: Source, resources: Resources, limit: Floats | None, portion: float = 1.0) -> OpenCosts:
    """Make the costs in this process, in this portion of the memory that is left."""
    threads = thread_count(resources.threads)
    device = choose_device(resources.backend, resources.paths, threads)
    warm(source)
    plan, blocks = make_plan(source, device, threads, resources.memory, portion), block_count(source.shape[0])
    if plan.kept is None:
        return OpenCosts(device.compute(source, 0, blocks, limit), device.name, plan.core, plan.host, threads)
    _announce(source, device, plan.kept)
    costs = Streamed(source, device, limit, plan.kept, plan.batch, plan.core // 6)
    return OpenCosts(costs, device.name, plan.core, plan.host, threads, costs.close)


def warm(source: Source) -> None:
    """Compute one tile, so that the source's preprocessing is done and its memory can be seen."""
    one = np.zeros(1, np.int64)
    source.select(one, one).fill(0, np.empty((1, 1, LANES), source.dtype), np.empty((1, 1), source.dtype))


def _announce(source: Source, device: Device, kept: int) -> None:
    rows, count = source.shape
    _log.info(
        "Streaming the costs: all %s x %s would take %s. Up to %s of the nearest stay in %s; the rest are recomputed.",
        f"{rows:,}", f"{count:,}", format_size(block_count(rows) * count * tile_bytes(source.dtype)),
        format_size(kept), "memory" if device.name == "cpu" else "the GPU's memory",
    )  # fmt: skip

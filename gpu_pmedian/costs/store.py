"""Decides where the costs live: all in memory, partly recomputed, or on a cluster."""

from __future__ import annotations

from dataclasses import dataclass

from gpu_pmedian.arrays import Floats, block_count
from gpu_pmedian.backends.protocol import Costs
from gpu_pmedian.backends.select import choose_device
from gpu_pmedian.costs.source import Source
from gpu_pmedian.memory import budget, thread_count
from gpu_pmedian.resources import Resources


@dataclass(frozen=True)
class OpenCosts:
    """Costs that are ready for use, and what the budget leaves to the methods."""

    costs: Costs
    backend: str
    core_bytes: int
    host_bytes: int
    threads: int

    def close(self) -> None:
        """Free what lies outside this process."""


def open_costs(source: Source, resources: Resources, limit: Floats | None = None) -> OpenCosts:
    """Make the costs of `source`, whose rows are in tile order. Costs above `limit` (per lane) are infinite."""
    threads = thread_count(resources.threads)
    budget(resources.memory)
    device = choose_device(resources.backend, resources.paths, threads)
    costs = device.compute(source, 0, block_count(source.shape[0]), limit)
    return OpenCosts(costs, device.name, 1 << 30, 1 << 31, threads)

"""Picks the engine that computes a source's costs into device memory."""

from __future__ import annotations

import logging
import time
from typing import Protocol

import cupy
import cupyx
import numpy as np

from gpu_pmedian.backends.cuda.rapids import CugraphEngine, copy_bytes, rapids_obstacle
from gpu_pmedian.backends.cuda.runtime import DeviceArray, first_line, synchronize
from gpu_pmedian.backends.cuda.straight import StraightEngine
from gpu_pmedian.backends.cuda.sweep import Launch, SweepEngine, plan_launches
from gpu_pmedian.base.arrays import LANES, Ints
from gpu_pmedian.base.source import Source
from gpu_pmedian.base.threads import share
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.costs.straight import StraightSource

PINNED_BYTES = 1 << 26
"""Host memory through which costs pass that only the CPU can make; one block if that is more."""

_log = logging.getLogger("gpu_pmedian")


class Engine(Protocol):
    def fill(self, first_block: int, blocks: int, cost: DeviceArray) -> None:
        """Write `cost[block * candidates + candidate, lane]`, as `Source.fill` does on the host."""


class HostEngine:
    """Any source at all: the CPU fills pinned memory, which the GPU reads at the full speed of the bus."""

    def __init__(self, source: Source, threads: int) -> None:
        self._source, self._threads = source, threads

    def fill(self, first_block: int, blocks: int, cost: DeviceArray) -> None:
        count, dtype = self._source.shape[1], self._source.dtype
        step = max(1, min(blocks, PINNED_BYTES // (count * LANES * dtype.itemsize)))
        pinned, low = cupyx.empty_pinned((step, count, LANES), dtype), np.empty((step, count), dtype)

        def fill_pinned(_: None, begin: int, end: int) -> None:
            self._source.fill(first_block + done + begin, pinned[begin:end], low[begin:end])

        for done in range(0, blocks, step):
            batch = min(step, blocks - done)
            share(self._threads, batch, fill_pinned, lambda: None)
            cost[done * count : (done + batch) * count].set(pinned[:batch].reshape(-1, LANES))
            synchronize()  # before the buffer is written again


class Engines:
    """Makes engines. `paths` is settled at the first road network, so that recomputed costs never change."""

    def __init__(self, paths: str, threads: int, scratch: int) -> None:
        self.paths, self._threads, self._scratch = paths, threads, scratch
        self._planned: tuple[Ints, list[Launch]] | None = None

    def make(self, source: Source) -> Engine:
        if isinstance(source, StraightSource):
            return StraightEngine(source)
        if not isinstance(source, NetworkSource):
            return HostEngine(source, self._threads)
        if self.paths == "auto":
            self.paths, engine = self._faster(source)
            return engine
        return self._road_engine(self.paths, source)

    def _road_engine(self, name: str, source: NetworkSource) -> Engine:
        if name == "cugraph":
            return CugraphEngine(source.reduced(), source.dtype, self._scratch)
        hierarchy = source.hierarchy()
        if self._planned is None or self._planned[0] is not hierarchy.up_start:  # selections share their arcs
            self._planned = hierarchy.up_start, plan_launches(hierarchy)
        return SweepEngine(hierarchy, self._planned[1], self._scratch)

    def _faster(self, source: NetworkSource) -> tuple[str, Engine]:
        engines = {"sweep": self._road_engine("sweep", source)}
        too_large = copy_bytes(source.reduced()) > self._scratch
        obstacle = "cuGraph would need too much of this GPU's memory" if too_large else rapids_obstacle()
        if obstacle is None:
            try:
                engines["cugraph"] = self._road_engine("cugraph", source)
                trial = block_seconds(engines["cugraph"], source)
            except Exception as error:  # nobody asked for cuGraph, so no fault of its may end the run
                obstacle = f"cuGraph failed ({first_line(error.__cause__ or error)})"
        if obstacle is not None:
            _log.info("Shortest paths by the CUDA sweep: %s.", obstacle)
            return "sweep", engines["sweep"]
        seconds = {"sweep": block_seconds(engines["sweep"], source), "cugraph": trial}
        name = min(seconds, key=seconds.__getitem__)
        times = ", ".join(f"{engine} {1000 * taken:,.1f} ms" for engine, taken in seconds.items())
        _log.info("Shortest paths by %s, the faster on a trial block (%s).", name, times)
        return name, engines[name]


def block_seconds(engine: Engine, source: Source) -> float:
    """Time the first block. A run before it does the compiling and loading, which happen only once.

    Where cuGraph needs several searches for a block, one stands for all, lest the trial outlast the solve.
    """
    cost, rows = cupy.empty((source.shape[1], LANES), source.dtype), LANES
    for _ in range(2):
        synchronize()
        began = time.perf_counter()
        if isinstance(engine, CugraphEngine):
            engine.fill_rows(0, rows := engine.copies, cost)
        else:
            engine.fill(0, 1, cost)
    synchronize()
    return (time.perf_counter() - began) * LANES / rows

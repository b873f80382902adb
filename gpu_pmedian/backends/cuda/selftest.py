"""Runs every kernel and both shortest-path engines against the CPU, for `doctor`."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from gpu_pmedian.backends import examples
from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.backends.cuda.device import CudaDevice
from gpu_pmedian.backends.cuda.rapids import costs_to_nearest, rapids_obstacle
from gpu_pmedian.backends.cuda.routines import CudaRoutines
from gpu_pmedian.backends.cuda.runtime import first_line, synchronize
from gpu_pmedian.backends.protocol import Device, Swaps, Tiles, fixed_point_scale
from gpu_pmedian.backends.routines import Routines
from gpu_pmedian.backends.verify import ROAD_ROUNDING, search_on_cpu
from gpu_pmedian.base.arrays import LANES, Array, block_count
from gpu_pmedian.base.source import Source
from gpu_pmedian.costs.matrix import MatrixSource
from gpu_pmedian.costs.near import near_pairs
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.costs.straight import StraightSource
from gpu_pmedian.costs.transformed import Doubling, Ramp, TransformedSource

ROWS, CANDIDATES, SITES, GRID_SIDE = 2_003, 3_001, 37, 70
"""The size of the test problems. None is a multiple of a warp."""


@dataclass(frozen=True)
class Check:
    """One comparison. `passed` is None for what could not be tried."""

    name: str
    passed: bool | None
    note: str
    cpu_seconds: float | None = None
    gpu_seconds: float | None = None


def self_test(threads: int) -> Iterator[Check]:
    """Yield the checks as they finish. One that fails does not stop the others."""
    rng, cpu = np.random.default_rng(0), CpuDevice(threads)
    demand, places = np.sort(rng.uniform(0, 60, (ROWS, 2)), axis=0), rng.uniform(0, 60, (CANDIDATES, 2))
    matrix = np.hypot(*(demand[:, None] - places).T).T
    matrix[rng.random(matrix.shape) < 0.05] = np.inf
    matrices = [MatrixSource(matrix.astype(np.float32)), MatrixSource(matrix)]

    def costs(name: str, source: Source, paths: str = "sweep", tolerance: float = 0.0) -> Check:
        def compute(device: Any) -> Tiles:
            return device.compute(source, 0, block_count(ROWS))

        gpu = CudaDevice(paths, threads)
        return _compare(name, lambda: compute(cpu), lambda: compute(gpu), tolerance)

    yield costs("straight lines, plane", StraightSource(demand, places))
    yield costs("straight lines, ellipsoid", StraightSource(demand, places, geographic=True))
    yield costs("straight lines, a country", StraightSource(demand / 5, places / 5, geographic=True))
    for name, transform in ("coverage", Ramp(10, 10, 30, 50)), ("fair", Doubling(0.7, 3.0, 50)):
        yield costs(f"transform, {name}", TransformedSource(matrices[0], transform, demand[:, 0] / 10))
    roads = _one_way_grid(rng)
    yield costs("roads, sweep", roads)
    near = partial(_near_tiles, source=roads, reach=np.full(block_count(ROWS), 1500.0))
    yield _compare("roads, near tiles", partial(near, cpu), partial(near, CudaDevice("sweep")))
    obstacle = rapids_obstacle()
    if obstacle is None:
        yield costs("roads, cugraph", roads, "cugraph", ROAD_ROUNDING)
        to_sites = roads.select(candidates=np.arange(SITES)).reduced()
        searches = partial(search_on_cpu, to_sites), partial(costs_to_nearest, to_sites)
        yield _compare("nearest site, cugraph", *searches, ROAD_ROUNDING)
    else:
        yield Check("roads, cugraph", None, obstacle)
    for source in matrices:
        uploaded = costs(f"matrix, {source.dtype}", source)
        yield uploaded
        if uploaded.passed:
            tiles = cpu.compute(source, 0, block_count(ROWS))
            yield from _operations(tiles, CudaDevice().from_host(tiles.to_host()), str(source.dtype), rng)
    yield from _routines(cpu.routines(), CudaRoutines(CudaDevice().space.scratch, threads, always=True))


def _near_tiles(device: Device, source: NetworkSource, reach: Array) -> Tiles:
    """Compute the tiles within reach in several parts, and join them."""
    every = np.arange(CANDIDATES)
    lists = near_pairs(source, np.arange(len(reach)), reach, every, most=20 * CANDIDATES, threads=1)
    parts = [device.compute_pairs(source, pairs, reach[pairs.blocks]) for pairs in lists]
    return device.stack(parts, np.arange(len(reach))[::-1]).restrict(every, np.repeat(reach[::-1], LANES))


def _operations(on_cpu: Tiles, on_gpu: Tiles, label: str, rng: np.random.Generator) -> Iterator[Check]:
    weight = np.pad(rng.uniform(0, 100, ROWS), (0, -ROWS % LANES))
    ceiling, sites = np.where(weight > 0, 50.0, 0.0), rng.permutation(CANDIDATES)[:SITES]
    near, some = on_cpu.nearest(sites, ceiling), np.arange(0, CANDIDATES, 3)
    scale = fixed_point_scale(weight, near.second)
    calls: dict[str, Callable[[Tiles], Any]] = {
        "savings": methodcaller("savings", weight, near.second, scale),
        "savings_of": methodcaller("savings", weight, near.second, scale, some),
        "coverage": methodcaller("coverage", some, near.second),
        "nearest": methodcaller("nearest", sites, ceiling),
        "best_swaps": methodcaller("best_swaps", weight, near, SITES),
        "swap_changes": lambda tiles: tuple(
            tiles.swap_changes(weight, [Swaps(near, own, own % SITES) for own in (some, sites)])
        ),
        "evaluate": methodcaller("evaluate", weight, ceiling, (sites + some[:100, None]) % CANDIDATES),
        "tile_counts": methodcaller("tile_counts", near.second),
        "restrict": methodcaller("restrict", some, near.second),
    }
    for name, call in calls.items():
        yield _compare(f"{name}, {label}", partial(call, on_cpu), partial(call, on_gpu))


def _routines(on_cpu: Routines, on_gpu: Routines) -> Iterator[Check]:
    def relax(dtype: str, routines: Routines) -> tuple[Array, ...]:
        groups = [examples.random_group(routines, 0, ROWS + 100, 67, count, dtype) for count in (-1, 5)]
        return examples.relaxed(routines, groups)

    chains = [examples.random_chain(seed, ROWS // 8, CANDIDATES // 8, 5000, limited=seed > 0) for seed in range(2)]
    calls: dict[str, Callable[[Routines], Any]] = {
        **{f"relax, {dtype}": partial(relax, dtype) for dtype in ("float32", "float64")},
        "covering's relaxation": partial(examples.relaxed_cover, seed=0, rows=201, size=301, limited=True),
        "covering's annealing": partial(examples.cooled, chains=chains),
    }
    for name, whole in ("whole", True), ("split", False):
        lists, rules = examples.random_knapsacks(0, 601, 21, whole=whole, limited=True)
        calls[f"knapsacks, {name}"] = partial(examples.climb_results, lists=lists, rules=rules, steps=4)
    for name, call in calls.items():
        yield _compare(name, partial(call, on_cpu), partial(call, on_gpu))


def _one_way_grid(rng: np.random.Generator) -> NetworkSource:
    node = np.arange(GRID_SIDE**2).reshape(GRID_SIDE, GRID_SIDE)
    one, other = np.r_[node[:, :-1].ravel(), node[:-1].ravel()], np.r_[node[:, 1:].ravel(), node[1:].ravel()]
    open_to = rng.random(2 * len(one)) < 0.85
    tail, head = np.r_[one, other][open_to], np.r_[other, one][open_to]
    ends = rng.integers(node.size, size=ROWS), rng.integers(node.size, size=CANDIDATES)
    return NetworkSource(node.size, tail, head, rng.uniform(10, 500, len(tail)), *ends)


def _compare(name: str, on_cpu: Callable[[], Any], on_gpu: Callable[[], Any], tolerance: float = 0.0) -> Check:
    wanted, cpu_seconds = _timed(on_cpu, lambda: None)
    try:
        found, gpu_seconds = _timed(on_gpu, synchronize)
    except Exception as error:  # whatever it is, it belongs in the report
        return Check(name, False, f"{type(error).__name__}: {first_line(error)}", cpu_seconds)
    if wanted.shape != found.shape:
        return Check(name, False, f"{found.size:,} values instead of {wanted.size:,}", cpu_seconds, gpu_seconds)
    differ = wanted != found
    with np.errstate(invalid="ignore", divide="ignore"):
        worst = float(np.abs(found[differ] / wanted[differ] - 1).max(initial=0))
    note = f"{int(differ.sum()):,} values differ, by up to {worst:.1e}" if differ.any() else "identical"
    return Check(name, worst <= tolerance, note, cpu_seconds, gpu_seconds)


def _timed(call: Callable[[], Any], wait: Callable[[], None]) -> tuple[Array, float]:
    """Return all numbers in the answer, and the time of a second call: the first one compiles."""
    call()
    wait()
    began = time.perf_counter()
    answer = call()
    wait()
    seconds = time.perf_counter() - began
    answer = answer.to_host() if hasattr(answer, "to_host") else answer
    parts = vars(answer).values() if hasattr(answer, "__dict__") else answer if isinstance(answer, tuple) else [answer]
    return np.concatenate([np.ravel(part) for part in parts], dtype=np.float64), seconds

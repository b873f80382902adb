"""A device that takes a GPU's course through a job. The CPU does each operation, and the CUDA host code repeats it.

Import this only after `dry_gpu.install()`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from time import perf_counter
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.dry_gpu import counts
from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.backends.cuda.device import CudaDevice
from gpu_pmedian.backends.cuda.runtime import Kernels
from gpu_pmedian.backends.cuda.tiles import CudaTiles, empty_tiles
from gpu_pmedian.costs.matrix import MatrixSource
from gpu_pmedian.costs.transformed import plain_source

FEW_WARPS = 1000
"""An operation whose largest launch has fewer warps than this leaves most of a large GPU idle."""


@dataclass
class Seconds:
    """Of the CPU. The first three are by operation."""

    wide: Counter[str] = field(default_factory=Counter)  # in operations with a launch of at least FEW_WARPS
    narrow: Counter[str] = field(default_factory=Counter)  # in the others that a GPU would run
    left: Counter[str] = field(default_factory=Counter)  # in those with a twin that the CUDA backend leaves to the CPU
    driving: float = 0.0  # in the CUDA host code
    metering: float = 0.0  # in all of these, and in copying for the replay


seconds = Seconds()


def _replayed(call: Callable[[], Any]) -> tuple[Any, Counter[str]]:
    """Return what the CUDA host code gives, and where the operation's time belongs."""
    began, counts.most_warps = perf_counter(), 0
    result = call()
    seconds.driving += perf_counter() - began
    return result, seconds.wide if counts.most_warps >= FEW_WARPS else seconds.narrow


def _both(
    name: str, on_cpu: Callable[[], Any], on_gpu: Callable[[], Any], began: float | None = None
) -> tuple[Any, Any]:
    began = began or perf_counter()
    launches, (dry, kind) = counts.launches, _replayed(on_gpu)
    kind = seconds.left if name in ("relax_cover", "climb") and counts.launches == launches else kind
    middle, result = perf_counter(), on_cpu()
    kind[name] += perf_counter() - middle
    seconds.metering += perf_counter() - began
    return result, dry


class ReplayedDevice:
    name = "cuda"

    def __init__(self) -> None:
        self.cpu, self.gpu = CpuDevice(1), CudaDevice("sweep")

    def free_bytes(self) -> int:
        return self.gpu.free_bytes()

    def routines(self) -> ReplayedRoutines:
        return ReplayedRoutines(self)

    def compute(self, source: Any, *terms: Any) -> ReplayedTiles:
        tiles = self._tiles("compute", source, *terms)
        if isinstance(plain_source(source), MatrixSource):  # The host copies a matrix, which `driving` has counted.
            del seconds.wide["compute"], seconds.narrow["compute"]
        return tiles

    def compute_pairs(self, *terms: Any) -> ReplayedTiles:
        return self._tiles("compute_pairs", *terms)

    def from_host(self, tiles: Any) -> ReplayedTiles:
        return self._tiles("from_host", tiles)

    def stack(self, parts: Sequence[ReplayedTiles], order: Any = None) -> ReplayedTiles:
        on_cpu, on_gpu = [part.cpu for part in parts], [part.gpu for part in parts]
        made = _both("stack", lambda: self.cpu.stack(on_cpu, order), lambda: self.gpu.stack(on_gpu, order))
        return ReplayedTiles(self, *made)

    def _tiles(self, name: str, *terms: Any) -> ReplayedTiles:
        made = _both(name, lambda: getattr(self.cpu, name)(*terms), lambda: getattr(self.gpu, name)(*terms))
        return ReplayedTiles(self, *made)


class ReplayedTiles:
    def __init__(self, device: ReplayedDevice, cpu: Any, gpu: Any) -> None:
        self.device, self.cpu, self.gpu, self.shape, self.nbytes = device, cpu, gpu, cpu.shape, cpu.nbytes
        self.routines = device.routines

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return lambda *terms: self._do(name, *terms)[0]

    def restrict(self, *terms: Any) -> ReplayedTiles:
        """The stand-in counts no tile, so the copy is given the CPU's sizes."""
        copy, before, began = self._do("restrict", *terms)[0], replace(counts), perf_counter()
        host = copy.to_host()
        dry = CudaTiles(host.candidates, host.start, empty_tiles(len(host.low), host.cost.dtype), self.device.gpu.space)
        vars(counts).update(vars(before))
        seconds.metering += perf_counter() - began
        return ReplayedTiles(self.device, copy, dry)

    def nearest(self, *terms: Any) -> Any:
        """The vectors that stay on the GPU are those that the caller gets."""
        near, dry = self._do("nearest", *terms)
        began, space = perf_counter(), self.device.gpu.space
        for name in "slot", "first", "second":
            if (array := space._forget(id(getattr(dry, name)))) is not None:
                space.remember(getattr(near, name), array)
        seconds.metering += perf_counter() - began
        return near

    def _do(self, name: str, *terms: Any) -> tuple[Any, Any]:
        return _both(name, lambda: getattr(self.cpu, name)(*terms), lambda: getattr(self.gpu, name)(*terms))


class ReplayedRoutines:
    """The CUDA host code gets copies of the arrays that it would overwrite with zeros."""

    def __init__(self, device: ReplayedDevice) -> None:
        self.cpu, self.gpu = device.cpu.routines(), device.gpu.routines()
        self.gpu._cpu = _IDLE

    def keep(self, lists: Any) -> tuple[Any, Any]:
        return _both("keep", lambda: self.cpu.keep(lists), lambda: self.gpu.keep(lists))

    def relax(self, groups: Sequence[Any], stopped: Any) -> list[int]:
        began, own = perf_counter(), [replace(group, lists=group.lists[0]) for group in groups]
        dry = [replace(deepcopy(replace(group, lists=None)), lists=group.lists[1]) for group in groups]
        return _both("relax", lambda: self.cpu.relax(own, stopped), lambda: self.gpu.relax(dry, stopped), began)[0]

    def relax_cover(self, steps: Any) -> None:
        began = perf_counter()
        dry = steps._replace(**{name: np.copy(getattr(steps, name)) for name in ("share", "price", "charge")})
        _both("relax_cover", lambda: self.cpu.relax_cover(steps), lambda: self.gpu.relax_cover(dry), began)

    def climb(self, lists: Any, rules: Any, *terms: Any) -> tuple[float, int]:
        began, dry = perf_counter(), deepcopy(terms)
        return _both(
            "climb", lambda: self.cpu.climb(lists, rules, *terms), lambda: self.gpu.climb(lists, rules, *dry), began
        )[0]

    def cool(self, chains: Sequence[Any], *terms: Any) -> Any:
        began, launches, running = perf_counter(), counts.launches, self.cpu.cool(chains, *terms)
        kind = _replayed(lambda: self.gpu.cool(chains, *terms).result(len(chains) - 1))[1]
        kind = seconds.left if counts.launches == launches else kind
        seconds.metering += perf_counter() - began

        def result(number: int) -> Any:
            began, slots = perf_counter(), running.result(number)
            kind["cool"] += perf_counter() - began
            seconds.metering += perf_counter() - began
            return slots

        return SimpleNamespace(result=result, close=running.close)


def _nothing(*_: Any) -> None:
    return None


_IDLE: Any = SimpleNamespace(relax_cover=_nothing, climb=_nothing, cool=lambda *_: SimpleNamespace(result=_nothing))


@contextmanager
def replaying() -> Iterator[Seconds]:
    """Give every solve a `ReplayedDevice`, and count from 0. A launch is only counted, since the model prices it."""
    for tally in counts, seconds:
        vars(tally).update(vars(type(tally)()))
    with (
        mock.patch("gpu_pmedian.storage.local.choose_device", lambda *_: ReplayedDevice()),
        mock.patch.object(Kernels, "on_blocks", lambda _, name, blocks, threads, *__: counts.launch(blocks * threads)),
    ):
        yield seconds

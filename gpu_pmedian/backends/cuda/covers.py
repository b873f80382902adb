"""Runs covering's relaxation and its chains of annealing on the GPU."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpu_pmedian.backends.covers import STEPS, Chain, Round
from gpu_pmedian.backends.cuda.jobs import Jobs, in_batches, job_bytes
from gpu_pmedian.backends.cuda.rule_table import table_fields
from gpu_pmedian.backends.cuda.runtime import explained, kernels
from gpu_pmedian.base.arrays import Array, block_count

COLUMNS_PER_WARP = 8
"""Four threads share a column of the relaxation."""

CHAIN_THREADS = 512
"""A chain has a block of this many threads. One of twice the size would not have enough registers."""

WORK_PER_LAUNCH = 1e7
"""A launch takes each chain this far, which is 10 ms of a CPU thread. Even at a fiftieth of that speed it stays well
below the two seconds at which a display's watchdog ends a kernel."""


def relax_cover(steps: Round) -> None:
    columns, rows, upper = len(steps.share), len(steps.price), len(steps.charge) // 2
    averages = {f"{name}s": np.zeros(len(getattr(steps, name))) for name in ("share", "price", "charge")}
    sums = {"covered": np.zeros(rows, np.int64), "sums": np.zeros(upper + 1, np.int64)}
    sizes = {"columns": columns, "rows": rows, "upper": upper, "rules": table_fields(steps.rules)}
    jobs = Jobs(kernels("cover_relaxation.cu", np.float32), [{**steps._asdict(), **averages, **sums, **sizes}])
    for step in range(STEPS):
        jobs.on_warps("move_shares", -(-columns // COLUMNS_PER_WARP), step)
        jobs.on_warps("move_prices", block_count(rows + upper + 1), step)
    jobs.fetch()
    steps.share[:], steps.price[:], steps.charge[:] = averages.values()


class CudaCoolings:
    """See `backends.covers.Coolings`. As many chains as fit in `scratch` bytes run together, and the host goes on."""

    def __init__(self, chains: Sequence[Chain], scratch: int, stopped: Callable[[], bool]) -> None:
        self._chains, self._stopped, self._code = chains, stopped, kernels("cover_annealing.cu", np.float32)
        self._jobs = [_job(chain) for chain in chains]
        self._waiting = in_batches([job_bytes(self._code, job) for job in self._jobs], scratch)
        self._running: Jobs | None = None
        self._ended = self._started = 0
        self._start_next()

    @explained()
    def result(self, number: int) -> Array:
        while number >= self._ended and self._running is not None:
            self._running.fetch()
            self._running, self._ended = None, self._started
            self._start_next()
        return self._jobs[number]["best"]

    def close(self) -> None:
        self._running, self._waiting = None, []

    def _start_next(self) -> None:
        if not self._waiting or self._stopped():
            return
        batch = self._waiting.pop(0)
        self._running, self._started = Jobs(self._code, self._jobs[batch]), batch.stop
        self._running.on_blocks("seat", CHAIN_THREADS)
        for first, last in max((chain.stages(WORK_PER_LAUNCH) for chain in self._chains[batch]), key=len):
            self._running.on_blocks("cool", CHAIN_THREADS, first, last)


def _job(chain: Chain) -> dict[str, Any]:
    slots, rows, columns = chain.first_slots, len(chain.weight), len(chain.start) - 1
    return {
        **chain._asdict(),
        **{"columns": columns, "rows": rows, "size": len(slots), "is_limited": len(chain.totals) > 0},
        **{"rules": table_fields(chain.rules), "slots": slots.copy(), "best": slots.copy()},
        **{"chance": np.array([chain.seed], np.uint64), "heat": np.array([chain.first_heat])},
        **{"totals": chain.totals.copy(), "covered": 2},
        **{"count": rows, "owner": rows, "gain": columns, "extra": len(slots) * columns},
    }
